import bz2
import gzip
import io
import json
import lzma
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ihsbench as ib
from ihsbench.datasets.formats import delimited, libsvm, read_file
from ihsbench.datasets.options import ReadOptions

A, B = np.array([[1.5, -2], [0.25, 0], [3, 4.75], [0, 1250.5]]), np.array([7.0, 8.5, 9, -1])
NAMES = ["größe", "unit price", "y"]
FRAME = pd.DataFrame(np.c_[A, B], columns=NAMES)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
ROWS = CSV.split("\n", 1)[1]
SVM = "7 1:1.5 2:-2\n8.5 1:0.25\n9 1:3 2:4.75\n-1 2:1250.5\n"
ARFF = "% c\n@RELATION r\n@attribute a real\n@attribute b integer\n@attribute y numeric\n@data\n"


def read(content, name="data", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(Path(name), ReadOptions(**options))


def check(data):
    np.testing.assert_array_equal(sp.csr_array(data.A).toarray(), A)
    np.testing.assert_array_equal(data.b, B)


def saved(write, *args, **options):
    out = io.BytesIO()
    write(out, *args, **options)
    return out.getvalue()


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("folder/data.txt", content)
        archive.writestr("__MACOSX/._data.txt", "junk")
    return out.getvalue()


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
TABLES = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ENCODINGS},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last newline": CSV.strip(),
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "padded": CSV.replace(",", " ,  "),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": CSV.replace("1250.5", '"1,250.5"'),
    "european thousands": CSV.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Sales, 2024\n\n" + CSV,
    "padded title": "Report 7,,\n,,\n" + CSV,
    "comments": "# made by hand\n" + CSV + "# the end\n",
    "comment below the header": CSV.replace("y\n", "y\n# units: m, s, kg\n"),
    "units": CSV.replace("y\n", "y\nm,s,kg\n"),
    "numpy header": "# " + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,\n"),
    "index": FRAME.to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "named index": FRAME.to_csv(index_label="index"),
    "r row labels": FRAME.to_csv(index_label=False),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing on data only": CSV[: -len(ROWS)] + ROWS.replace("\n", ",\n"),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "minus sign": CSV.replace("-", "\u2212"),
}


@pytest.mark.parametrize("variant", TABLES)
def test_a_table_as_people_save_it(variant):
    data = read(TABLES[variant])
    check(data)
    assert data.columns == NAMES[:2]


OTHERS = {
    "no header": ROWS,
    "title and no header": "Measurements\n" + ROWS,
    "blanks": " " + ROWS.replace(",", "   "),
    "libsvm": SVM,
    "libsvm comments": "# about\n\n" + SVM.replace("\n", " # row\n"),
    "libsvm unsorted": SVM.replace("1:3 2:4.75", "2:4.75\t1:3"),
    "libsvm from zero": SVM.replace("1:", "0:").replace("2:", "1:"),
    "libsvm windows": SVM.replace("\n", "\r\n").encode("utf-16"),
    "arff": ARFF + ROWS,
    "sparse arff": ARFF + "{0 1.5,1 -2,2 7}\n{0 0.25,2 8.5}\n{0 3,1 4.75,2 9}\n{1 1250.5,2 -1}\n",
    "json lines": FRAME.to_json(orient="records", lines=True),
    "matrix market": saved(scipy.io.mmwrite, sp.coo_array(np.c_[A, B])),
}
PROBLEM = {"A": sp.csc_array(A), "b": B[:, None], "name": "x"}
BINARY = {
    "parquet": saved(FRAME.set_axis(list("pqrs")).to_parquet),
    "feather": saved(FRAME.to_feather),
    "stata": saved(FRAME.set_axis(list("pqy"), axis=1).to_stata, write_index=False),
    "stata 118": saved(
        FRAME.set_axis(list("pqy"), axis=1).to_stata, write_index=False, version=118
    ),
    "xlsx": saved(FRAME.to_excel, engine="openpyxl"),
    "npy": saved(np.save, np.c_[A, B]),
    "npz": saved(np.savez, X=A, y=B),
    "sparse npz": saved(sp.save_npz, sp.csc_array(np.c_[A, B])),
    "mat": saved(scipy.io.savemat, {"A": A, "b": B}),
    "suitesparse mat": saved(scipy.io.savemat, {"Problem": PROBLEM}),
}


@pytest.mark.parametrize("variant", OTHERS | BINARY)
def test_other_formats_need_no_extension(variant):
    check(read((OTHERS | BINARY)[variant]))


@pytest.mark.parametrize("wrap", [gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("content", [CSV, SVM, ARFF + ROWS, OTHERS["matrix market"].decode()])
def test_compressed_text(wrap, content):
    packed = wrap(content.encode())
    check(read(packed))
    with pytest.raises(ib.InputError, match="truncated"):
        read(packed[: len(packed) * 2 // 3])


@pytest.mark.parametrize(
    "content",
    [
        *(content[:-12] for name, content in BINARY.items() if name != "stata 118"),
        BINARY["stata 118"][:-120],
        CSV[:-8],
        SVM[:-7],
        ARFF + ROWS[:-8],
        OTHERS["matrix market"][:-9],
    ],
)
def test_a_truncated_file_is_named_as_such(content):
    with pytest.raises(ib.InputError, match="truncated"):
        read(content)


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    values=st.lists(st.lists(FINITE, min_size=3, max_size=3), min_size=1),
    sep=st.sampled_from(",;\t|"),
    header=st.booleans(),
    comma=st.booleans(),
)
def test_what_pandas_writes_is_read_exactly_or_refused(values, sep, header, comma):
    frame = pd.DataFrame(values, columns=NAMES)
    text = frame.to_csv(sep=sep, header=header, index=False, decimal="," if comma else ".")
    try:
        data = read(text, totals="keep")
    except ib.InputError as error:
        assert "--decimal" in str(error) or "--header" in str(error)
    else:
        np.testing.assert_array_equal(np.c_[data.A, data.b], values)


@pytest.mark.parametrize("target", ["unit price", "Unit_Price", " UNITPRICE ", "2", "-2"])
def test_the_targets_name(target):
    np.testing.assert_array_equal(read(CSV, target=target).b, A[:, 1])


def test_gaps_and_text():
    text = "a,town,y\n1,Rye,1\n\n,Ely,2\n5,Rye,3\n7,Ely,NA\n"
    both_faults = r"(?s)'town' holds text, like 'Rye' on line 2.*'a' has 1 empty.*line 4"
    with pytest.raises(ib.InputError, match=both_faults):
        read(text)
    assert read(text, missing="drop", text="drop").A.tolist() == [[1], [5]]
    filled = read(text, missing="mean", text="encode")
    assert filled.A.tolist() == [[1, 0, 1], [3, 1, 0], [5, 0, 1]]
    assert filled.columns == ["a", "town=Ely", "town=Rye"]
    classes = read(text, missing="drop", text="encode", target="town", drop=("y",))
    assert classes.b.tolist() == [1, 1, -1]


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        ("a;y\n1,250;3\n2,500;4\n", "line 2: '1,250' may hold a decimal mark", {"decimal": ","}),
        ("a;y\n1.250;3\n2.500;4\n", "thousands separator", {"decimal": "."}),
        ("0,1,2\n" + ROWS, "may be a header or data", {"header": True}),
        ("2023,2024,y\n" + ROWS, "may be a header or data", {"header": True}),
        (
            CSV.replace("0.25", "0.2S"),
            "'größe' holds numbers, but line 3 has '0.2S'",
            {"drop": ("1",)},
        ),
        (CSV.replace("1.5", "1_5"), "line 2 has '1_5'", None),
        (CSV.replace("0.25", "0,25"), "line 3 has 4 cells", None),
        (CSV.replace("0.25", "inf"), "infinite on line 3", None),
        (
            "land,2019,2020\nUK,1.5,2\nFR,3,4\n",
            "may be a header or data",
            {"header": True, "text": "drop"},
        ),
        (
            "day,a,y\nMo,NA,NA\nTu,1,2\nWe,3,5\n",
            "'y' has 1 empty.*line 2",
            {"missing": "drop", "text": "drop"},
        ),
        ("id,a,y\n#1,1,2\n#2,3,5\n", "'id' holds text", {"text": "drop"}),
        ('who,a,y\nAl,1,2\nCy,2,2\nDi,4,2\n"Bo,3,5\nEd,4,4\n', "quote near line 5", None),
        ("a,b,c,y\n" + ROWS, "header has 4 names", None),
        ("a,y\n", "no rows of numbers", None),
        ("1\n2\n", "at least one other column", None),
        ("", "empty", None),
        (SVM.replace("1:3", "2:3"), "line 3 .*repeated", None),
        (SVM.replace("0.25", "0,25"), "line 2", None),
        (SVM.replace("0.25", "nan"), "line 2 .*NaN", None),
        ("1 99999999999:1\n", "index is above", None),
        (ARFF + "1,2\n3,4,5\n", "line 7", None),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "damaged", None),
        (b"$FL2@(#) SPSS DATA FILE" + bytes(600), "SPSS", None),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(99)), "R's own", None),
        (FRAME.to_json(orient="records", indent=1), "not JSON Lines", None),
        (pickle.dumps(FRAME), "pickle", None),
        (saved(np.save, np.array([[{}]])), "pickles are never loaded", None),
        (saved(np.savez, A=np.array([[{}]])), "pickles are never loaded", None),
        (saved(np.savez, p=A, q=B, r=B), r"holds \['p', 'q', 'r'\]", None),
        (saved(np.savez, A=A + 1j, b=B), "complex", None),
        (
            "%%MatrixMarket matrix coordinate real general\n90000000000 3 1\n1 1 1\n",
            "GB of memory",
            None,
        ),
        ("<html><body>404</body></html>", "web page", None),
        (bytes(range(256)), "not text", None),
    ],
)
def test_refusals_name_the_cause(content, message, remedy):
    with pytest.raises(ib.InputError, match=message):
        read(content)
    if remedy:
        assert np.isfinite(read(content, **remedy).A).all()


def test_options_that_do_not_apply_are_refused():
    for content, options in (
        (SVM, {"target": "y"}),
        (BINARY["npy"], {"decimal": ","}),
        (BINARY["parquet"], {"header": True}),
    ):
        with pytest.raises(ib.InputError, match="does not apply"):
            read(content, **options)


@pytest.mark.parametrize("variant", ["npy", "npz", "parquet", "mat"])
def test_a_compressed_binary_file_must_be_unpacked(variant):
    with pytest.raises(ib.InputError, match="Unpack it first"):
        read(gzip.compress(BINARY[variant]))


def test_notes_come_in_the_order_of_reading():
    content = "Prices\n,größe,y\n0,1,2\n1,,3\n2,4,5\n".encode("cp1252")
    notes = read(content, missing="drop").notes
    for note, topic in zip(notes, ["UTF-8", "skipped", "row index", "empty cell"], strict=True):
        assert topic in note


def test_text_that_only_looks_like_a_binary_format():
    check(read("PAR1,PAR2,y\n" + ROWS))
    check(read("MATLAB export\n" + CSV))


def test_nominal_attributes_keep_their_place():
    head = "@relation r\n@attribute w {FALSE,TRUE}\n@attribute u real\n@attribute y real\n@data\n"
    for rows in ("TRUE,2,3\nFALSE,4,5\n", "{0 TRUE,1 2,2 3}\n{1 4,2 5}\n"):
        assert sp.csr_array(read(head + rows).A).toarray().tolist() == [[1, 2], [0, 4]]


def test_convert_does_not_lose_a_column_that_starts_empty(cli, monkeypatch):
    monkeypatch.setattr(delimited, "BATCH", 6)
    Path("data").write_text("1,,3\n2,,5\n4,7,9\n")
    assert "--drop 2" in cli("convert", "data", "stored", code=2).output
    assert "3 × 1" in cli("convert", "data", "stored", "--drop", 2).output


def test_a_named_encoding():
    assert read("цена,y\n1,2\n".encode("cp1251"), encoding="cp1251").columns == ["цена"]


STREAMED = [TABLES["index"], TABLES["decimal commas"], SVM, OTHERS["libsvm from zero"]]


@pytest.mark.parametrize("content", STREAMED)
@pytest.mark.parametrize("flags", [[], ["--float32"]])
def test_convert_streams_in_batches(cli, monkeypatch, content, flags):
    monkeypatch.setattr(delimited, "BATCH", 4)
    monkeypatch.setattr(libsvm, "BATCH", 20)
    check(read(content))
    cli("convert", "data", "stored", *flags)
    data = read_file(Path("stored"))
    check(data)
    assert isinstance(data.A.data if sp.issparse(data.A) else data.A, np.memmap)
    assert data.A.dtype == (np.float32 if flags else np.float64)
    np.testing.assert_allclose(ib.solve(data.A, data.b).x, np.linalg.lstsq(A, B)[0])
    assert "exists already" in cli("convert", "data", "stored", code=2).output


def test_a_failed_conversion_leaves_nothing(cli, monkeypatch):
    monkeypatch.setattr(delimited, "BATCH", 4)
    Path("data").write_text(CSV + "1,,3\n")
    assert "line 6" in cli("convert", "data", "stored", code=2).output
    assert [path.name for path in Path().iterdir()] == ["data"]
    assert "1 row(s)" in cli("convert", "data", "stored", "--missing", "drop").output


def test_a_converted_folder_of_format_1_still_opens():
    Path("old").mkdir()
    np.save("old/A.npy", A)
    np.save("old/b.npy", B)
    Path("old/about.json").write_text(
        '{"format": 1, "shape": [4, 2], "target": "t", "columns": ["p", "q"], "first_column": 1}'
    )
    check(read_file(Path("old")))


def test_a_workbook_with_titles_margins_and_several_sheets():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"About": ["Made up."]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)
        book.sheets["Data"]["B1"] = "Sales in 2024"
        book.sheets["Data"]["C11"] = "Source: made up"
        dated = FRAME.assign(größe=pd.to_datetime(A[:, 0], unit="D"))
        dated.to_excel(book, sheet_name="Dates", index=False)
    data = read_file(Path("book.xlsx"))
    check(data)
    assert data.columns == NAMES[:2] and "--sheet" in data.notes[0]
    check(read_file(Path("book.xlsx"), ReadOptions(sheet="dates")))
    with pytest.raises(ib.InputError, match="Dates"):
        ib.load("book.xlsx", sheet="Other")


def test_a_folder_of_parquet_parts():
    for k, number in enumerate((1, 2, 10, 11)):
        Path(f"parts/year={2020 + k // 2}").mkdir(parents=True, exist_ok=True)
        FRAME[k : k + 1].to_parquet(f"parts/year={2020 + k // 2}/part.{number}.parquet")
    Path("parts/_SUCCESS").touch()
    features, b = ib.load("parts", target="y")
    np.testing.assert_array_equal(np.c_[features, b], np.c_[A, [2020, 2020, 2021, 2021], B])


def test_typed_categories_and_dates():
    typed = FRAME.assign(größe=pd.to_datetime(A[:, 0], unit="D", utc=True))
    check(read(saved(typed.to_parquet)))
    with pytest.raises(ib.InputError, match="--text"):
        read(saved(FRAME.assign(größe=pd.Categorical([1, 2, 1, 3])).to_parquet))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_matlab_v73(is_sparse):
    with h5py.File("data.mat", "w", userblock_size=512) as file:
        problem, stored = file.create_group("Problem"), sp.csc_array(A)
        problem["b"], problem["name"] = B[None], np.uint16([[120]])
        if is_sparse:
            group = problem.create_group("A")
            group.attrs["MATLAB_sparse"] = np.uint64(len(A))
            group["data"] = stored.data
            group["ir"], group["jc"] = np.uint64(stored.indices), np.uint64(stored.indptr)
        else:
            problem["A"] = A.T
    with Path("data.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    check(read_file(Path("data.mat")))


@pytest.mark.parametrize(("matrix", "target"), [("X", "y"), ("X_train", "y_train"), ("A", "b")])
def test_a_target_beside_its_matrix(matrix, target):
    np.save(matrix, A)
    np.save(target, B)
    check(read_file(Path(f"{matrix}.npy")))
    np.save(target, B[:3])
    with pytest.raises(ib.InputError, match="--target"):
        ib.load(f"{matrix}.npy")


def test_a_multi_label_sparse_arff():
    names = ("red", "blue", "position", "word")
    head = "@relation 'r: -C 2'\n" + "".join(f"@attribute {name} {{0,1}}\n" for name in names)
    data = read(head + "@data\n{0 1,2 1}\n{}\n{1 1,3 1}\n")
    assert data.columns == ["position", "word"] and data.b.tolist() == [1, 0, 0]
    assert data.A.toarray().tolist() == [[1, 0], [0, 0], [0, 1]]


def test_standard_input():
    command = [sys.executable, "-m", "ihsbench", "solve", "-", "--json"]
    done = subprocess.run(command, input=gzip.compress(CSV.encode()), capture_output=True)
    np.testing.assert_allclose(json.loads(done.stdout)["x"], np.linalg.lstsq(A, B)[0])
