"""Read a YAML or JSON file as people save it, and say what is wrong with its keys."""

import reprlib
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ihsbench import text
from ihsbench.errors import InputError, unknown

DEEPEST = 20  # levels of lists and mappings
MOST_COPIES = 100_000  # values that aliases may stand for
_BRIEFLY = reprlib.Repr()
_BRIEFLY.maxlevel, _BRIEFLY.maxstring = 2, 100


class _Loader(yaml.SafeLoader):
    """YAML's safe loader, with our limits, and our rules for keys and whole numbers."""

    depth = copies = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, self.depth = self.peek_event(), self.depth + 1
        line = event.start_mark.line + 1
        self._check_limits(self.depth, line)
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            self._count_copies(node, self.depth, line)
        self.depth -= 1
        return node

    def _count_copies(self, node: Any, depth: int, line: int) -> None:
        self.copies += 1
        self._check_limits(depth, line)
        if node.end_mark is None:
            raise InputError(f"the alias on line {line} lies inside what it stands for. Remove it.")
        inside = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
        for child in [] if isinstance(node, yaml.ScalarNode) else inside:
            self._count_copies(child, depth + 1, line)

    def _check_limits(self, depth: int, line: int) -> None:
        if depth > DEEPEST:
            raise InputError(f"line {line} is nested over {DEEPEST} deep. Check its brackets.")
        if self.copies > MOST_COPIES:
            fault = f"by line {line} its aliases stand for over {MOST_COPIES:,} values"
            raise InputError(f"{fault}. Use fewer of them.")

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
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # as from a tag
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
            message += f", not {_BRIEFLY.repr(fault['input'])}"
        lines.append(f"{key}: {message}" if key else message)
    distinct = dict.fromkeys(lines)
    return InputError("\n  ".join(distinct))
