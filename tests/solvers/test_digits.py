"""Least squares gives coefficients that are as accurate as LAPACK's."""

import numpy as np
import pytest
import scipy.linalg

import ihsbench as ib
from ihsbench.estimators import SketchedLinearRegression

FITS = {
    "solve": lambda A, b: ib.solve(A, b).x,
    "intercept": lambda A, b: np.r_[(r := ib.solve(A[:, 1:], b, intercept=True)).intercept, r.x],
    "targets": lambda A, b: (
        SketchedLinearRegression(fit_intercept=False).fit(A, np.c_[-b, b, 2 * b]).coef_[1]
    ),
}


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("degree", range(2, 8))
@pytest.mark.parametrize("rows", [21, 31, 200])
def test_polynomials_like_wamplers(fit, degree, rows):
    """With 21 rows and degree 5 it is NIST's Wampler1, whose coefficients are all 1."""
    A = np.vander(np.arange(rows) % 31.0, degree + 1, increasing=True)
    b = A.sum(axis=1)
    ours, lapack = (np.abs(x - 1).max() for x in (FITS[fit](A, b), scipy.linalg.lstsq(A, b)[0]))
    assert ours <= 10 * lapack
