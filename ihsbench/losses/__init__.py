"""Losses: what it costs to fit a row by η = aᵀx + c + offset when its target is b.

To add one, write a module with a subclass of `curved.Curved` and `family.Family`, as `logistic` is,
and list it in `LOSSES`. Its value, slope and curvature go in cpp/losses.h. Every solver that is not
`quadratic_only` then takes it.
"""

from typing import TYPE_CHECKING

from ihsbench.registry import Registry

if TYPE_CHECKING:
    from ihsbench.losses.family import Family

LOSSES: "Registry[Family]" = Registry(
    __name__,
    {
        "squared": "squared:SQUARED",
        "logistic": "logistic:LOGISTIC",
        "poisson": "tweedie:POISSON",
        "gamma": "tweedie:GAMMA",
        "multinomial": "multinomial:MULTINOMIAL",
    },
)
