"""`fit` and its cross-validation on tables as people have them, against scikit-learn."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, model_selection, pipeline, preprocessing

import ihsbench as ib
from ihsbench.cli import waiting

N = 300
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
TABLE = X.assign(y=X.a + 2 * X.b + rng.normal(size=N))
GROUPS = rng.permutation(np.repeat(range(25), range(25)))  # of different sizes, so no folds tie


def held_out(estimator, y=TABLE.y, **options):
    scoring = "neg_mean_squared_error"
    return -model_selection.cross_val_score(estimator, X, y, scoring=scoring, **options).mean()


@pytest.mark.parametrize("size", [1e3, 1e7, 1e12])
@pytest.mark.parametrize("problem", ["lasso", "ridge"])
def test_one_huge_column_does_not_hide_the_others(problem, size):
    table = TABLE.assign(c=X.c * size)
    with pytest.warns(ib.DataWarning, match="--scale"):
        model = ib.fit(table, problem=problem, scale=False)
    assert (
        model.record["r2"]
        > linear_model.LinearRegression().fit(X, TABLE.y).score(X, TABLE.y) - 0.01
    )


@pytest.mark.parametrize("problem", ["lasso", "ridge"])
def test_with_scale_neither_units_nor_order_matter(problem):
    options = {"problem": problem, "cv": 4, "intercept": True, "scale": True, "target": "y"}
    other = (TABLE * [1e9, 1e-6, 1, 1] + [1.7e12, 0, 0, 0]).iloc[:, ::-1]
    plain, changed = ib.fit(TABLE, **options), ib.fit(other, **options)
    np.testing.assert_allclose(changed.record["cv"]["mse"], plain.record["cv"]["mse"], rtol=1e-7)
    np.testing.assert_allclose(changed.predict(other), plain.predict(TABLE), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "estimator"),
    [
        ({}, linear_model.LinearRegression()),
        (
            {"problem": "nnls", "scale": True, "intercept": True},
            linear_model.LinearRegression(positive=True),
        ),
        ({"problem": "ridge", "lam": 90, "scale": False}, linear_model.Ridge(90)),
        ({"problem": "lasso", "lam": 0.2 * N, "scale": False}, linear_model.Lasso(0.2, tol=1e-12)),
    ],
)
def test_with_nothing_to_choose_cv_gives_the_score(options, estimator):
    model = ib.fit(TABLE, cv=5, shuffle=False, **options)
    error = held_out(estimator, cv=5)
    assert model.record["cv"]["held_out"] == pytest.approx(error)
    assert f"held-out R² {1 - error / TABLE.y.var(ddof=0):.6g}" in repr(model)


def test_groups_are_held_out_together():
    model = ib.fit(
        TABLE.assign(shop=[f"{g:02}" for g in GROUPS]), cv=4, groups="shop", intercept=True
    )
    splitter = model_selection.GroupKFold(4)
    theirs = linear_model.LinearRegression()
    pooled = model_selection.cross_val_predict(theirs, X, TABLE.y, cv=splitter, groups=GROUPS)
    assert model.record["cv"]["held_out"] == pytest.approx(np.mean((pooled - TABLE.y) ** 2))
    assert list(model.coefficients.index) == list("abc")


def test_the_order_of_a_file_matters_only_if_asked():
    ordered = TABLE.sort_values("y")
    assert ib.fit(ordered, problem="lasso").record["cv"]["held_out"] < 1.1
    assert ib.fit(ordered, problem="lasso", shuffle=False).record["cv"]["held_out"] > 1.2


def test_the_rule_of_one_standard_error():
    model = ib.fit(TABLE, problem="lasso", shuffle=False, scale=False, one_se=True)
    theirs = linear_model.LassoCV(tol=1e-12).fit(X, TABLE.y)
    means, margins = theirs.mse_path_.mean(1), theirs.mse_path_.std(1, ddof=1) / np.sqrt(5)
    alpha = theirs.alphas_[means <= (means + margins)[means.argmin()]].max()
    assert model.record["lambda"] == pytest.approx(alpha * N) and alpha > theirs.alpha_


def test_progress_names_lambda(cli, monkeypatch):
    seen = []
    monkeypatch.setattr(waiting, "watched", lambda work: work(seen.append))
    TABLE.assign(y=TABLE.y > 0).to_csv("t.csv", index=False)
    cli("solve", "t.csv", "--problem=lasso", "--loss=logistic", "--cv=3")
    assert any(line.startswith("solving: 3 folds, λ = ") for line in seen)


def test_the_model_records_how_it_was_made():
    lower = {"c": 1.0, "b": 0.0, "a": -1.0}
    model = ib.fit(TABLE, problem="lasso", lambda_fraction=0.1, lower=lower)
    record = model.record
    assert record["lower"] == [-1, 0, 1] and model.coefficients.c == 1
    assert (record["target_name"], record["scale"]) == ("y", True)
    typed = ib.fit(TABLE, problem="lasso", lam=record["lambda"], lower=record["lower"])
    pd.testing.assert_series_equal(typed.coefficients, model.coefficients)


def test_only_a_determined_coefficient_has_a_standard_error():
    start, duration = 1.7e12 + rng.integers(0, 3e10, N), rng.integers(1, 1000, N)
    times = pd.DataFrame({"start": start, "duration": duration, "end": start + duration})
    ib.fit(times.join(TABLE), intercept=True).save("x.csv")
    errors = pd.read_csv("x.csv", index_col=0).standard_error
    assert errors[list(times)].isna().all() and errors[list("abc")].between(0.04, 0.08).all()


def test_a_baseline_with_no_counts_is_named():
    table = pd.DataFrame({"g": list("abc") * 5, "y": [0, 1, 2] * 5})
    with pytest.warns(ib.ConvergenceWarning, match="coefficients of 'g=a' grow"):
        ib.fit(table, loss="poisson", text="encode", intercept=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intercpt": True}, "Did you mean 'intercept'"),
        ({"shuffle": True}, "Add --cv"),
        ({"cv": 3, "one_se": True}, "--one-se chooses"),
        ({"weights": np.ones(N)}, "name of a column"),
        ({"delimiter": ";"}, "does not apply to a data frame"),
        ({"problem": "box", "lower": {"a": 0}}, "no value for the column 'b'"),
    ],
)
def test_wrong_keywords(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(TABLE, **options)


@pytest.mark.parametrize(
    ("name", "target"), [("housing.csv", "median_house_value"), ("winequality-red.csv", "quality")]
)
def test_the_recipe_of_the_readme_on_real_files(samples, name, target, cli):
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    recipe = next(line for line in readme.splitlines() if line.startswith("ihsbench solve"))
    cli("solve", samples / name, *recipe.partition("#")[0].replace("COLUMN", target).split()[3:])
    table = pd.read_csv(samples / name, sep=None, engine="python")
    y, design = table.pop(target), pd.get_dummies(table, dtype=float)
    design = design.fillna(design.mean())
    careful = pipeline.make_pipeline(
        preprocessing.StandardScaler(),
        linear_model.LassoCV(cv=model_selection.KFold(shuffle=True, random_state=0)),
    )
    assert (
        ib.Model.load("model.json").record["r2"] > careful.fit(design, y).score(design, y) - 0.003
    )


def test_a_small_fold_of_groups_counts_for_little():
    shops = np.repeat(list("ABCDE"), [280, 5, 5, 5, 5])
    table = X.assign(shop=shops, y=X.a + (TABLE.y - X.a - 2 * X.b) * np.where(shops == "A", 3, 0.1))
    assert ib.fit(table, cv=5, groups="shop", intercept=True).record["cv"]["r2"] < 0.2


def test_a_timestamp_that_is_only_noise_does_not_end_the_search():
    own = np.random.default_rng(2)
    x, stamps = own.normal(size=500), (1.7e9 + own.random(500) * 3e7).round()
    table = pd.DataFrame({"ts": stamps, "x": x, "y": 1 * (3 * x + own.logistic(size=500) > 0)})
    model = ib.fit(table, loss="logistic", problem="lasso", cv=5, intercept=True)
    assert model.record["accuracy"] > 0.8


def test_a_columns_position_is_that_in_the_file():
    table = TABLE[["y", "a", "b", "c"]].assign(b=X.b**2)
    by_name = ib.fit(table, "y", weights="b").coefficients
    pd.testing.assert_series_equal(ib.fit(table, "1", weights=3).coefficients, by_name)
    np.testing.assert_allclose(
        ib.fit(table.to_numpy(), "1", weights=3, intercept=True).coefficients, by_name
    )
    with pytest.raises(ib.InputError, match="'c' is the target"):
        ib.fit(table, weights="c")


def test_an_empty_exposure_is_never_filled():
    table = pd.DataFrame({"a": [1, 2, 3, 4], "e": [1, None, 2, 9], "y": [1, 3, 4, 20]})
    model = ib.fit(table, loss="poisson", exposure="e", missing="mean")
    assert model.record["n"] == 3 and list(np.isnan(model.predict(table))) == [0, 1, 0, 0]


def test_bounds_for_columns_that_are_called_by_numbers():
    table = pd.DataFrame(TABLE.to_numpy())
    assert ib.fit(table, problem="box", upper={1: 0.5, 2: 9, 0: 9}).coefficients["1"] == 0.5
