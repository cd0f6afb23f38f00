"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there."""

from ihsbench.estimators.cross_validated import (
    SketchedElasticNetCV,
    SketchedLassoCV,
    SketchedRidgeCV,
)
from ihsbench.estimators.generalised import (
    SketchedGLM,
    SketchedGLMCV,
    SketchedLogisticRegression,
    SketchedLogisticRegressionCV,
)
from ihsbench.estimators.linear import (
    SketchedElasticNet,
    SketchedLasso,
    SketchedLinearRegression,
    SketchedRidge,
)

__all__ = [
    "SketchedElasticNet",
    "SketchedElasticNetCV",
    "SketchedGLM",
    "SketchedGLMCV",
    "SketchedLasso",
    "SketchedLassoCV",
    "SketchedLinearRegression",
    "SketchedLogisticRegression",
    "SketchedLogisticRegressionCV",
    "SketchedRidge",
    "SketchedRidgeCV",
]
