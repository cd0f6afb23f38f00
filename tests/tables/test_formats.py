"""Files as people save them, and those that must be refused."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from small_tables import ARFF, CSV, FRAME, NAMES, ROWS, SVM, A, B, check, read, saved

import ihsbench as ib
from ihsbench.cli import main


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
    "quotes after spaces": FRAME.to_csv(index=False, quoting=1).replace(",", ", "),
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
def test_what_pandas_writes_is_read_exactly(values, sep, header, comma):
    frame = pd.DataFrame(values, columns=NAMES)
    text = frame.to_csv(sep=sep, header=header, index=False, decimal="," if comma else ".")
    # Only numbers like 1.234, with no other beside them, could be read in two ways.
    marked = re.findall(r"\d+\.\d+", frame.to_csv(index=False))
    assume(not all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", number) for number in marked))
    data = read(text, totals="keep")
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
        (gzip.compress(b"X\n\0\0\0\3" + bytes(99), mtime=0), "R's own", None),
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


def test_a_named_encoding():
    assert read("цена,y\n1,2\n".encode("cp1251"), encoding="cp1251").columns == ["цена"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("name", ["±½ £", "µg/m³", "®", "größe"])
def test_symbols_do_not_mislead_the_choice_of_encoding(encoding, name):
    data = read(f"{name};y\n3 €;1\n4 €;2\n".encode(encoding))
    assert data.columns == [name] and data.A.tolist() == [[3], [4]]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(encoding):
    content = "t,y\n" + f"Rye,1.{'0' * 500}\n" * 10_000 + "Köln,2\n"
    assert read(content.encode(encoding), text="encode").columns == ["t=Köln", "t=Rye"]


def test_standard_input():
    words = ["solve", "-", "--json", "--no-intercept"]
    done = CliRunner().invoke(main, words, input=gzip.compress(CSV.encode()))
    np.testing.assert_allclose(json.loads(done.stdout)["x"], np.linalg.lstsq(A, B)[0])
