"""`cv.glmnet`, in a process of R that is given its data and its libraries off the clock."""

import shutil
import subprocess
import tempfile
import weakref
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.errors import Failure, Skipped
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

FAMILIES = {
    "squared": "gaussian",
    "logistic": "binomial",
    "poisson": "poisson",
    "multinomial": "multinomial",
}
SCRIPT = Path(__file__).with_suffix(".R")


@cache
def is_installed() -> bool:
    """Whether the Rscript on the PATH has glmnet."""
    check = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'glmnet')))"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def choosing_forms(data: Data, problem: Separable) -> Forms:
    """With each algorithm for the loss. A dense A that is mostly zeros is also tried as sparse."""
    if problem.bounded:
        raise Skipped("glmnet is raced with no bound")
    layouts = {"by columns": data.by_columns()}
    if not sp.issparse(data.A) and 3 * np.count_nonzero(data.A) < data.A.size:
        layouts["sparse"] = data._replace(A=sp.csc_matrix(data.A))
    algorithms = ["Newton", "modified.Newton"] if data.loss.classifies else ["Newton"]
    for layout, laid_out in layouts.items():
        session = _Session(laid_out)
        for algorithm in ["covariance", "naive"] if data.loss.quadratic else algorithms:
            yield f"{layout}, {algorithm}", partial(session.solve, algorithm)


class _Session:
    def __init__(self, data: Data) -> None:
        self._folder = tempfile.TemporaryDirectory()
        A, self._answer = data.A, Path(self._folder.name, "answer")
        arrays = {"b": data.b, "lambdas": data.lambdas / len(data.b), "folds": data.owners + 1}
        arrays |= {} if data.offset is None else {"offset": data.offset}
        arrays |= (
            {"data": A.data, "indices": A.indices, "indptr": A.indptr}
            if sp.issparse(A)
            else {"data": A.T}
        )
        for name, values in arrays.items():
            np.asarray(values, float).tofile(Path(self._folder.name, name))
        words = [self._folder.name, FAMILIES[data.loss.name], str(data.intercept)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._r = subprocess.Popen(["Rscript", SCRIPT, *words], text=True, **pipes)  # type: ignore[call-overload]
        weakref.finalize(self, self._r.communicate)
        self._wait_for("ready")

    def _wait_for(self, word: str) -> None:
        if self._r.stdout.readline().strip() != word:
            raise Failure("glmnet failed, with the message that R has printed")

    def solve(self, algorithm: str, tol: float) -> Array:
        """The loosest tolerance, of 0.1, stands for its default threshold."""
        print(1e-5 * tol**2, algorithm, file=self._r.stdin, flush=True)
        self._wait_for("done")
        return np.fromfile(self._answer)
