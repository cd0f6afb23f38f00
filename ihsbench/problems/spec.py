"""A problem as a config or the command line names it."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ihsbench.config_files import check_keys, explain
from ihsbench.errors import InputError, unknown
from ihsbench.problems import KINDS
from ihsbench.problems.base import Statement
from ihsbench.problems.polytope import Polytope


def kind_named(name: object) -> str:
    """The key of `KINDS` that `name` stands for, whatever its case and punctuation."""
    squeezed = "".join(filter(str.isalnum, str(name).lower()))
    for kind in KINDS:
        if squeezed == kind.replace("-", ""):
            return kind
    raise unknown("kind of problem", name, KINDS)


class ProblemSpec(BaseModel):
    """A kind, and the values of its keys."""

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
    def _check_keys(cls, given: object) -> dict[str, object]:
        """A bare word is a kind, and a config that gives no kind means lasso."""
        values = dict(given) if isinstance(given, dict) else {"kind": given}
        kind = kind_named(values.get("kind", "lasso"))
        check_keys(values, ["kind", *KINDS[kind].keys])
        for keys in KINDS[kind].choices:
            if sum(values.get(key) is not None for key in keys) != 1:
                wanted = f"exactly one of {' and '.join(keys)}" if len(keys) > 1 else keys[0]
                raise InputError(f"{kind} needs {wanted}")
        return values | {"kind": kind}

    @model_validator(mode="after")
    def _check_values(self) -> "ProblemSpec":
        statement = self.statement()
        if isinstance(statement, Polytope):
            statement.project(np.zeros(statement.columns))  # raises if it is infeasible
        return self

    def statement(self) -> Statement:
        """The penalty or constraint."""
        return KINDS[self.kind].build(self.model_dump(by_alias=True, exclude_none=True))


def from_flags(flags: Mapping[str, object], filed: Mapping[str, object]) -> ProblemSpec:
    """From the command line's flags, which win over the keys in its file of constraints."""
    given = {key: value for key, value in flags.items() if value is not None}
    kind = kind_named(given.pop("kind", None) or filed.get("kind", "least-squares"))
    for key in given:
        if key not in KINDS[kind].keys:
            raise _misplaced(key, kind)
    try:
        return ProblemSpec.model_validate({**filed, **given, "kind": kind})
    except ValidationError as error:
        unfiled = kind == "polytope" and not filed
        hint = " Give them in a file, with --constraints." if unfiled else ""
        raise InputError(f"{explain(error)}.{hint} See 'ihsbench solve --help'.") from None


def _misplaced(key: str, kind: str) -> InputError:
    flag = f"--{key.replace('_', '-')}"
    takers = " or ".join(other for other, about in KINDS.items() if key in about.keys)
    return InputError(f"{flag} does not apply to {kind}. Add --problem {takers}, or leave it out.")
