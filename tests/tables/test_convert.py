import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from small_tables import CSV, FRAME, SVM, A, B, check

import ihsbench as ib

COPIES = (
    8000  # of the four rows, which `long` makes into several of the blocks that are read at once
)


def long(content, has_header):
    """The rows many times over, and padded with zeros that change no value."""
    header, rows = content.split("\n", 1) if has_header else ("", content)
    padded = re.sub(r'[.,]5("?)(?=[,\s])', lambda x: f"{x[0][:2]}{'0' * 300}{x[1]}", rows)
    Path("data").write_text(f"{header}\n" + padded * COPIES, encoding="utf-8")
    assert Path("data").stat().st_size > 7e6


@pytest.mark.parametrize(
    ("content", "has_header", "dtype"),
    [
        (FRAME.set_axis(list("pqrs")).to_csv(), True, np.float64),
        (FRAME.to_csv(index=False, decimal=","), True, np.float32),
        (SVM, False, np.float32),
        (SVM.replace("1:", "0:").replace("2:", "1:"), False, np.float64),
    ],
)
def test_convert_streams_in_blocks(cli, content, has_header, dtype):
    long(content, has_header)
    cli("convert", "data", "stored", *["--float32"] * (dtype == np.float32))
    features, b = ib.load("stored")
    np.testing.assert_array_equal(sp.csr_array(features).toarray(), np.tile(A, (COPIES, 1)))
    np.testing.assert_array_equal(b, np.tile(B, COPIES))
    assert isinstance(features.data if sp.issparse(features) else features, np.memmap)
    assert features.dtype == dtype
    np.testing.assert_allclose(ib.solve(features, b).x, np.linalg.lstsq(A, B)[0])
    assert "exists already" in cli("convert", "data", "stored", code=2).output


def test_a_failed_conversion_leaves_nothing(cli):
    long(CSV, has_header=True)
    with Path("data").open("a") as file:
        file.write("1,,3\n")
    assert f"line {4 * COPIES + 2}" in cli("convert", "data", "stored", code=2).output
    assert [path.name for path in Path().iterdir()] == ["data"]
    assert "1 row(s)" in cli("convert", "data", "stored", "--missing", "drop").output


@pytest.mark.parametrize("rows", [2**12 - 1, 2**12, 2**12 + 1, 2**12 + 2, 2**12 + 3, 2**13])
def test_convert_knows_a_footer_wherever_a_block_ends(cli, rows):
    row = f"1,2,3.{'0' * 1017}\n"  # So many rows of 2¹⁰ characters end near the end of a block.
    footer = f"Total,{2 * rows},{3 * rows}\nMade up for this test\n"
    Path("data").write_text(f"a,b,y\n{row * rows}{footer}")
    assert f"left out as totals: line {rows + 2}" in cli("convert", "data", "stored").output
    np.testing.assert_array_equal(np.column_stack(ib.load("stored")), [[1, 2, 3]] * rows)


def test_convert_keeps_to_one_decimal_mark(cli):
    padding = "word " * 200
    Path("data").write_text(
        "t\ta\ty\n" + f"{padding}\t1.250\t2\n" * 4500 + f"{padding}\t1,5\t2\n" * 4500
    )
    assert "--decimal" in cli("convert", "data", "stored", "--drop", "t", code=2).output
    cli("convert", "data", "stored", "--drop", "t", "--decimal", ",")
    assert ib.load("stored")[0][[0, -1], 0].tolist() == [1250, 1.5]


def test_convert_drops_the_same_text_from_every_block(cli):
    Path("data").write_text("t,a,y\n" + f"{'word ' * 200},1,2\n" * 5000 + "7,3,4\n" * 800_000)
    assert "805,000 × 1" in cli("convert", "data", "stored", "--text", "drop").output


def test_a_converted_folder_of_format_1_still_opens():
    Path("old").mkdir()
    np.save("old/A.npy", A)
    np.save("old/b.npy", B)
    Path("old/about.json").write_text(
        '{"format": 1, "shape": [4, 2], "target": "t", "columns": ["p", "q"], "first_column": 1}'
    )
    check(ib.load("./old"))


def test_convert_does_not_lose_a_column_that_starts_empty(cli):
    Path("data").write_text(f"1,,3.{'0' * 1000}\n" * 5000 + "4,7,9\n" * 3)
    assert "--drop 2" in cli("convert", "data", "stored", code=2).output
    assert "5,003 × 1" in cli("convert", "data", "stored", "--drop", 2).output
