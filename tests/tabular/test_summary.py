"""`Model.summary` against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import ihsbench as ib

N = 400
rng = np.random.default_rng(0)
X = pd.DataFrame({"year": rng.normal(2000, 5, N), "kind": rng.choice([*"abcdefghijkl"], N)})
SHOPS, WEIGHTS = rng.integers(0, 25, N), rng.uniform(0.5, 2, N)
ETA = (X.year - 2000) / 10 + (X.kind == "b") + rng.normal(size=25)[SHOPS] / 2
TARGETS = {
    "squared": (ETA + rng.normal(size=N) * np.exp(ETA), None),
    "logistic": (1.0 * (rng.logistic(size=N) < ETA), sm.families.Binomial()),
    "poisson": (rng.poisson(np.exp(ETA)), sm.families.Poisson()),
    "gamma": (rng.gamma(2, np.exp(ETA)), sm.families.Gamma(sm.families.links.Log())),
}
ERRORS = [
    ({}, {}),
    ({"robust": True}, {"cov_type": "HC1"}),
    ({"cluster": "shop"}, {"cov_type": "cluster", "cov_kwds": {"groups": SHOPS}}),
]


def table_for(flags, columns, y):
    return X[columns].assign(**{"shop": SHOPS} if "cluster" in flags else {}, y=y)


def design(columns):
    return sm.add_constant(pd.get_dummies(X[columns], drop_first=True, dtype=float))


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize(("flags", "options"), ERRORS)
@pytest.mark.parametrize("columns", [["year"], ["year", "kind"]], ids=["dense", "sparse"])
def test_errors_intervals_and_p_values(loss, flags, options, columns):
    y, family = TARGETS[loss]
    table = table_for(flags, columns, y)
    if family:
        ours = ib.fit(table, loss=loss, **flags)
        theirs = sm.GLM(y, design(columns), family).fit(tol=1e-13, **options)
    else:
        ours = ib.fit(table.assign(w=WEIGHTS), "y", weights="w", **flags)
        theirs = sm.WLS(y, design(columns), WEIGHTS).fit(use_t=True, **options)
    expected = [theirs.params, theirs.bse, *theirs.conf_int().T.to_numpy(), theirs.pvalues]
    expected += [np.exp(theirs.params)] * bool(family)
    np.testing.assert_allclose(ours.summary().dropna().T, expected, rtol=2e-5)
    ours.save("saved.csv")
    np.testing.assert_allclose(pd.read_csv("saved.csv", index_col="column"), ours.summary())


@pytest.mark.parametrize(("flags", "options"), ERRORS)
def test_the_errors_of_two_classes_are_half_the_logistic_ones(flags, options):
    """Their coefficients sum to zero, so each is half of the logistic one."""
    table = table_for(flags, ["year"], TARGETS["logistic"][0])
    both, one = (ib.fit(table, loss=x, **flags).summary() for x in ("multinomial", "logistic"))
    np.testing.assert_allclose(2 * both.standard_error[::2], one.standard_error, rtol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial"])
def test_a_cluster_of_no_weight_is_not_counted(loss):
    table = X.assign(shop=SHOPS, w=WEIGHTS * (SHOPS > 9), y=TARGETS["logistic"][0])
    flags = {"loss": loss, "weights": "w", "cluster": "shop", "drop": "kind"}
    ours, expected = (ib.fit(rows, **flags).summary() for rows in (table, table[table.w > 0]))
    np.testing.assert_allclose(ours, expected, rtol=1e-5)
