"""Penalties, and the flags that go with them, as users write and compare them."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

import ihsbench as ib
from ihsbench.estimators import SketchedLasso

A, b = ib.load("gaussian:n=300,d=5")


@pytest.mark.parametrize("keyword", ["positive", "relative"])
@pytest.mark.parametrize("value", ["False", 2])
def test_a_flag_is_not_guessed_from_text(keyword, value):
    with pytest.raises(ib.InputError, match=f"{keyword} must be True or False"):
        ib.L1(1.0, **{keyword: value})


def test_zero_and_one_are_flags():
    ours = SketchedLasso(0.1, fit_intercept=1, positive=0).fit(A, b + 9)
    theirs = Lasso(0.1, tol=1e-14).fit(A, b + 9)
    np.testing.assert_allclose(ours.predict(A), theirs.predict(A))


def test_a_penalty_shows_and_compares_its_arrays():
    penalty = ib.L1(2.0, weights=np.array([1.0, 0.0]), upper=3)
    assert repr(penalty) == "L1(lam=2.0, weights=array([1., 0.]), upper=3)"
    assert penalty == ib.L1(2, weights=[1, 0], upper=3) != ib.L1(2, weights=[1, 1], upper=3)
    assert ib.L1(2.0) != ib.L2(2.0) and len({penalty, ib.L1(2, weights=[1, 0], upper=3)}) == 1


@pytest.mark.parametrize(
    ("option", "message"),
    [("intercept", "no intercept. Add"), ("weights", "no weights"), ("gama", "mean 'gamma'")],
)
def test_an_svm_names_an_option_that_it_lacks(option, message):
    with pytest.raises(ib.InputError, match=message):
        ib.svm(np.eye(2), [0, 1], **{option: True})


def test_a_path_takes_an_intercept_and_weights():
    weights = np.linspace(0.1, 4, len(b))
    path = ib.lasso_path(A + 3, b + 9, intercept=True, weights=weights)
    assert not path.coefs[0].any() and path.coefs[1].any()
    theirs = Lasso(path.lambdas[20] / weights.sum(), tol=1e-14).fit(A + 3, b + 9, weights)
    np.testing.assert_allclose(path.coefs[20], theirs.coef_, atol=1e-9)
    assert path.intercepts[20] == pytest.approx(theirs.intercept_)
