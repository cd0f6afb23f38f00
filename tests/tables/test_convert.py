from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from small_tables import CSV, FRAME, SVM, A, B, check, read

import ihsbench as ib
from ihsbench.tables import delimited, libsvm
from ihsbench.tables.reading import read_file

STREAMED = [
    FRAME.to_csv(),
    FRAME.to_csv(index=False, decimal=","),
    SVM,
    SVM.replace("1:", "0:").replace("2:", "1:"),
]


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


def test_convert_does_not_lose_a_column_that_starts_empty(cli, monkeypatch):
    monkeypatch.setattr(delimited, "BATCH", 6)
    Path("data").write_text("1,,3\n2,,5\n" + "4,7,9\n" * 3)
    assert "--drop 2" in cli("convert", "data", "stored", code=2).output
    assert "5 × 1" in cli("convert", "data", "stored", "--drop", 2).output
