"""Types for a config's values, which accept them as people write them, and sweeps over them."""

import json
import math
import re
from collections.abc import Collection, Mapping
from itertools import product
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from ihsbench.errors import InputError

NONE = "none"  # also stands in the results for an axis that does not apply, whose γ is then 0
LARGEST_SWEEP = 1000


def listed(value: Any) -> list[Any]:
    """One value may stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def swept(given: Any, whole: Collection[str] = ()) -> list[Any]:
    """A mapping for each combination of the values in its lists, but those of the `whole` keys."""
    if not isinstance(given, dict):
        return [given]
    choices = {key: [value] if key in whole else listed(value) for key, value in given.items()}
    if not 0 < math.prod(map(len, choices.values())) <= LARGEST_SWEEP:
        raise InputError(f"a sweep must have from 1 to {LARGEST_SWEEP:,} combinations of values")
    return [dict(zip(given, values, strict=True)) for values in product(*choices.values())]


def written(value: Any) -> str:
    """A parameter's value, spelt one way: 2 and 2.0 are the same."""
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def with_parameters(name: str, parameters: Mapping[str, Any]) -> str:
    """How the results name one member of a sweep, as in lab:sparse_sign(s=2)."""
    pairs = ",".join(f"{key}={written(parameters[key])}" for key in sorted(parameters))
    return f"{name}({pairs})" if pairs else name


def numeric(value: Any) -> Any:
    """YAML reads 1e3 as text."""
    is_number = isinstance(value, str) and re.fullmatch(r"[-+]?\d*\.?\d+\.?[eE][-+]?\d+", value)
    return float(value) if is_number else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed here")
    return numeric(value)


def _word(value: Any) -> str:
    if value is None or value is False:  # as YAML reads "null" and "no"
        return NONE
    return str(value).strip().lower().replace("_", "-")


def distinct(values: list[Any]) -> list[Any]:
    return [value for k, value in enumerate(values) if value not in values[:k]]


Listed = BeforeValidator(listed)
Many = Listed, AfterValidator(distinct), Field(min_length=1)
Word = BeforeValidator(_word)  # in any letter case, with _ for -
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_number)]
