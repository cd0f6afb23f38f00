"""Turn what pydantic finds wrong with a config into messages that name the key."""

from typing import Any

from pydantic import ValidationError

from ihsbench.errors import InputError, unknown


def check_keys(given: Any, allowed: list[str]) -> Any:
    """Return `given`, unless it is a dict with an unknown key. Other types are left to pydantic."""
    if not isinstance(given, dict):
        return given
    for key in given:
        if key not in allowed:
            raise unknown("key", key, allowed)
    return given


def explain(error: ValidationError) -> InputError:
    """One line for each fault, starting with its key."""
    lines = []
    for fault in error.errors():
        # A location also holds positions in lists, and names of types such as list[str].
        keys = [part for part in fault["loc"] if isinstance(part, str) and "[" not in part]
        key = ".".join(keys)
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] not in ("value_error", "missing"):
            message += f", not {fault['input']!r}"
        lines.append(f"{key}: {message}" if key else message)
    distinct = dict.fromkeys(lines)
    return InputError("\n  ".join(distinct))
