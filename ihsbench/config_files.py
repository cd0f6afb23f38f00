"""Read a YAML or JSON file as people save it, and say what is wrong with its keys."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ihsbench import text
from ihsbench.errors import InputError, unknown


class _Loader(yaml.SafeLoader):
    """YAML's safe loader, with our rules for keys and whole numbers."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Keys are lower-cased, and may not repeat."""
        seen: dict[str, int] = {}
        for key, _ in node.value:
            name, line = _normal(key.value), key.start_mark.line + 1
            if name in seen:
                places = f"on line {seen[name]} and again on line {line}"
                raise InputError(f"the key {name!r} is {places}. Keep one.")
            seen[name] = line
        mapping = super().construct_mapping(node, deep)
        return {_normal(key): value for key, value in mapping.items()}


def _integer(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int:
    """YAML would read 010 as eight."""
    return int(node.value) if node.value.isdecimal() else loader.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _integer)


def _normal(key: object) -> str:
    """The one spelling of a key: Max-Iter becomes max_iter."""
    return str(key).strip().lower().replace("-", "_")


def read_mapping(path: Path) -> dict[str, Any]:
    """The keys and values of a file. The caller adds the file's name to any error."""
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    source = "".join(text.lines(path)).replace("\u00a0", " ").expandtabs(4)
    try:
        content = yaml.load(source, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or error
        raise InputError(f"it is not valid YAML{where}: {problem}. Mend it.") from None
    if not isinstance(content, dict):
        raise InputError("it must hold 'key: value' lines, such as 'datasets: [w8a]'")
    return content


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
