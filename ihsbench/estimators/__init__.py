"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there."""

from ihsbench.estimators.linear import (
    SketchedElasticNet,
    SketchedLasso,
    SketchedLinearRegression,
    SketchedRidge,
)

__all__ = ["SketchedElasticNet", "SketchedLasso", "SketchedLinearRegression", "SketchedRidge"]
