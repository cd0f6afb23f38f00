"""Iterative Hessian sketching for tall constrained least squares, and a benchmark of it.

The names in ``__all__`` and the module ``ihsbench.estimators`` are the public interface. They are
imported on first use, so that the command line starts quickly.
"""

import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401 (these cannot be loaded once the main thread has ended)
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ihsbench.errors import ConvergenceWarning, DatasetUnavailable, DataWarning, InputError
from ihsbench.kernels import ulimit as _ulimit

if TYPE_CHECKING:
    from ihsbench.bench.report.reading import read_results
    from ihsbench.datasets.sources import load
    from ihsbench.losses.tweedie import Tweedie
    from ihsbench.models.path import lasso_path
    from ihsbench.problems.budget import L1Ball, Simplex
    from ihsbench.problems.l2_ball import L2Ball
    from ihsbench.problems.polytope import Polytope
    from ihsbench.problems.separable import L1, L2, Box, ElasticNet
    from ihsbench.sketches.api import sketch
    from ihsbench.solvers.api import solve, svm
    from ihsbench.solvers.result import Result, Status
    from ihsbench.tabular.model import Model, fit

_ulimit.spare_address_space()

__version__ = "0.1.0"
__all__ = [
    "L1",
    "L2",
    "Box",
    "ConvergenceWarning",
    "DataWarning",
    "DatasetUnavailable",
    "ElasticNet",
    "InputError",
    "L1Ball",
    "L2Ball",
    "Model",
    "Polytope",
    "Result",
    "Simplex",
    "Status",
    "Tweedie",
    "fit",
    "lasso_path",
    "load",
    "read_results",
    "sketch",
    "solve",
    "svm",
]

_HOMES = {
    "bench.report.reading": ("read_results",),
    "datasets.sources": ("load",),
    "losses.tweedie": ("Tweedie",),
    "models.path": ("lasso_path",),
    "problems.budget": ("L1Ball", "Simplex"),
    "problems.l2_ball": ("L2Ball",),
    "problems.polytope": ("Polytope",),
    "problems.separable": ("L1", "L2", "Box", "ElasticNet"),
    "sketches.api": ("sketch",),
    "solvers.api": ("solve", "svm"),
    "solvers.result": ("Result", "Status"),
    "tabular.model": ("Model", "fit"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"ihsbench.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'ihsbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
