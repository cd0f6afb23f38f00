"""Methods for min ½‖Ax − b‖² + h(x). To add one, write a module and list it in `METHODS`."""

from typing import Any

from ihsbench.registry import Registry

METHODS: "Registry[Any]" = Registry(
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
