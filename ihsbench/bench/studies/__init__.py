"""Kinds of experiment. To add one, write a module with a `Study` and list it in `STUDIES`."""

from typing import TYPE_CHECKING

from ihsbench.registry import Registry

if TYPE_CHECKING:
    from ihsbench.bench.studies.study import Study

# The first is a config's default, and the report shows them in this order.
STUDIES: "Registry[Study]" = Registry(
    __name__,
    {
        "convergence": "convergence:STUDY",
        "sketch-error": "sketch_error:STUDY",
        "speed": "speed:STUDY",
        "first-call": "first_call:STUDY",
        "shortcuts": "shortcuts:STUDY",
        "crossover": "crossover:STUDY",
        "sparsity": "sparsity:STUDY",
        "theorem": "theorem:STUDY",
        "scaling": "scaling:STUDY",
    },
)
