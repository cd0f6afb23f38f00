"""JSON Lines: an object for each row."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables.base import Format, Probe, Table
from ihsbench.tables.cells import has_padded, narrowed, read_cell
from ihsbench.tables.options import ABOUT_CELLS, ReadOptions


def recognises(probe: Probe) -> bool:
    return probe.lines[0].startswith("{") and probe.lines[0].endswith("}")


def read(path: Path, options: ReadOptions) -> Table:
    """By Python's own parser, since the one in pandas rounds the last digits."""
    options.refuse("JSON Lines", *ABOUT_CELLS, "encoding")
    lines = enumerate(text.lines(path, options.encoding), 1)
    objects = {number: _parsed(line, number) for number, line in lines if line.strip()}
    rows, index = [dict(_flat(each)) for each in objects.values()], pd.Index(objects, name="line")
    names = list(dict.fromkeys(name for row in rows for name in row))

    def column(name: str, read: Callable[[Any], object]) -> pd.Series:
        cells = [np.nan if row.get(name) is None else read(row[name]) for row in rows]
        return pd.Series(cells, index, object, name)

    frame = pd.concat([narrowed(column(name, _cell)) for name in names], axis=1)
    padded = (j for j, name in enumerate(names) if has_padded(str(x.get(name)) for x in rows))
    return Table(
        frame,
        padded=frozenset(padded),
        written=lambda positions: [column(names[j], str) for j in positions],
    )


def _flat(content: dict[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """The values of nested objects, under names like "address.town", come after the others."""
    yield from ((prefix + key, x) for key, x in content.items() if not isinstance(x, dict))
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")


def _parsed(line: str, number: int) -> dict[str, object]:
    try:
        content = json.loads(line)
    except RecursionError:
        raise InputError(f"line {number} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        if not line.endswith("\n"):
            raise text.truncated(f"its last line, {number}, breaks off") from None
        raise InputError(f"line {number} is not JSON ({error}). Mend it.") from None
    if not isinstance(content, dict):
        raise InputError(f"line {number} is not a JSON object. Mend it.")
    return content


def _cell(value: object) -> float | str:
    if isinstance(value, int | float):
        return math.inf if abs(value) >= 2**1024 - 2**970 else float(value)
    written = str(value).strip()
    return written if "," in written and "." not in written else read_cell(written, ".")


JSON_LINES = Format(recognises, read)
