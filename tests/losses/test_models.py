"""The generalised estimators and commands, against scikit-learn, statsmodels and glum."""

import json
from pathlib import Path

import glum
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from any_sklearn import logistic_regression
from hard_problems import POWERS, drawn
from sklearn import linear_model, metrics
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score

from ihsbench.estimators import (
    SketchedGLM,
    SketchedGLMCV,
    SketchedLogisticRegression,
    SketchedLogisticRegressionCV,
)
from ihsbench.models.splits import stratified

N = 500
rng = np.random.default_rng(0)
X = rng.standard_normal((N, 4)) * [1, 1, 30, 1] + [0, 0, 2000, 0]
WEIGHTS, EXPOSURE = rng.integers(1, 4, N), rng.uniform(0.2, 2, N)
ETA = (X - X.mean(axis=0)) @ [0.7, -0.4, 0.01, 0]
TARGETS = {loss: drawn(rng, loss, ETA + np.log(EXPOSURE)) for loss in POWERS}
LABELS = {
    2: np.where(TARGETS["logistic"], "yes", "no"),
    3: np.array(["=a", "b", "c"])[(np.outer(ETA, [1, 0, -1]) + rng.gumbel(size=(N, 3))).argmax(1)],
}
LOG = sm.families.links.Log()
FAMILIES = {
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "tweedie:1.5": sm.families.Tweedie(LOG, 1.5),
}


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("classes", LABELS)
def test_logistic_regression(classes, l1_ratio, class_weight):
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), LABELS[classes]
    options = {"C": 0.05, "l1_ratio": l1_ratio, "class_weight": class_weight}
    ours = SketchedLogisticRegression(**options).fit(Z, y, WEIGHTS)
    solver = "saga" if l1_ratio else "newton-cholesky"
    if class_weight:  # Before 1.7, scikit-learn balanced the rows and not their weights.
        totals = pd.Series(WEIGHTS).groupby(y).sum()
        options["class_weight"] = dict(totals.mean() / totals)
    theirs = logistic_regression(solver=solver, tol=1e-11, max_iter=10**4, **options)
    theirs.fit(Z, y, WEIGHTS)
    for name in ("coef_", "intercept_"):
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), atol=1e-7, strict=True
        )
    np.testing.assert_allclose(ours.predict_log_proba(Z), theirs.predict_log_proba(Z), atol=1e-6)
    assert np.array_equal(ours.predict(Z), theirs.predict(Z))
    cold = ours.n_iter_
    assert ours.set_params(warm_start=True).fit(Z, y, WEIGHTS).n_iter_ < cold


@pytest.mark.parametrize("loss", ["poisson", "gamma", "tweedie:1.5"])
def test_a_glm(loss):
    y, power, offset = TARGETS[loss], POWERS[loss], np.log(EXPOSURE)
    ours = SketchedGLM(loss, alpha=0.1).fit(X, y, WEIGHTS)
    theirs = linear_model.TweedieRegressor(
        power=power, alpha=0.1, solver="newton-cholesky", tol=1e-11
    )
    np.testing.assert_allclose(ours.predict(X), theirs.fit(X, y, WEIGHTS).predict(X), rtol=1e-7)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    options = {"alpha": 0.05, "l1_ratio": 0.7}
    ours = SketchedGLM(loss, **options).fit(X, y, WEIGHTS, offset=offset)
    family = glum.TweedieDistribution(power)
    theirs = glum.GeneralizedLinearRegressor(
        family=family, link="log", gradient_tol=1e-9, **options
    )
    theirs.fit(X, y, WEIGHTS, offset=offset)
    np.testing.assert_allclose(ours.predict(X, offset), theirs.predict(X, offset=offset), rtol=1e-6)


@pytest.mark.parametrize("classes", LABELS)
def test_the_held_out_log_loss_is_that_of_refits(classes):
    y = LABELS[classes]
    model = SketchedLogisticRegressionCV(Cs=[1e-3, 0.1, 10], l1_ratio=[0, 1], cv=3).fit(X, y)
    for ratio, path in zip([0, 1], model.log_loss_path_, strict=True):
        for C, losses in zip(model.Cs_, path, strict=True):
            refit = SketchedLogisticRegression(C, l1_ratio=ratio)
            expected = -cross_val_score(refit, X, y, cv=3, scoring="neg_log_loss")
            np.testing.assert_allclose(losses, expected, rtol=1e-4)
    best = SketchedLogisticRegression(model.C_, l1_ratio=model.l1_ratio_).fit(X, y)
    np.testing.assert_allclose(model.coef_, best.coef_, atol=1e-8)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_held_out_deviance_is_that_of_refits(l1_ratio):
    y, offset = TARGETS["poisson"], np.log(EXPOSURE)
    model = SketchedGLMCV(alphas=6, l1_ratio=l1_ratio, cv=3).fit(X, y, WEIGHTS, offset=offset)
    for k, (train, test) in enumerate(KFold(3).split(X)):
        for alpha, found in zip(model.alphas_, model.deviance_path_[:, k], strict=True):
            refit = SketchedGLM(alpha=alpha, l1_ratio=l1_ratio)
            refit.fit(X[train], y[train], WEIGHTS[train], offset[train])
            means = refit.predict(X[test], offset[test])
            expected = metrics.mean_poisson_deviance(y[test], means, sample_weight=WEIGHTS[test])
            assert found == pytest.approx(expected, rel=1e-4)


def test_stratified_folds_have_scikit_learns_sizes():
    y = np.sort(rng.integers(3, size=103))
    for ours, (_, theirs) in zip(stratified(y, 4), StratifiedKFold(4).split(y, y), strict=True):
        assert np.array_equal(ours.test, theirs)


def table(y):
    frame = pd.DataFrame(X, columns=list("abcd")).assign(w=WEIGHTS, o=np.log(EXPOSURE), y=y)
    frame.to_csv("t.csv", index=False)
    return frame


@pytest.mark.parametrize("loss", POWERS)
def test_standard_errors_and_means(cli, loss):
    y = table(TARGETS[loss]).y
    cli(
        "solve",
        "t.csv",
        "--loss",
        loss,
        "--intercept",
        "--weights",
        "w",
        "--offset",
        "o",
        "--out",
        "m.json",
    )
    model = sm.GLM(y, sm.add_constant(X), FAMILIES[loss], np.log(EXPOSURE), var_weights=WEIGHTS)
    theirs, ours = model.fit(tol=1e-13), json.loads(Path("m.json").read_text())
    np.testing.assert_allclose([ours["intercept"], *ours["x"]], theirs.params, atol=1e-6)
    errors = [ours["intercept_standard_error"], *ours["standard_errors"]]
    np.testing.assert_allclose(errors, theirs.bse, rtol=1e-6)
    assert ours["deviance_explained"] == pytest.approx(1 - theirs.deviance / theirs.null_deviance)
    assert "deviance explained" in cli("predict", "m.json", "t.csv", "--out", "p.csv").stderr
    np.testing.assert_allclose(pd.read_csv("p.csv").iloc[:, -1], theirs.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize("classes", LABELS)
def test_from_labels_to_labels(cli, classes):
    y, loss = table(LABELS[classes]).y, "logistic" if classes == 2 else "multinomial"
    words = "solve", "t.csv", "--loss", loss, "--intercept", "--drop", "w", "--drop", "o"
    shown = cli(*words, "--out", "m.json").stdout
    theirs = linear_model.LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12)
    Z = X - X.mean(axis=0)
    chances = theirs.fit(Z, y).predict_proba(Z)
    facts = f"log loss {metrics.log_loss(y, chances):.6g}, accuracy {theirs.score(Z, y):.2%}"
    assert facts in shown and f"commonest class gets {y.value_counts(True).max():.2%}" in shown
    assert facts in cli("predict", "m.json", "t.csv", "--out", "p.csv").stderr
    found = pd.read_csv("p.csv")
    assert list(found) == ["prediction", *(f"probability_{label}" for label in theirs.classes_)]
    assert list(found.prediction.str.lstrip("'")) == list(theirs.predict(Z))
    assert not found.prediction.str.startswith("=").any()
    np.testing.assert_allclose(found.iloc[:, 1:], chances, atol=1e-7)


def test_the_standard_errors_of_several_classes(cli):
    codes = pd.factorize(table(LABELS[3]).y, sort=True)[0]
    words = "--loss", "multinomial", "--intercept", "--drop", "w", "--drop", "o", "--json"
    ours = json.loads(cli("solve", "t.csv", *words).stdout)
    covariance = sm.MNLogit(codes, sm.add_constant(X)).fit(disp=False, tol=1e-13).cov_params()
    centring = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(5))
    expected = np.sqrt(np.diag(centring @ covariance @ centring.T)).reshape(3, 5).T
    errors = [ours["intercept_standard_error"], *ours["standard_errors"]]
    np.testing.assert_allclose(errors, expected, rtol=1e-5)


def test_cross_validating_sorted_classes(cli):
    table(LABELS[3]).sort_values("y").to_csv("t.csv", index=False)
    words = "--problem", "lasso", "--cv", 2, "--scale", "--intercept", "--plot", "cv.png"
    shown = cli("solve", "t.csv", "--loss", "multinomial", *words).stdout
    assert 0.8 < float(shown.split("held-out log loss ")[1].split()[0]) < 1.05
    assert Path("cv.png").exists()


@pytest.mark.parametrize(
    ("y", "words", "code", "message"),
    [
        (TARGETS["logistic"], "", 0, "use --loss logistic"),
        (TARGETS["poisson"], "", 0, "use --loss poisson"),
        (np.r_[1, 1, -2, np.ones(N - 3)], "--loss poisson", 2, "line 4 has -2"),
        (np.arange(N) // 2, "--loss logistic", 2, "line 6 has a third"),
        (LABELS[3], "--loss poisson", 2, "--loss multinomial"),
        (TARGETS["poisson"], "--exposure w", 2, "needs a log link"),
        (TARGETS["poisson"], "--loss poisson --exposure o", 2, "'o' must be above zero, but line"),
        (X[:, 1] > 0, "--loss logistic --keep b", 1, "coefficients of 'b' grow"),
    ],
)
def test_what_the_command_says(cli, y, words, code, message):
    table(y)
    assert message in " ".join(cli("solve", "t.csv", *words.split(), code=code).stderr.split())


def test_a_measurement_gets_no_note(cli):
    table(TARGETS["gamma"])
    assert "--loss" not in cli("solve", "t.csv").stderr


def test_a_baseline_with_no_counts_is_named(cli):
    pd.DataFrame({"g": list("abc") * 5, "y": [0, 1, 2] * 5}).to_csv("t.csv", index=False)
    said = cli("solve", "t.csv", "--loss=poisson", "--text=encode", "--intercept", code=1).stderr
    assert "coefficients of 'g=a' grow" in " ".join(said.split())


def test_an_exposure_may_be_a_weight_too_and_zero_in_new_rows(cli):
    Path("t.csv").write_text("x,years,claims\n1,1,1\n1,2,6\n")
    cli("solve", "t.csv", "--loss=poisson", "--exposure=years", "--weights=years", "--out=m.json")
    Path("n.csv").write_text("x,years\n1,5\n1,0\n")
    shown = cli("predict", "m.json", "n.csv").stdout.split()
    assert list(map(float, shown[1:])) == pytest.approx([13, 0])


@pytest.mark.parametrize("labels", [["no", "yes", "maybe"], [0, 1, -1]])
def test_new_labels_are_counted_and_one_class_explains_nothing(cli, labels):
    table(np.take(labels, TARGETS["logistic"].astype(int)))
    cli("solve", "t.csv", "--loss=logistic", "--intercept", "--out=m.json")
    table(np.resize(labels[::2], N))
    said = cli("predict", "m.json", "t.csv").stderr
    assert "explained undefined" in said and "250 more have a label" in said
