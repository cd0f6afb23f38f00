"""What scikit-learn's users expect of an estimator, beyond its own checks."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import linear_model
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ihsbench as ib
from ihsbench import estimators as ours

rng = np.random.default_rng(0)
X = rng.normal(size=(240, 6))
ETA = X @ [3, 2, 0.5, 0.5, 0.5, 0]
Y, LABELS = ETA + rng.normal(size=240), np.where(rng.logistic(size=240) < ETA, "yes", "no")
COUNTS, GROUPS = rng.poisson(np.exp(ETA / 4)), np.arange(240) % 9


def test_weights_and_offsets_go_by_position_as_y_does():
    shuffled = pd.DataFrame({"y": COUNTS, "w": rng.random(240)}, rng.permutation(240))
    frame, y, w = pd.DataFrame(X), shuffled.y, shuffled.w
    expected = ours.SketchedGLM().fit(X, COUNTS, w.to_numpy(), w.to_numpy())
    model = ours.SketchedGLM().fit(frame, y, w, w)
    assert model.score(frame, y, w, w) == pytest.approx(expected.score(X, COUNTS, w, w))
    np.testing.assert_allclose(ib.solve(frame, y, weights=w).x, ib.solve(X, y, weights=w).x)


def test_a_splitter_sees_x_and_gets_its_groups():
    class ByYear(GroupKFold):
        def split(self, X, y=None, groups=None):
            return super().split(X, y, groups + np.sign(X[:, 0]))

    with sklearn.config_context(enable_metadata_routing=True):
        mine, theirs = (
            make_pipeline(StandardScaler(), model(cv=ByYear(3))).fit(X, Y, groups=GROUPS)[-1]
            for model in (ours.SketchedLassoCV, linear_model.LassoCV)
        )
    np.testing.assert_allclose(mine.mse_path_, theirs.mse_path_, rtol=1e-2)


@pytest.mark.parametrize(
    "model",
    [
        ours.SketchedLogisticRegression(0.3, l1_ratio=1),
        ours.SketchedLogisticRegressionCV(l1_ratio=1),
        ours.SketchedGLM("logistic", alpha=0.01, l1_ratio=1),
    ],
)
def test_select_from_model_keeps_the_nonzeros(model):
    selector = SelectFromModel(model).fit(X, 1 * (LABELS == "yes"))
    assert list(selector.get_support()) == list(selector.estimator_.coef_.ravel() != 0)


@pytest.mark.parametrize(
    ("chooser", "plain", "y", "scoring"),
    [
        (ours.SketchedRidgeCV, linear_model.Ridge(), Y, "neg_mean_absolute_error"),
        *(
            (
                ours.SketchedLogisticRegressionCV,
                linear_model.LogisticRegression(tol=1e-10),
                y,
                score,
            )
            for y, score in [
                (LABELS, "roc_auc"),
                (LABELS, "neg_log_loss"),
                (COUNTS % 3, "accuracy"),
            ]
        ),
    ],
)
def test_scoring_decides_as_in_a_grid_search(chooser, plain, y, scoring):
    key, values = ("alpha", [300.0, 10.0, 0.1]) if y is Y else ("C", [0.001, 0.1, 10.0])
    search = GridSearchCV(plain, {key: values}, scoring=scoring, cv=4).fit(X, y)
    model = chooser(**{f"{key}s": values}, scoring=scoring, cv=4).fit(X, y)
    means = search.cv_results_["mean_test_score"]
    np.testing.assert_allclose(model.scores_.mean(axis=1), means, rtol=1e-4)
    assert getattr(model, f"{key}_") == search.best_params_[key]


def test_a_class_that_a_fold_lacks_is_no_error():
    y = np.array(["maybe", *LABELS[1:]])
    for scoring in (None, "accuracy"):
        model = ours.SketchedLogisticRegressionCV(cv=4, scoring=scoring).fit(X, y)
        assert model.predict_proba(X).shape == (240, 3) and model.score(X, y) > 0.8


def test_a_class_with_no_weight_is_named():
    with pytest.raises(ValueError, match="class 'no' has no weight"):
        ours.SketchedLogisticRegression(class_weight="balanced").fit(X, LABELS, LABELS == "yes")


def test_a_fit_with_an_offset_needs_one_to_predict():
    model = ours.SketchedGLMCV(scoring="r2").fit(X, COUNTS, offset=np.full(240, 5.0))
    with pytest.raises(ValueError, match="offset"):
        model.predict(X)
    assert model.predict(X, offset=5).sum() == pytest.approx(COUNTS.sum())
    assert model.scores_.mean(axis=1).max() > 0.3
