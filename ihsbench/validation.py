"""Turn what pydantic finds wrong with a config into messages that name the key."""

from typing import Any

from pydantic import ValidationError

from ihsbench.errors import InputError, unknown


def check_keys(given: Any, allowed: list[str]) -> Any:
    for key in given if isinstance(given, dict) else ():
        if key not in allowed:
            raise unknown("key", key, allowed)
    return given


def explain(error: ValidationError) -> InputError:
    """One line for each fault, starting with its key."""
    lines = []
    for fault in error.errors():
        key = ".".join(str(part) for part in fault["loc"] if isinstance(part, str) and "[" not in part)
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] not in ("value_error", "missing"):
            message += f", not {fault['input']!r}"
        lines.append(f"{key}: {message}" if key else message)
    return InputError("\n  ".join(dict.fromkeys(lines)))
