"""Adding a family takes one short module, and one line in `FAMILIES`."""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.matrices.api import as_matrix
from ihsbench.sketches import FAMILIES

MODULE = """
import numpy as np

from ihsbench.sketches.base import Sketch, as_array


class Signs(Sketch):
    def multiply(self, A):
        S = np.random.default_rng(self.key).choice([-1, 1], (self.m, self.n)) / np.sqrt(self.m)
        return S[:, A.start : A.start + A.n] @ as_array(A)
"""

each_form = pytest.mark.parametrize("form", [np.asarray, sp.csr_array])


@pytest.fixture(autouse=True)
def toy_family(monkeypatch, tmp_path):
    Path(tmp_path, "toy_signs.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(FAMILIES.homes, "signs", "toy_signs:Signs")
    yield
    sys.modules.pop("toy_signs", None)


@pytest.fixture
def data():
    A = sp.random_array((400, 5), density=0.3, rng=0).toarray()
    return A, np.random.default_rng(0).standard_normal(400)


@each_form
def test_it_sketches(data, form):
    A, _ = data
    S = ib.sketch(np.eye(400), "signs", 25)
    np.testing.assert_allclose(np.abs(S), 0.2)
    np.testing.assert_allclose(ib.sketch(form(A), "signs", 25), S @ A, atol=1e-12)


@each_form
@pytest.mark.parametrize("method", ["ihs", "ihs-safe", "ihs-fixed"])
def test_it_solves(data, form, method):
    A, b = data
    result = ib.solve(form(A), b, method=method, sketch="signs", gamma=20)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-8)


@each_form
def test_it_is_called_once_on_a_and_b_together(data, form):
    A, b = data
    family = FAMILIES["signs"]
    S = family(25, 400, 7)
    with patch.object(family, "multiply", autospec=True, side_effect=family.multiply) as multiply:
        SA, Sb = S.apply_with_target(as_matrix(form(A), b))
    assert [call.args[1].d for call in multiply.call_args_list] == [6]
    explicit = S.apply(as_matrix(np.eye(400)))
    np.testing.assert_allclose(SA, explicit @ A, atol=1e-12)
    np.testing.assert_allclose(Sb, explicit @ b, atol=1e-12)
