"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there.

These differences from scikit-learn are on purpose:

- `method` takes the place of `solver`, `precompute`, `selection` and `n_jobs`.
- There is no `copy_X` or `check_input`: X is never copied or changed, and is always checked.
- Coefficients are float64, since float32 cannot hold the promised digits.
- `tol` is the relative prediction error, and `n_iter_` counts our iterations.
- `alpha=0` is least squares, with no warning.
- There is no `rank_`, `singular_` or `path`; see `ihsbench.lasso_path`.
"""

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
