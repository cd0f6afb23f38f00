"""A Series goes with a frame by its labels, and a frame's faults are named by column."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ihsbench as ib
from ihsbench.estimators import SketchedLasso

X = pd.DataFrame({"a": [1.0, 0, 1], "b": [0, 1.0, 0]}, index=[7, 5, 6])
Y = [-1.0, -1.0, -4.0]


def test_bounds_and_penalty_weights():
    lower, upper = pd.Series({"b": 0, "a": -9}), pd.Series({"a": -3, "b": 1})
    assert list(ib.solve(X, Y, ib.Box(lower, upper)).x) == [-3, 0]
    spare = pd.Series({"b": 0, "a": 1})
    assert ib.solve(X, Y, ib.L1(9.0, weights=spare)).x == pytest.approx([0, -1])
    model = SketchedLasso(9.0, fit_intercept=False, penalty_weights=spare, bounds=(None, upper))
    assert model.fit(X, Y).coef_ == pytest.approx([-3, -1])


def test_the_weights_of_rows():
    weights = pd.Series({5: 1, 6: 2, 7: 1, 8: 99})
    assert ib.solve(X, Y, weights=weights).x == pytest.approx([-3, -1])
    assert ib.solve(X, Y, weights=pd.Series([1, 1, 2])).x == pytest.approx([-3, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": ib.Box(pd.Series({"a": 0, "c": 0}))}, "no value for the column 'b'"),
        ({"problem": ib.Box(pd.Series({"a": 0, "b": 0, "c": 0}))}, "label 'c'"),
        ({"weights": pd.Series([1, 1, 1], [7, 5, 4])}, "no value for the row 6"),
        ({"offset": pd.Series([1, 1, 1], [7, 7, 5])}, "repeats labels"),
    ],
)
def test_other_labels_are_refused(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(X, Y, **options)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("values", "message"), [([1, None, 2], "holds NaN at row 1"), (list("xyz"), "must")]
)
@pytest.mark.parametrize("fit", [ib.solve, SketchedLasso().fit])
def test_a_fault_names_its_column(fit, values, message, library):
    with pytest.raises(ib.InputError, match=f"column 'b' {message}"):
        fit(library.DataFrame({"a": np.arange(3.0), "b": values}), Y)
