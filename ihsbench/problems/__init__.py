"""Penalties and constraints: each has a value, an exact quadratic step and an optimality test.

To add one, write a module and list it in `KINDS`, under its name in configs and commands.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """How a problem is made from the keys of a config, or from the flags of those names."""

    home: str  # "module:callable" in this package
    needs: tuple[str, ...] = ()  # its positional arguments; "a|b" takes exactly one of the two
    takes: tuple[str, ...] = ()  # its optional keywords
    aliases: tuple[str, ...] = ()
    scalable: bool = True  # whether it still means the same once the columns are scaled

    @property
    def keys(self) -> list[str]:
        needed = [key for choice in self.needs for key in choice.split("|")]
        return needed + [name.lower() for name in self.takes]


KINDS = {
    "least-squares": Kind("separable:Separable", aliases=("ols", "ls")),
    "lasso": Kind("separable:L1", ("lambda|lambda_fraction",), ("positive",), ("l1",)),
    "ridge": Kind("separable:L2", ("lambda",), ("positive",), ("l2",)),
    "elastic-net": Kind(
        "separable:ElasticNet", ("l1|lambda_fraction", "l2"), ("positive",), ("enet",)
    ),
    "l1-ball": Kind("budget:L1Ball", ("radius",)),
    "l2-ball": Kind("l2_ball:L2Ball", ("radius",)),
    "box": Kind("separable:Box", takes=("lower", "upper"), scalable=False),
    "nnls": Kind("separable:non_negative"),
    "simplex": Kind("budget:Simplex", scalable=False),
    "polytope": Kind("polytope:Polytope", takes=("C", "h", "E", "f"), scalable=False),
    "svm": Kind("svm:SVM", takes=("C",)),
}
