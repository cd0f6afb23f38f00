"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there."""

from ihsbench.estimators.cross_validated import (
    SketchedElasticNetCV,
    SketchedLassoCV,
    SketchedRidgeCV,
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
    "SketchedLasso",
    "SketchedLassoCV",
    "SketchedLinearRegression",
    "SketchedRidge",
    "SketchedRidgeCV",
]
