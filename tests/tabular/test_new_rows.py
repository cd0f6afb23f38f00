"""New rows are read as the fit read its own, and each gets one prediction."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ihsbench as ib

NAN = np.nan


def saved(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def to(method, name, **options):
    return lambda table: getattr(table, method)(name, **options) or name


FORMATS = [
    lambda table: table,
    lambda table: pl.from_pandas(table),
    to("to_csv", "t.csv", index=False),
    to("to_csv", "t.de.csv", index=False, sep=";", decimal=","),
    to("to_csv", "t.tsv", index=False, sep="\t"),
    to("to_parquet", "t.parquet"),
    to("to_feather", "t.feather"),
    to("to_excel", "t.xlsx", index=False),
    to("to_json", "t.jsonl", orient="records", lines=True, date_format="iso"),
]
LEVELS = [
    ["Ely", "Rye", "St. Ives, Cambs"],
    ["01", "1", "001"],
    ["3.1", "3.10", "A"],
    [1, 2, 10],
    [0.5, 1.0, 2.25],
    [False, True],
    pd.to_datetime(["2024-01-02", "2024-02-01"]),
]


@pytest.mark.parametrize("seed", range(90))
def test_any_two_formats_give_the_fitted_values(seed):
    rng, n = np.random.default_rng(seed), 24
    levels = LEVELS[rng.integers(len(LEVELS))]
    codes = rng.permutation(n) % len(levels)
    days, size = rng.integers(0, 900, n), rng.normal(0, 2000, n).round(2)
    table = pd.DataFrame(
        {
            "kind": pd.Series(levels).iloc[codes].to_numpy(),
            "size": np.where(rng.random(n) < seed % 2 / 4, NAN, size),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "y": rng.normal(size=n).round(3),
        }
    )
    design = np.c_[np.eye(len(levels))[codes], table["size"].fillna(table["size"].mean()), days]
    fitted = design @ np.linalg.lstsq(design, table.y)[0]
    first, second = (FORMATS[k] for k in rng.integers(len(FORMATS), size=2))
    model = ib.fit(first(table), "y", categorical="kind", missing="mean", intercept=True)
    model.save("m.json")
    shuffled = table[rng.permutation(table.columns)]
    np.testing.assert_allclose(ib.Model.load("m.json").predict(second(shuffled)), fitted, atol=1e-7)


GERMAN = "area;y\n1.250;312,5\n2.500;625\n900;225\n"
TOWNS = "town,area,y\nEly,50,1100\nEly,60,1200\nEly,70,1300\nRye,60,1260\n"
TEXT = "town,kind,y\n" + "Ely,flat,1\nRye,flat,3\nEly,#1,11\nRye,#1,13\n" * 2
PLAIN = "id,a,b,y\n7,1,0,1\n3,0,1,10\n5,2,3,32\n"
DATES = "day,y\n01/13/1970,12\n01/03/1970,2\n"


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        (GERMAN, "area\n1.250\n2.500\n", [312.5, 625]),
        (GERMAN, "area\n1.5\n2.500\n", [0.375, 0.625]),
        (GERMAN, "area\n\n4\n\n8,8\n\n", [NAN, 1, NAN, 2.2]),
        (GERMAN, 'area\n4\n""\n', [1, NAN]),
        (GERMAN, "1.250\n", [312.5]),
        (DATES, "day\n02/01/1970\n", [31]),
        (TOWNS, "town,area\n,\nely,60\nWye,60\n,60\n", [NAN, 1200, 1215, 1215]),
        (TOWNS, "A title\nAREA\tTown\n50\tRye\n", [1160]),
        (TEXT, "kind,town\n#1,Ely\nflat,Rye\n", [11, 3]),
        (TEXT, "Rye,flat\n", [3]),
        (PLAIN, "5,2\n7,1\n", [25, 17]),
        (PLAIN, "9,5,2\n", [25]),
        (PLAIN, ",,,\n9,5,2,0\n", [NAN, 25]),
        (PLAIN, "a,b\nkg,m\n5,2\n1,1\n", [25, 11]),
    ],
)
def test_one_prediction_for_each_row(fitted, new, expected):
    model = ib.fit(saved("a.csv", fitted), text="encode", drop=["id"] if fitted is PLAIN else [])
    np.testing.assert_allclose(model.predict(saved("new.csv", new)), expected)


@pytest.mark.parametrize(
    ("fitted", "new", "message"),
    [
        (DATES, "day\n13/01/1970\n", "must hold dates, in the fit's order mdy, but line 2"),
        (DATES, "day\n19700101\n", "holds numbers, but the fit's dates"),
        ("cost,y\n$1,1\n$2,2\n", "cost\n€5\n", "is in €, but the fit's in \\$"),
        (GERMAN, "id,area\n1,1.250\n", "--decimal"),
        (TOWNS, "town,area\nEly,big\nEly,1\n", "line 2 has 'big'"),
        (TEXT, "city,sort\nEly,flat\n", "lacks the model's column"),
        (TOWNS, "1\n", "1 columns, not 2 or 3"),
    ],
)
def test_what_cannot_be_read_alike_is_refused(fitted, new, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(saved("a.csv", fitted), text="encode").predict(saved("new.csv", new))


def test_a_gap_that_the_fit_had_keeps_its_fitted_value():
    table = pd.DataFrame({"town": ["Ely", "Rye", None], "y": [1.0, 3.0, 8.0]})
    model = ib.fit(table, text="encode", missing="mean", intercept=True)
    new = pd.DataFrame({"town": [None, "Wye"]})
    np.testing.assert_allclose(model.predict(new), [8, 2])


def test_a_column_with_no_effect_is_not_needed():
    table = pd.DataFrame({"a": [1, 2, 3], "b": [0.01, 0, 0], "c": list("uvu"), "y": [9, 18, 27]})
    model = ib.fit(table, text="encode", problem="lasso", lam=14, intercept=False, scale=False)
    assert model.predict(table[["a"]]) == pytest.approx([8, 16, 24])
    assert model.predict(table.assign(b="oops")) == pytest.approx([8, 16, 24])


def test_carried_columns_stay_text(cli):
    cli("solve", saved("a.csv", GERMAN), "--out", "m.json")
    new = saved("n.csv", "id;area;=x\n007;4;=1+1\n12345678901234567890;;-3\n")
    shown = cli("predict", "m.json", new, "--carry", "ID", "--carry", "=x").stdout
    rows = pd.read_csv(io.StringIO(shown), dtype=str, header=None).iloc[:, :2].to_numpy().tolist()
    assert rows == [["id", "'=x"], ["007", "'=1+1"], ["12345678901234567890", "-3"]]


def test_dates_that_the_first_release_took_for_levels():
    levels = ["t=2024-01-01 00:00:00", "t=2024-01-02 00:00:00"]
    model = ib.Model.load(
        saved("m.json", json.dumps({"format": 1, "columns": levels, "x": [5, 6]}))
    )
    table = pd.DataFrame({"t": pd.to_datetime(["2024-01-02", "2024-01-01"])})
    assert list(model.predict(table)) == [6, 5] and "t=2024" in repr(model)


def test_levels_that_the_second_release_respelt():
    features = [{"name": "c", "levels": ["1", "2"], "fill": 0.0}]
    content = {"columns": ["c=1", "c=2"], "x": [5, 6], "encoding": {"features": features}}
    model = ib.Model.load(saved("m.json", json.dumps({"format": 1, **content})))
    assert list(model.predict(saved("n.csv", 'c\n02\ntrue\n""\n'))) == [6, 5, 0]


@pytest.mark.parametrize("labels", [["False", "True"], ["01", "02"], ["Mild", "None", "Severe"]])
def test_classes_keep_their_labels(cli, labels):
    y = np.repeat(labels, 3)
    pd.DataFrame({"x": np.arange(len(y)) * 1.5, "y": y}).to_csv("a.csv", index=False)
    loss = "logistic" if len(labels) == 2 else "multinomial"
    model = ib.fit("a.csv", loss=loss, problem="ridge", lam=0.01, intercept=True)
    assert list(pickle.loads(pickle.dumps(model)).predict_proba("a.csv")) == labels
    model.save("m.json")
    shown = cli("predict", "m.json", saved("n.csv", f"x,y\n0,{labels[0]}\n0,7\n"))
    assert shown.stdout.splitlines()[1].startswith(f"{labels[0]},")
    assert "explained undefined" in shown.stderr and "1 more have a label" in shown.stderr


def test_an_exposure_may_be_a_weight_too_and_zero_in_new_rows():
    table = pd.DataFrame({"x": [1.0, 1.0], "years": [1.0, 2.0], "claims": [1, 6]})
    model = ib.fit(table, loss="poisson", exposure="years", weights="years")
    assert model.predict(table.assign(years=[5, 0])) == pytest.approx([13, 0])


def test_a_total_and_a_footnote_are_not_scored(cli):
    rows = "".join(f"{'AB'[k % 2]},{k},{2 * k + k % 3}\n" for k in range(30))
    saved("plain.csv", "g,a,y\n" + rows)
    saved("total.csv", "g,a,y\n" + rows + "All,435,900\n")
    saved("note.csv", "a,y\n" + rows.replace("A,", "").replace("B,", "") + "Source: a survey\n")
    cli("solve", "total.csv", "--target", "y", "--drop", "g", "--out", "m.json")
    shown = [
        cli("predict", "m.json", f"{x}.csv", "--out", f"{x}.out.csv").output
        for x in ("plain", "total", "note")
    ]
    scores = {text[text.index("On the") :].splitlines()[0] for text in shown}
    assert len(scores) == 1 and "30 rows" in scores.pop()
    assert Path("note.out.csv").read_text(encoding="utf-8") == Path("plain.out.csv").read_text(
        encoding="utf-8"
    )


def test_a_list_in_json_lines_is_the_level_that_it_spells():
    lines = (
        json.dumps({"tags": [[1], [1, 2], [3]][k % 3], "y": k % 3 + k / 99}) for k in range(30)
    )
    assert "[1, 2]" in " ".join(ib.fit(saved("t.jsonl", "\n".join(lines)), "y").coefficients.index)
