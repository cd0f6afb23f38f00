"""Methods for min ½‖Ax − b‖² + h(x). To add one, write a module and list it in `METHODS`."""

from typing import TYPE_CHECKING

from ihsbench.registry import Registry

if TYPE_CHECKING:
    from ihsbench.solvers.steps import Method

DEFAULT_TOL = 1e-10
DEFAULT_MAX_ITER = 200

METHODS: "Registry[Method]" = Registry(
    "method",
    __name__,
    {
        "auto": "auto:auto",
        "exact": "exact:exact",
        "ihs": "ihs:plain",
        "ihs-safe": "ihs:safe",
        "ihs-fixed": "fixed:fixed",
        "sketch-and-solve": "one_pass:sketch_and_solve",
    },
)
