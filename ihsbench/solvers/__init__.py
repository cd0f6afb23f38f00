"""Solvers for min loss(Ax + c, b) + h(x). The gradient is exact; the Hessian is whatever is cheap.

| read          | for                                                                       |
|---------------|---------------------------------------------------------------------------|
| `objective`   | what is minimised: the data, the loss and the regulariser                 |
| `plan`        | why a problem gets its solver; `costs` has every figure behind that       |
| `driver`      | running a plan, and handing over from one stage to the next               |
| `newton`      | the one Newton loop; `sources` and `ihs` have its exact and sketched H    |
| `stopping`    | when a solve has converged; `drift` tells when none can                   |
| `working_set` | solving on the columns in use                                             |
| `path`        | a batch of fits along falling λ: folds and classes, or one fit            |
| `together`    | certifying a batch of least-squares fits                                  |

To add a solver, write a `Solver`, list it in `plan.SOLVERS`, and name it in `METHODS`.
"""

DEFAULT_TOL = 1e-10
DEFAULT_MAX_ITER = 200

BY_PATH, IN_GRAM = "working set by passes", "working set in AᵀA"
CONJUGATE, PROXIMAL, ROW_SYSTEM = "conjugate gradients", "proximal gradient", "n × n system"
GRAM, QR, ONE_SKETCH = "Newton on AᵀA", "Newton on QR", "Newton on one sketch"
PLAIN_IHS, SAFE_IHS, ONE_PASS = "IHS", "IHS with a line search", "sketch-and-solve"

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
