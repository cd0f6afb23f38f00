"""The errors that users are meant to see, and checks of single values that raise them."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The data, an argument or a config is wrong. The message names the cause and the remedy."""


class ColumnError(InputError):
    """A fault in a column of a frame, which the message names."""


class Failure(RuntimeError):
    """The input was right, but the work could not be done."""


class DatasetUnavailable(Failure):
    """A dataset is neither in the cache nor to be had from its sources."""


class Skipped(Failure):
    """A rival or a plug-in is not installed, or cannot take the problem."""


class ConvergenceWarning(UserWarning):
    """A solver stopped without certifying the accuracy that was asked for."""


class DataWarning(UserWarning):
    """A fit or a prediction left out, filled or merged some of the data, or is in doubt."""


class Change(str):
    """A note on something that changes the model, such as rows left out. Others are routine."""


def unknown(what: str, name: object, allowed: Iterable[str]) -> InputError:
    """An error for a name that is not among `allowed`, with the nearest one as a suggestion."""
    names = list(allowed)
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"unknown {what} {name!r}.{hint} Allowed: {shown}")


def spelling(what: str, given: object, names: Collection[str]) -> str:
    """The name that `given` stands for, in any letter case."""
    if str(given).lower() not in names:
        raise unknown(what, given, names)
    return str(given).lower()


def number(name: str, value: object, low: float = 0.0, *, strict: bool = False) -> float:
    """`value` as a finite float that is at least `low`, or above it if `strict`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        x = float(value)
        high_enough = x > low if strict else x >= low
        if math.isfinite(x) and high_enough:
            return x
    bound = "above" if strict else "of at least"
    raise InputError(f"{name} must be a finite number {bound} {low:g}, not {value!r}")


def limit(name: str, value: object, *, strict: bool = False) -> float:
    """A `number`, or infinity for no limit."""
    is_infinite = isinstance(value, numbers.Real) and value == math.inf
    return math.inf if is_infinite else number(name, value, strict=strict)


def integer(name: str, value: object, low: int = 1) -> int:
    """`value` as an int that is at least `low`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= low:
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")


def flag(name: str, value: object) -> bool:
    """`value` as a bool, which may be given as 0, 1 or None. Text such as "False" is refused."""
    is_number = isinstance(value, numbers.Real) or type(value).__name__ in ("bool", "bool_")
    if value is None or (is_number and value in (0, 1)):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def library(name: str) -> ModuleType:
    """Import one that only some work needs. Built for another NumPy, it may raise anything."""
    try:
        return import_module(name)
    except Exception as error:
        fault = f"this needs the library {name}, which cannot be imported ({error})"
        raise Failure(f"{fault}. Install it again, or upgrade it.") from None
