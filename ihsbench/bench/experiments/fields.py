"""Types for a config's values, which accept them as people write them."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from ihsbench.errors import InputError

NONE = "none"  # also stands in the results for an axis that does not apply, whose γ is then 0


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    return [value for k, value in enumerate(values) if value not in values[:k]]


def _word(value: Any) -> str:
    if value is None or value is False:  # as YAML reads "null" and "no"
        return NONE
    return str(value).strip().lower().replace("_", "-")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed here")
    if isinstance(value, str) and value[:1].isdigit() and "e" in value.lower():
        return float(value)  # YAML reads 1e3 as text.
    return value


Listed = BeforeValidator(_listed)  # One value may stand for a list of one.
Many = Listed, AfterValidator(_distinct), Field(min_length=1)
Word = BeforeValidator(_word)  # in any letter case, with _ for -
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_number)]
