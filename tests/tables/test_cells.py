"""Every line is data, or is in a note, or stops the reading."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from small_tables import read

import ihsbench as ib

ROWS = "1,2,5\n3,1,5\n0,4,8\n2,2,6\n5,1,7\n"
VALUES = np.loadtxt(io.StringIO(ROWS), delimiter=",")
MARCH_2 = 19784  # 2024


def numbers(data):
    return np.c_[data.A, data.b]


def column(*cells, **options):
    rows = "".join(f'"{cell}";{k * k}\n' for k, cell in enumerate(cells, 1))
    return read("a;y\n" + rows, **options).A[:, 0].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200.50", "($3)", "-$4", "$ -"], [1200.5, -3, -4, 0]),
        (["1.200,50 €", "-3 €", "5,- €"], [1200.5, -3, 5]),
        (["CHF 1'200.50", "CHF 3"], [1200.5, 3]),
        (["1\u00a0200,5\u00a0zł", "3 zł"], [1200.5, 3]),
        (["₹1,23,456.5", "₹7"], [123456.5, 7]),
        (["R$ 2,5", "R$ 7"], [2.5, 7]),
        (["2%", "1,1 %", "(50%)"], [0.02, 0.011, -0.5]),
        (["\uff0d\uff11\uff0e\uff15", "2"], [-1.5, 2]),
        (["300-", "(2)", "7"], [-300, -2, 7]),
        (["2024-03-02", "2024-03-02T12:00:00+06:00"], [MARCH_2, MARCH_2 + 0.25]),
        (["02.03.2024", "03.03.24 06:00"], [MARCH_2, MARCH_2 + 1.25]),
        (["3/2/2024", "3/13/2024 6:00 PM"], [MARCH_2, MARCH_2 + 11.75]),
        (["2/3/2024", "13/3/2024"], [MARCH_2, MARCH_2 + 11]),
        (["2 Mar 2024", "March 2, 2024", "02-Mar-24", "2. März 2024"], [MARCH_2] * 4),
        (["2024/03/02", "2024年3月2日"], [MARCH_2] * 2),
        (["06:00", "12:00:00 AM", "1:30 pm"], [0.25, 0, 0.5625]),
    ],
)
def test_cells_as_spreadsheets_show_them(cells, expected):
    assert column(*cells) == expected


@pytest.mark.parametrize(
    ("cells", "remedy"),
    [
        (["3/2/2024", "4/2/2024"], "--dates"),
        (["$1", "€2"], "one unit"),
        (["5%", "0.05"], "one unit"),
        (["$1,250", "$3"], "--decimal"),
        (["1.2.10", "1.2.11"], "--text"),
        (["2024-03-02", "2024-03-03", "2024-13-45"], "Mend"),
        *((["1", error, "2"], "--missing") for error in ("####", "#DIV/0!", "#WERT!", "#ЗНАЧ!")),
        *((["1", error, "2"], "--missing") for error in ("#NAME?", "#NV", "Err:502", "None")),
    ],
)
def test_what_is_unclear_stops_the_reading(cells, remedy):
    with pytest.raises(ib.InputError, match=remedy):
        column(*cells)


def test_the_order_of_dates_can_be_given():
    assert column("3/2/2024", "3/3/2024", dates="mdy") == [MARCH_2, MARCH_2 + 1]


@pytest.mark.parametrize("numbering", ["1,2,3", ",1,2", "Survey\n10,20,30"])
def test_a_row_of_numbers_above_the_header(numbering):
    data = read(f"{numbering}\na,b,y\n{ROWS}", target="y")
    np.testing.assert_array_equal(numbers(data), VALUES)
    assert data.columns == ["a", "b"] and "above the data were skipped" in data.notes[0]


def test_a_line_that_starts_with_a_hash():
    rows = "".join(f"# {k},{row}\n" for k, row in enumerate(ROWS.split()))
    data = read(f"ticket,a,b,y\n{rows}# checked, and, found, right\n", drop=("ticket",))
    np.testing.assert_array_equal(numbers(data), VALUES)
    assert data.notes == ["left out as comments: line 7"]
    with pytest.raises(ib.InputError, match=r"line 7.*--missing"):
        read(f"a,b,y\n{ROWS}####,4,8\n")
    assert read("# of rooms,b,y\n" + ROWS).columns == ["# of rooms", "b"]


def test_the_decimal_mark_is_checked_on_every_line():
    start = "a;y\n" + "1;2\n" * 3000
    with pytest.raises(ib.InputError, match=r"line 3002.*--decimal"):
        read(start + "1,250;2\n")
    assert read(start + "1,25;2\n").A[-1, 0] == 1.25


def test_a_point_in_a_word_settles_no_decimal_mark():
    Path("fitted").write_text("t\ta\ty\nSt. Ives\t1\t2\nRye\t2\t4\nRye\t4\t8\n")
    Path("new").write_text("t\ta\nRye\t1,250\n")
    with pytest.raises(ib.InputError, match="--decimal"):
        ib.fit(Path("fitted")).predict(Path("new"))


def test_a_column_stays_text_when_its_words_are_in_rows_that_are_left_out():
    data = read("rooms,y\n1,2\n2,4\n3+,\n1,3\n3+,\n2,5\n", text="encode", missing="drop")
    assert data.columns == ["rooms=1", "rooms=2"]


def test_none_is_a_level_among_words():
    data = read("garage,y\nNone,1\nNA,2\nSingle,4\nNone,8\n", text="encode")
    assert data.columns == ["garage=NA", "garage=None", "garage=Single"] and len(data.b) == 4


@pytest.mark.parametrize(
    "text",
    [
        f"a,b,y\nTotal,10,31\n{ROWS}",
        f"a,b,y\n{ROWS}Gesamt,10,31\nMittelwert,2,6.2\n",
        "a,b,y\n1,2,5\n3,1,5\nSubtotal,3,10\n0,4,8\n2,2,6\n5,1,7\nSubtotal,7,21\nTotal,10,31\n",
    ],
)
def test_totals_are_known_by_their_sums(text):
    data = read(text)
    np.testing.assert_array_equal(numbers(data), VALUES)
    assert "totals" in data.notes[0]


def test_a_row_that_is_no_total_is_kept(cli):
    assert len(read(f"a,b,y\n{ROWS}11,10,31\n").b) == 6  # It has no label.
    assert len(read(f"a,b,y\n{ROWS}Total,10,31\n", totals="keep", drop=("a",)).b) == 6
    assert "5 × 2" in cli("convert", "data", "stored").stdout


def test_a_column_with_no_name_is_an_index_only_if_it_looks_like_one():
    assert read(",b,y\n1.5,2,5\n3.5,1,5\n0.5,4,8\n").A.shape == (3, 2)
    assert read(",b,y\n2,2,5\n0,1,5\n7,4,8\n").A.shape == (3, 1)


@pytest.mark.parametrize("name", ["Longley", "Norris"])
def test_nists_files_as_they_are(samples, name):
    path = samples / f"{name}.dat"
    A, b = ib.load(path, target="y")
    np.testing.assert_array_equal(np.c_[b, A], np.loadtxt(path, skiprows=60))


def written(cents, style, european):
    """A cell, and the number that it stands for."""
    digits = f"{abs(cents) / 100:,.2f}" if style != "plain" else f"{abs(cents) / 100:g}"
    digits = digits.translate(str.maketrans(".,", ",.")) if european else digits
    value = float(f"{cents / 100:g}") if style == "plain" else cents / 100
    sign = "-" * (cents < 0)
    return {
        "plain": (sign + digits, value),
        "grouped": (sign + digits, value),
        "dollars": (f"(${digits})" if sign else f"${digits}", value),
        "euros": (f"{sign}{digits}\u00a0€", value),
        "percent": (f"{sign}{digits}%", cents / 10000),
    }[style]


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 999),
    styles=st.lists(
        st.sampled_from(["plain", "grouped", "dollars", "euros", "percent"]), min_size=2, max_size=4
    ),
    delimiter=st.sampled_from(",;\t|"),
    european=st.booleans(),
    extras=st.sets(st.sampled_from(["title", "comment", "blank", "footer", "labels"])),
)
def test_any_dialect_gives_the_same_numbers(seed, styles, delimiter, european, extras):
    rng = np.random.default_rng(seed)
    cents = rng.integers(-(10 ** rng.integers(2, 9)), 10**6, (rng.integers(3, 12), len(styles)))
    pairs = [
        [written(*cell, european) for cell in zip(row, styles, strict=True)]
        for row in cents.tolist()
    ]
    table = pd.DataFrame([[text for text, _ in row] for row in pairs]).add_prefix("c")
    if "labels" in extras:
        table.insert(0, "ticket", [f"# {k}" if k % 2 else f"no {k}" for k in range(len(table))])
    lines = table.to_csv(sep=delimiter, index=False, quoting=csv.QUOTE_MINIMAL).splitlines()
    lines[2:2] = ["# checked"] * ("comment" in extras) + [delimiter] * ("blank" in extras)
    lines = ["Sales report"] * ("title" in extras) + lines + ["Made up here"] * ("footer" in extras)
    # Two decimals can only be decimals. Only a cell like 1.234 could be read in two ways.
    assume(not any(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", x) for row in pairs for x, _ in row))
    data = read("\n".join(lines) + "\n", drop=("ticket",) * ("labels" in extras))
    np.testing.assert_array_equal(numbers(data), [[x for _, x in row] for row in pairs])


@pytest.mark.parametrize("period", ["2024-04", "04/2024", "Apr 2024", "April 2024", "2024Q2"])
def test_a_month_or_a_quarter_is_its_first_day(period):
    assert read(f"t,y\n{period},1\n{period},2\n").A[0, 0] == MARCH_2 + 30


@pytest.mark.parametrize(
    "words", [("2011-12", "2012-13"), ("1234-01", "1234-02"), ("5 mg", "9 mg")]
)
def test_seasons_codes_and_doses_are_levels(words):
    assert read("t,y\n{},1\n{},2\n".format(*words), text="encode").A.shape == (2, 2)


def test_a_measure_needs_its_own_decimal_mark():
    rows = "t;y\n" + "".join(f"{k},250 kg;1\n" for k in range(1, 30))
    with pytest.raises(ib.InputError, match="--decimal"):
        read(rows)
    assert read(rows + "2,5 kg;1\n").A[0, 0] == 1.25
