"""Methods for min ½‖Ax − b‖² + h(x). A method yields steps, and knows nothing of x*."""

from ihsbench.solvers.api import lasso_path, solve, svm
from ihsbench.solvers.result import Result, Status

__all__ = ["Result", "Status", "lasso_path", "solve", "svm"]
