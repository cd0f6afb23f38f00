"""Random projections.

To add a family, write one module with a subclass of `base.Sketch` that has a `multiply` method,
and list it in `FAMILIES`.
"""

from typing import TYPE_CHECKING

from ihsbench.registry import Registry

if TYPE_CHECKING:
    from ihsbench.sketches.base import Sketch

FAMILIES: "Registry[type[Sketch]]" = Registry(
    __name__,
    {
        "countsketch": "sjlt:CountSketch",
        "sjlt": "sjlt:SJLT",
        "srht": "srht:SRHT",
        "gaussian": "gaussian:Gaussian",
    },
)
