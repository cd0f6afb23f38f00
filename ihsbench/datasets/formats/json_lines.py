"""JSON Lines: an object on each line. Nested objects give columns like "size.width"."""

import json
import math
from pathlib import Path

import pandas as pd

from ihsbench.datasets.formats import text
from ihsbench.datasets.formats.base import Format, Probe, Table
from ihsbench.datasets.formats.meanings import narrowed
from ihsbench.datasets.formats.numbers import read_cell
from ihsbench.datasets.options import ABOUT_CELLS, ReadOptions
from ihsbench.errors import InputError


def recognises(probe: Probe) -> bool:
    return probe.lines[0].startswith("{") and probe.lines[0].endswith("}")


def read(path: Path, options: ReadOptions) -> Table:
    """By Python's own parser, since the one in pandas rounds the last digits."""
    options.refuse("JSON Lines", *ABOUT_CELLS, "encoding")
    lines = enumerate(text.lines(path, options.encoding), 1)
    objects = {number: _parsed(line, number) for number, line in lines if line.strip()}
    frame = pd.json_normalize(list(objects.values()))
    index = pd.Index(objects, name="line")
    columns = [pd.Series(list(map(_cell, frame[x])), index, object, x) for x in frame]
    return Table(pd.concat(list(map(narrowed, columns)), axis=1))


def _parsed(line: str, number: int) -> dict[str, object]:
    try:
        content = json.loads(line)
    except ValueError as error:
        if not line.endswith("\n"):
            raise text.truncated(f"its last line, {number}, breaks off") from None
        raise InputError(f"line {number} is not JSON ({error}). Mend it.") from None
    if not isinstance(content, dict):
        raise InputError(f"line {number} is not a JSON object. Mend it.")
    return content


def _cell(value: object) -> float | str:
    if value is None:
        return math.nan
    if isinstance(value, int | float):
        return float(value)
    written = str(value).strip()
    return written if "," in written and "." not in written else read_cell(written, ".")


JSON_LINES = Format(recognises, read)
