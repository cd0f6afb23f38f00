"""From a file to a model, and from that to predictions."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, metrics

ROOT = Path(__file__).parents[2]
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "area": rng.uniform(30, 200, 200).round(1),
        "town": rng.choice(["Ely", "Rye", "Wye"], 200),
        "zone": rng.integers(1, 4, 200),
        "trust": rng.integers(1, 5, 200),
    }
)
TABLE["price"] = 2 * TABLE.area + 30 * (TABLE.town == "Rye") + rng.normal(50, 10, 200)
DESIGN = pd.get_dummies(TABLE.drop(columns="price"), dtype=float, prefix_sep="=")


@pytest.fixture
def fit(cli):
    def run(words="", table=TABLE):
        table.to_csv("train.csv", index=False)
        cli("solve", "train.csv", "--text=encode", "--intercept", "--out=m.json", *words.split())
        return json.loads(Path("m.json").read_text())

    return run


@pytest.fixture
def predict(cli):
    def run(table, model="m.json"):
        table.to_csv("new.csv", index=False)
        result = cli("predict", model, "new.csv")
        return pd.read_csv(io.StringIO(result.stdout)).prediction, " ".join(result.stderr.split())

    return run


def coefficients(model):
    return pd.Series(model["x"], model["columns"])


def test_the_page_on_fitting_runs(cli):
    page = (ROOT / "docs/fitting.md").read_text(encoding="utf-8")
    save, solve, predict = map(
        shlex.split, re.search("```sh\n(.*?)\n```", page, re.S)[1].split("\n")
    )
    assert save[:2] == ["python", "-c"]
    exec(save[2], {})
    assert "chosen by 5 shuffled folds" in cli(*solve[1:]).stdout
    said = cli(*predict[1:]).stderr
    r2 = metrics.r2_score(pd.read_csv("new.csv").target, pd.read_csv("predictions.csv").prediction)
    assert f"R² {r2:.6g}" in said and f"R² is {r2:.2f}" in page
    assert Path("cv.png").stat().st_size > 10_000


def test_cv_is_that_of_scikit_learn(fit):
    model = fit(
        "--problem lasso --cv 4 --no-scale --no-shuffle --keep area --keep zone --weights trust"
    )
    rows = TABLE[["area", "zone"]], TABLE.price, TABLE.trust
    alphas = np.array(model["cv"]["lambdas"]) / TABLE.trust.sum()
    np.testing.assert_allclose(alphas[:100], linear_model.LassoCV(cv=4).fit(*rows).alphas_)
    expected = linear_model.LassoCV(alphas=alphas, cv=4, tol=1e-14).fit(*rows)
    assert model["cv"]["best"] == pytest.approx(expected.alpha_ * TABLE.trust.sum())
    np.testing.assert_allclose(model["cv"]["mse"], expected.mse_path_.mean(axis=1), rtol=1e-6)
    assert model["r2"] == pytest.approx(expected.score(*rows))


@pytest.mark.parametrize("problem", ["lasso", "ridge"])
def test_the_chosen_lambda_gives_the_same_fit_when_typed(fit, problem):
    words = f"--problem {problem} --scale --unpenalised zone"
    chosen = fit(f"{words} --cv 3")
    typed = fit(f"{words} --lambda {chosen['cv']['best']!r}")
    assert chosen["rmse"] == pytest.approx(typed["rmse"], rel=1e-8)
    assert "standard_errors" not in typed


def test_an_unpenalised_column_survives_any_lambda(fit):
    x = coefficients(fit("--problem lasso --lambda 1e9 --unpenalised town"))
    means = TABLE.groupby("town").price.mean()
    assert x["town=Rye"] - x["town=Ely"] == pytest.approx(means.Rye - means.Ely)
    assert not x[["area", "zone", "trust"]].any()


def test_one_level_is_the_baseline(fit):
    model = fit("--categorical zone")
    x, errors = coefficients(model), pd.Series(model["standard_errors"], model["columns"])
    assert list(x.index[x == 0]) == list(errors.index[errors.isna()]) == ["town=Ely", "zone=1"]


def test_a_dependent_column_has_no_standard_error(fit):
    plain, doubled = fit(), fit("--target price", TABLE.assign(twice=2 * TABLE.area))
    errors = dict(zip(doubled["columns"], doubled["standard_errors"], strict=True))
    assert errors["area"] is None and errors["twice"] is None
    assert errors["trust"] == pytest.approx(plain["standard_errors"][-1])


@pytest.mark.parametrize("name", ["Longley", "Norris"])
def test_nists_certified_standard_errors(fit, samples, name):
    lines = (samples / f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[2]) for line in lines if re.match(r"\s+B\d\s", line)]
    model = fit("--target c0", pd.DataFrame(np.loadtxt(lines[60:])).add_prefix("c"))
    errors = [model["intercept_standard_error"], *model["standard_errors"]]
    np.testing.assert_allclose(errors, certified, rtol=1e-9)


def test_columns_are_matched_by_name(fit, predict):
    fit()
    expected = linear_model.LinearRegression().fit(DESIGN, TABLE.price).predict(DESIGN)
    values, said = predict(TABLE[["trust", "town", "zone", "area"]].assign(note="x"))
    np.testing.assert_allclose(values, expected)
    assert "R²" not in said
    assert f"R² {metrics.r2_score(TABLE.price, expected):.6g}" in predict(TABLE)[1]


def test_new_levels_and_gaps(fit, predict):
    new = pd.DataFrame(
        {"area": [50, 50, None, None, 60], "town": ["Ely", "Ash", "Ely", None, "Ely"]}
    )
    fit("--keep area --keep town")
    values, said = predict(new)
    towns = predict(TABLE.assign(area=50))[0]
    assert values[1] == pytest.approx(towns.mean()) and "'Ash'" in said
    assert list(values.isna()) == [False, False, True, True, False]
    model = fit("--keep area --keep town --missing mean")
    filled = model["intercept"] + model["x"][0] * TABLE.area.mean()
    assert predict(new)[0][2] == pytest.approx(filled)


def test_a_missing_column_is_named(fit, cli):
    fit()
    TABLE.drop(columns="town").to_csv("new.csv", index=False)
    assert "'town'" in cli("predict", "m.json", "new.csv", code=2).stderr
    assert "not the JSON of a model" in cli("predict", "new.csv", "new.csv", code=2).stderr


def test_a_model_of_format_1_with_no_encoding(predict):
    path = ROOT / "tests/stored/model-format-1.json"
    model = json.loads(path.read_text())
    values, said = predict(TABLE, path)
    np.testing.assert_allclose(values, DESIGN[model["columns"]] @ model["x"] + model["intercept"])
    assert "R²" in said


def test_thousands_of_levels(cli):
    table = pd.DataFrame({"id": [f"k{k}" for k in range(3000)], "y": rng.normal(size=3000)})
    table.to_csv("ids.csv", index=False)
    result = cli("solve", "ids.csv", "--include=id", "--problem=lasso", "--lambda=2")
    assert "of less effect" in result.stdout
    assert len(result.stdout.splitlines()) < 40


def test_a_target_in_its_own_file(fit, cli):
    expected = fit()
    TABLE[["price"]].to_csv("y.csv", index=False)
    assert fit("--target-file y.csv", TABLE.drop(columns="price"))["x"] == expected["x"]
    TABLE[["price"]][:-1].to_csv("y.csv", index=False)
    assert "199" in cli("solve", "train.csv", "--target-file", "y.csv", code=2).stderr


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("--cv 5 --problem svm", "--loss logistic"),
        ("--cv 5 --problem lasso --lambda 1 --plot p.png", "no --lambda"),
        ("--plot p.png", "--problem lasso"),
        ("--unpenalised area", "--problem lasso"),
        ("--weights town", "holds text"),
    ],
)
def test_options_that_do_not_go_together(cli, words, remedy):
    TABLE.to_csv("train.csv", index=False)
    result = cli("solve", "train.csv", "--text=encode", *words.split(), code=2)
    assert remedy in " ".join(result.stderr.split())
