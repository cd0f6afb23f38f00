"""Read a YAML or JSON file as people save it, and say what is wrong with its keys."""

import reprlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ihsbench import text
from ihsbench.errors import InputError, unknown

MOST_COPIES = 100_000  # values that aliases may stand for
_BRIEFLY = reprlib.Repr()
_BRIEFLY.maxlevel, _BRIEFLY.maxstring = 2, 100


def read_mapping(path: Path) -> dict[str, Any]:
    """The keys and values of a file. The caller adds the file's name to any error."""
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    source = "".join(text.lines(path)).replace("\u00a0", " ").expandtabs(4)
    try:
        root = yaml.compose(source, yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError("it must hold 'key: value' lines, such as 'datasets: [w8a]'")
        _respell_keys(root, count(MOST_COPIES + len(source), -1))
        return yaml.safe_load(yaml.serialize(root))
    except InputError:
        raise
    except RecursionError:
        raise InputError("it is nested too deep. Check its brackets and aliases.") from None
    except (yaml.parser.ParserError, yaml.scanner.ScannerError) as error:
        where = f"line {error.problem_mark.line + 1}" if error.problem_mark else "its end"
        raise InputError(f"it is not valid YAML at {where}: {error.problem}. Mend it.") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # as from a tag
        problem = getattr(error, "problem", None) or error
        raise InputError(f"it is not valid YAML: {problem}. Mend it.") from None


def _respell_keys(node: yaml.Node, room: Iterator[int]) -> None:
    """Give each key one spelling, as max_iter for Max-Iter, and refuse a key that is repeated.

    This comes before any merge with <<, which would take two spellings for two keys. `room` counts
    down the values that may still be visited, since aliases can multiply them.
    """
    if next(room) < 0:
        raise InputError(f"its aliases stand for over {MOST_COPIES:,} values. Use fewer of them.")
    lines: dict[str, int] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"the key on line {key.start_mark.line + 1} must be a word")
        key.value, line = key.value.strip().lower().replace("-", "_"), key.start_mark.line + 1
        if key.value in lines:
            places = f"on line {lines[key.value]} and again on line {line}"
            raise InputError(f"the key {key.value!r} is {places}. Keep one.")
        lines[key.value] = line
        key.tag = key.tag if key.value == "<<" else "tag:yaml.org,2002:str"
        _respell_keys(value, room)
    for item in node.value if isinstance(node, yaml.SequenceNode) else ():
        _respell_keys(item, room)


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
            message += f", not {_BRIEFLY.repr(fault['input'])}"
        lines.append(f"{key}: {message}" if key else message)
    distinct = dict.fromkeys(lines)
    return InputError("\n  ".join(distinct))
