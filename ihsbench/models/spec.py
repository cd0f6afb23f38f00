"""A problem as a config or the command line names it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

import ihsbench as problems
from ihsbench.datasets.yaml_file import read_mapping
from ihsbench.errors import InputError, number, unknown
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import Separable
from ihsbench.validation import check_keys, explain

# Each kind's keys. Of those joined by "|", exactly one must be given; those ending in "?" are optional.
KEYS = {
    "least-squares": (),
    "lasso": ("lambda|lambda_fraction", "positive?"),
    "ridge": ("lambda", "positive?"),
    "elastic-net": ("l1|lambda_fraction", "l2", "positive?"),
    "l1-ball": ("radius",),
    "l2-ball": ("radius",),
    "box": ("lower?", "upper?"),
    "nnls": (),
    "simplex": (),
    "polytope": ("c?", "h?", "e?", "f?"),
    "svm": ("c?",),
}
ALIASES = {"ols": "least-squares", "ls": "least-squares", "l1": "lasso", "l2": "ridge", "enet": "elastic-net"}


def kind_named(name: object) -> str:
    squeezed = "".join(filter(str.isalnum, str(name).lower()))
    for kind in KEYS:
        if squeezed == kind.replace("-", "") or ALIASES.get(squeezed) == kind:
            return kind
    raise unknown("kind of problem", name, KEYS)


class ProblemSpec(BaseModel):
    model_config = ConfigDict(frozen=True)

    kind: str
    lam: float | None = Field(None, alias="lambda")
    lambda_fraction: float | None = None
    l1: float | None = None
    l2: float | None = None
    radius: float | None = None
    positive: bool | None = None
    lower: float | list[float] | None = None
    upper: float | list[float] | None = None
    c: float | list[float] | list[list[float]] | None = None
    h: float | list[float] | None = None
    e: list[float] | list[list[float]] | None = None
    f: float | list[float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        given = dict(given) if isinstance(given, dict) else {"kind": given}
        kind = given["kind"] = kind_named(given.get("kind", "lasso"))
        check_keys(given, ["kind", *_allowed(kind)])
        for entry in KEYS[kind]:
            if not entry.endswith("?") and sum(given.get(key) is not None for key in entry.split("|")) != 1:
                raise InputError(f"{kind} needs {'exactly one of ' * ('|' in entry)}{entry.replace('|', ' and ')}")
        return given

    @model_validator(mode="after")
    def _check_values(self) -> "ProblemSpec":
        if self.kind == "svm":
            number("C", self.svm_c, strict=True)
        if isinstance(statement := self.statement(), problems.Polytope):
            statement.project(np.zeros(statement.columns))  # raises if it is infeasible
        return self

    @property
    def svm_c(self) -> Any:
        return 1.0 if self.c is None else self.c

    def statement(self) -> Statement:
        """The penalty or constraint. For an SVM it is that of the dual."""
        values: Any = self
        positive, relative = bool(self.positive), self.lambda_fraction is not None
        weight: Any = next((w for w in (self.lambda_fraction, self.lam, self.l1) if w is not None), None)
        builders: dict[str, Callable[[], Statement]] = {
            "least-squares": Separable,
            "lasso": lambda: problems.L1(weight, relative=relative, positive=positive),
            "ridge": lambda: problems.L2(weight, positive=positive),
            "elastic-net": lambda: problems.ElasticNet(weight, values.l2, relative=relative, positive=positive),
            "l1-ball": lambda: problems.L1Ball(values.radius),
            "l2-ball": lambda: problems.L2Ball(values.radius),
            "box": lambda: problems.Box(self.lower, self.upper),
            "nnls": lambda: problems.Box(0.0),
            "simplex": problems.Simplex,
            "polytope": lambda: problems.Polytope(self.c, self.h, self.e, self.f),
            "svm": problems.Simplex,
        }
        return builders[self.kind]()


def from_options(options: dict[str, Any], constraints: Path | None) -> ProblemSpec:
    """From the command line's flags, and perhaps a file of further keys."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        filed = read_mapping(constraints) if constraints else {}
    except InputError as error:
        raise InputError(f"{constraints}: {error}") from None
    kind = given["kind"] = kind_named(given.get("kind") or filed.get("kind", "least-squares"))
    for key in given.keys() - {"kind", *_allowed(kind)}:
        takers = " or ".join(other for other in KEYS if key in _allowed(other))
        raise InputError(
            f"--{key.replace('_', '-')} does not apply to {kind}. Add --problem {takers}, or leave it out."
        )
    try:
        return ProblemSpec.model_validate(filed | given)
    except ValidationError as error:
        hint = " Give them in a file, with --constraints." if kind == "polytope" and not constraints else ""
        raise InputError(f"{explain(error)}.{hint} See 'ihsbench solve --help'.") from None


def _allowed(kind: str) -> list[str]:
    return [key for entry in KEYS[kind] for key in entry.rstrip("?").split("|")]
