"""Estimators and problems that an earlier release pickled still open, predict and fit."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import ihsbench as ib

STORED = Path(__file__).parent / "stored" / "estimators.pickle"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_they_give_what_they_gave():
    X, y, models, problems = pickle.loads(STORED.read_bytes())
    assert len(models) == 7 and len(problems) == 8
    for model, predictions in models:
        assert model.results_[0].status == "converged" and model.results_[0].plan is None
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        if hasattr(model, "alphas_"):
            model.alphas = model.alphas_  # By default the grid now goes on while the error falls.
        np.testing.assert_allclose(model.fit(X, y).predict(X), predictions, atol=1e-8)
        assert pickle.loads(pickle.dumps(model)).results_[0].plan == model.results_[0].plan
    for problem, x in problems:
        np.testing.assert_allclose(ib.solve(X, y, problem).x, x, atol=1e-9)
