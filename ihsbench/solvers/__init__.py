"""Solvers for min loss(Ax + c, b) + h(x). The gradient is exact; the Hessian is whatever is cheap.

| read        | for                                                                    |
|-------------|------------------------------------------------------------------------|
| `objective` | what is minimised: the data, the loss and the regulariser              |
| `plan`      | why a problem gets its solver; `costs` has every figure behind that    |
| `driver`    | running a plan, and handing over from one stage to the next            |
| `newton`    | the one Newton loop, and its exact Hessians; `ihs` has the sketched ones |
| `stopping`  | when a solve has converged; `drift` tells when none can                |
| `path`      | many λ and many folds at once                                          |

To add a solver, write a `Solver`, list it in `SOLVERS`, and name it under its methods in `METHODS`.
To add a loss, see `ihsbench.losses`.
"""

from typing import TYPE_CHECKING

from ihsbench.registry import Registry

if TYPE_CHECKING:
    from ihsbench.solvers.solver import Solver

DEFAULT_TOL = 1e-10
DEFAULT_MAX_ITER = 200

BY_PATH, IN_GRAM = "working set by passes", "working set in AᵀA"
CONJUGATE, PROXIMAL, ROW_SYSTEM = "conjugate gradients", "proximal gradient", "n × n system"
GRAM, QR, ONE_SKETCH = "Newton on AᵀA", "Newton on QR", "Newton on one sketch"
PLAIN_IHS, SAFE_IHS, ONE_PASS = "IHS", "IHS with a line search", "sketch-and-solve"

SOLVERS: "Registry[Solver]" = Registry(
    __name__,
    {
        BY_PATH: "searches:by_path",
        IN_GRAM: "searches:in_gram",
        CONJUGATE: "conjugate:conjugate_gradients",
        PROXIMAL: "proximal:proximal_gradient",
        ROW_SYSTEM: "wide:row_system",
        GRAM: "newton:on_gram",
        QR: "newton:on_qr",
        ONE_SKETCH: "ihs:fixed",
        PLAIN_IHS: "ihs:plain",
        SAFE_IHS: "ihs:safe",
        ONE_PASS: "ihs:sketch_and_solve",
    },
)

# The solvers that each method may choose among. Of two that cost the same, the first is chosen.
_EXACT = (BY_PATH, IN_GRAM, CONJUGATE, PROXIMAL, ROW_SYSTEM, GRAM, QR)
METHODS = {
    "auto": (*_EXACT, ONE_SKETCH),
    "exact": _EXACT,
    "ihs": (PLAIN_IHS,),
    "ihs-safe": (SAFE_IHS,),
    "ihs-fixed": (ONE_SKETCH,),
    "sketch-and-solve": (ONE_PASS,),
}
