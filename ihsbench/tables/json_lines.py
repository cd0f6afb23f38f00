"""JSON Lines: an object for each row. A nested value has a name like "address.town".

Python's parser reads it, since Arrow's refuses a key that has a number in one line and text, such
as "N/A", in another.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables.base import Table
from ihsbench.tables.column import parsed
from ihsbench.tables.options import ReadOptions


class _Digits(str):
    """A whole number as it is written, which shows without quotes inside a list too."""

    __repr__ = str.__str__


def read(path: Path, options: ReadOptions) -> Table:
    lines = enumerate(text.lines(path, options.encoding), 1)
    objects = {number: _object(line, number) for number, line in lines if line.strip()}
    frame = pd.json_normalize(list(objects.values()))
    written = frame.astype(str).where(frame.notna()).items()
    cells = {
        name: pa.array(x.to_numpy(object), pa.string(), from_pandas=True) for name, x in written
    }
    columns = [parsed(name, pa.chunked_array([x]), ".") for name, x in cells.items()]
    return Table.of(columns, pd.Index(objects, name="line"))


def _object(line: str, number: int) -> dict[str, Any]:
    """Its whole numbers stay as they are written, however long."""
    try:
        content = json.loads(line, parse_int=_Digits)
    except (ValueError, RecursionError) as error:
        if not line.endswith("\n"):
            raise text.truncated(f"its last line, {number}, breaks off") from None
        raise InputError(f"line {number} is not JSON ({error}). Mend it.") from None
    if not isinstance(content, dict):
        raise InputError(f"line {number} is not a JSON object. Mend it.")
    return content
