"""Models that each release fitted, with the predictions that it gave for awkward new rows."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ihsbench as ib

FILES = sorted((Path(__file__).parents[1] / "stored").glob("models-*.jsonl"))
STORED = [json.loads(line) for path in FILES for line in path.read_text().splitlines()]


@pytest.mark.parametrize("stored", STORED)
def test_a_stored_model_predicts_as_it_did(stored):
    Path("m.json").write_text(json.dumps(stored["model"]))
    Path("new.csv").write_text(stored["new"])
    ib.Model.load("m.json").save("again.json")
    pickled = ib.Model.__new__(ib.Model)
    vars(pickled).update(record=stored["model"], result=None)
    for model in (
        *map(ib.Model.load, ["m.json", "again.json"]),
        pickle.loads(pickle.dumps(pickled)),
    ):
        np.testing.assert_allclose(model.predict("new.csv"), np.array(stored["predictions"], float))
        assert "coefficient" in repr(model)


def test_months_that_a_release_spelt_as_pandas_numbers_them():
    encoding = {"features": [{"name": "t", "levels": ["600", "601"], "counts": [1, 1]}]}
    record = {"format": 1, "target_place": None, "x": [3, 4], "encoding": encoding}
    model, months = ib.Model(record | {"columns": ["t=600", "t=601"]}), ["2020-02", "2020-01"]
    assert list(model.predict(pd.DataFrame({"t": pd.PeriodIndex(months, freq="M")}))) == [4, 3]


def test_bands_that_a_release_spelt_as_dicts():
    levels = ["{'left': 0, 'right': 5}", "{'left': 5, 'right': 10}"]
    encoding = {"features": [{"name": "b", "levels": levels, "counts": [1, 1]}]}
    record = {"format": 1, "target_place": None, "x": [3, 4], "encoding": encoding}
    model = ib.Model(record | {"columns": [f"b={x}" for x in levels]})
    assert list(model.predict(pd.DataFrame({"b": pd.cut([7, 1], [0, 5, 10])}))) == [4, 3]
