"""Formats with sheets, parts, types or declared targets."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from small_tables import FRAME, NAMES, A, B, check, read, saved

import ihsbench as ib
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import read_file


def test_a_workbook_with_titles_margins_and_several_sheets():
    with pd.ExcelWriter("book.xlsx", "openpyxl") as book:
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
