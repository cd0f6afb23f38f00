"""Penalties and constraints: each has a value, an exact quadratic step and an optimality test.

To add one, write a module and list it in `KINDS`, under its name in configs and commands.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any


@dataclass(frozen=True)
class Kind:
    """How a problem is made from the keys of a config, or from the flags of those names."""

    home: str  # "module:callable" in this package
    needs: tuple[str, ...] = ()  # its positional arguments; "a|b" takes exactly one of the two
    takes: tuple[str, ...] = ()  # its optional keywords
    scalable: bool = True  # whether it still means the same once the columns are scaled
    is_constraint: bool = False  # If it is nothing more, a table too is solved as it is posed.

    @property
    def choices(self) -> list[list[str]]:
        """For each positional argument, the keys that can give it."""
        return [choice.split("|") for choice in self.needs]

    @property
    def keys(self) -> list[str]:
        return [*chain(*self.choices), *(name.lower() for name in self.takes)]

    def build(self, given: Mapping[str, Any]) -> Any:
        """The problem's `Statement`. For a lasso, {"lambda": 1} gives L1(1)."""
        positional = [given[key] for key in chain(*self.choices) if key in given]
        keywords = {name: given[name.lower()] for name in self.takes if name.lower() in given}
        if "lambda_fraction" in given:
            keywords["relative"] = True
        return pkgutil.resolve_name(f"{__name__}.{self.home}")(*positional, **keywords)


_BOUNDS = ("positive", "lower", "upper")
KINDS = {
    "least-squares": Kind("separable:Separable"),
    "lasso": Kind("separable:L1", ("lambda|lambda_fraction",), _BOUNDS),
    "ridge": Kind("separable:L2", ("lambda",), _BOUNDS),
    "elastic-net": Kind("separable:ElasticNet", ("l1|lambda_fraction", "l2"), _BOUNDS),
    "l1-ball": Kind("budget:L1Ball", ("radius",), is_constraint=True),
    "l2-ball": Kind("l2_ball:L2Ball", ("radius",), is_constraint=True),
    "box": Kind("separable:Box", takes=("lower", "upper"), scalable=False, is_constraint=True),
    "nnls": Kind("separable:non_negative", is_constraint=True),
    "simplex": Kind("budget:Simplex", scalable=False, is_constraint=True),
    "polytope": Kind(
        "polytope:Polytope", takes=("C", "h", "E", "f"), scalable=False, is_constraint=True
    ),
    "svm": Kind("svm:SVM", takes=("C",)),
}
