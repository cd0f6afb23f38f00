"""Formats with sheets, parts, types or declared targets."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.io import savemat
from small_tables import FRAME, NAMES, A, B, check, read, saved

import ihsbench as ib


def test_a_workbook_with_titles_margins_and_several_sheets():
    with pd.ExcelWriter("book.xlsx", "openpyxl") as book:
        pd.DataFrame({"About": ["Made up."]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)
        book.sheets["Data"]["B1"] = "Sales in 2024"
        book.sheets["Data"]["C11"] = "Source: made up"
        dated = FRAME.assign(größe=pd.to_datetime(A[:, 0], unit="D"))
        dated.to_excel(book, sheet_name="Dates", index=False)
    data = read(Path("book.xlsx").read_bytes())
    check(data)
    assert data.columns == NAMES[:2] and "--sheet" in data.notes[0]
    check(ib.load("book.xlsx", sheet="dates"))
    with pytest.raises(ib.InputError, match="Dates"):
        ib.load("book.xlsx", sheet="Other")


def test_a_folder_of_parquet_parts():
    for k, number in enumerate((1, 2, 10, 11)):
        Path(f"parts/year={2020 + k // 2}").mkdir(parents=True, exist_ok=True)
        FRAME[k : k + 1].to_parquet(f"parts/year={2020 + k // 2}/part.{number}.parquet")
    Path("parts/_SUCCESS").touch()
    features, b = ib.load("parts", target="y")
    np.testing.assert_array_equal(np.c_[features, b], np.c_[A, [2020, 2020, 2021, 2021], B])


def delta_table(*commits):
    Path("lake/_delta_log").mkdir(parents=True)
    FRAME[:2].to_parquet("lake/part-0.parquet")
    FRAME[2:].reset_index(drop=True).to_parquet("lake/part-1.parquet")
    for version, *actions in commits:
        lines = (f'{{"{action}":{{"path":"part-{part}.parquet"}}}}\n' for action, part in actions)
        Path(f"lake/_delta_log/{version:020}.json").write_text("".join(lines))
    return "./lake"


def test_a_delta_table_that_has_only_grown_is_read():
    check(ib.load(delta_table((0, ("add", 0)), (1, ("add", 1)))))


@pytest.mark.parametrize(
    "commits",
    [[(0, ("add", 0)), (1, ("remove", 0), ("add", 1))], [(11, ("add", 1))]],
    ids=["overwritten", "log cut short"],
)
def test_a_delta_table_that_may_hold_deleted_rows_is_refused(commits):
    with pytest.raises(ib.InputError, match=r"Delta Lake .* deleted"):
        ib.load(delta_table(*commits))


def matrix_market(field, value):
    return (
        f"%%MatrixMarket matrix coordinate {field} general\n% d\n2 2 3\n1 1 {value}\n2 1 2\n2 2 4\n"
    )


@pytest.mark.parametrize(
    ("field", "written", "value"),
    [
        ("real", "1.5D+02", 150),
        ("real", "-.5d-1", -0.05),
        ("integer", "1e+05", 1e5),
        ("integer", "2.5", 2.5),
    ],
)
def test_a_matrix_market_value_is_read_whole(field, written, value):
    assert read(matrix_market(field, written)).A.toarray().tolist() == [[value], [2]]
    dense = f"%%MatrixMarket matrix array {field} general\n1 2\n{written}\n3\n"
    assert read(dense).A.tolist() == [[value]]


@pytest.mark.parametrize("written", ["1,5", "1.5.2", "1.5+002", "1 000", "0x1F", "1/3", "2e"])
def test_a_matrix_market_value_is_never_cut_short(written):
    with pytest.raises(ib.InputError, match="line 4 is not an entry"):
        read(matrix_market("real", written))


def test_json_lines_with_nested_and_mixed_values():
    rows = '{"a": 1, "at": {"n": 0.1}, "y": 5}\n\n{"a": "N/A", "y": 6}\n'
    rows += '{"a": "3", "at": {"n": 0.3}, "y": 8}'
    data = read(rows, target="y", missing="mean")
    assert data.columns == ["a", "at.n"] and data.A.tolist() == [[1, 0.1], [2, 0.2], [3, 0.3]]


def test_typed_categories_and_dates():
    typed = FRAME.assign(größe=pd.to_datetime(A[:, 0], unit="D", utc=True))
    check(read(saved(typed.to_parquet)))
    with pytest.raises(ib.InputError, match="--text"):
        read(saved(FRAME.assign(größe=pd.Categorical([1, 2, 1, 3])).to_parquet))


HEADERS = [b"MATLAB 7.3 MAT-file", b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + b"\0\2IM"]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_matlab_v73(is_sparse, header):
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
        file.write(header)
    check(ib.load("data.mat"))


def test_the_text_of_a_mat_files_header_is_free():
    check(read(b"Written by my own program".ljust(116) + saved(savemat, {"A": A, "b": B})[116:]))


@pytest.mark.parametrize(("matrix", "target"), [("X", "y"), ("X_train", "y_train"), ("A", "b")])
def test_a_target_beside_its_matrix(matrix, target):
    np.save(matrix, A)
    np.save(target, B)
    check(ib.load(f"{matrix}.npy"))
    np.save(target, B[:3])
    with pytest.raises(ib.InputError, match="--target"):
        ib.load(f"{matrix}.npy")


def test_a_multi_label_sparse_arff():
    names = ("red", "blue", "position", "word")
    head = "@relation 'r: -C 2'\n" + "".join(f"@attribute {name} {{0,1}}\n" for name in names)
    data = read(head + "@data\n{0 1,2 1}\n{}\n{1 1,3 1}\n")
    assert data.columns == ["position", "word"] and data.b.tolist() == [1, 0, 0]
    assert data.A.toarray().tolist() == [[1, 0], [0, 0], [0, 1]]


def test_nominal_attributes_keep_their_place():
    head = "@relation r\n@attribute w {FALSE,TRUE}\n@attribute u real\n@attribute y real\n@data\n"
    for rows in ("TRUE,2,3\nFALSE,4,5\n", "{0 TRUE,1 2,2 3}\n{1 4,2 5}\n"):
        assert sp.csr_array(read(head + rows).A).toarray().tolist() == [[1, 2], [0, 4]]


def test_a_multi_label_dense_arff_takes_the_options_of_any_table():
    head = "@relation 'r: -C 2'\n" + "".join(f"@attribute {name} real\n" for name in "yzuv")
    content = head + "@data\n1,0,5,2\n0,1,6,3\n1,1,5,7\n"
    data = read(content, categorical=("u",))
    assert data.columns == ["u=5", "u=6", "v"] and data.b.tolist() == [1, 0, 1]
    assert "such as 'z', were left out" in data.notes[0]
    assert read(content, target="z", keep=("v", "y")).columns == ["y", "v"]


def test_dates_in_a_sparse_arff_are_noted():
    head = '@relation r\n@attribute d date "dd/MM/yyyy"\n@attribute y real\n@data\n'
    data = read(head + "{0 02/01/1970,1 5}\n{0 04/01/1970}\n")
    assert data.A.toarray().tolist() == [[1], [3]] and "days since" in data.notes[0]
