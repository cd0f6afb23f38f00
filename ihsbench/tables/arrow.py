"""Tables whose columns have types: Parquet, Feather, Stata and JSON Lines."""

import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Probe, Table, starts_with
from ihsbench.tables.cells import AS_DAYS, as_days, narrowed, read_cell
from ihsbench.tables.options import ABOUT_CELLS, ABOUT_COLUMNS, ReadOptions

_NUMBER_TESTS = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)
_STATA_MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0")


def read_parquet(path: Path, options: ReadOptions) -> Table:
    options.refuse("a Parquet file", *ABOUT_COLUMNS)
    return _as_table(_parquet([path], path.parent), [])


def read_folder(folder: Path, options: ReadOptions) -> Table:
    """In the order of their names. A folder like year=2024 gives its parts that column."""
    options.refuse("Parquet files", *ABOUT_COLUMNS)
    files = _visible_files(folder)
    parts = list(filter(_is_parquet, files))
    others = [path.name for path in files if path not in parts]
    notes = [f"left out as not Parquet: {others[:5]}"] if others else []
    return _as_table(_parquet(parts, folder), [f"{len(parts):,} part(s) were joined", *notes])


def _visible_files(folder: Path) -> list[Path]:
    """part.2 comes before part.10."""
    inside = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    visible = [path for path in inside if not any(x.startswith(("_", ".")) for x in path.parts)]
    visible.sort(key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), str(path)))
    return [folder / path for path in visible]


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix == ".parquet"


def _holds_parts(probe: Probe) -> bool:
    """Parts lie in the folder itself, or in folders named like year=2024."""
    if not probe.path.is_dir() or (probe.path / "about.json").exists():
        return False
    near = [*probe.path.glob("*"), *probe.path.glob("*=*/**/*")]
    return any(path.is_file() and _is_parquet(path) for path in near)


def _parquet(paths: list[Path], base: Path) -> pa.Table:
    """All the columns of all the files, if those are complete and fit in memory."""
    import pyarrow.dataset as ds

    for path in paths:
        with path.open("rb") as file:
            file.seek(-min(4, path.stat().st_size), os.SEEK_END)
            if file.read() != b"PAR1":
                raise text.truncated(f"the closing mark of {path.name} is missing")
    where = {"partitioning": "hive", "partition_base_dir": str(base.resolve())}
    names = [str(base.resolve() / path.relative_to(base)) for path in paths]
    first = ds.dataset(names, **where)
    schemas = [first.schema, *(part.physical_schema for part in first.get_fragments())]
    parts = ds.dataset(names, pa.unify_schemas(schemas, promote_options="permissive"), **where)
    size = parts.count_rows() * len(parts.schema)
    require_memory(3.0 * size, "this table", "Save it as .npy, which is streamed.")
    return parts.to_table()


def read_feather(path: Path, options: ReadOptions) -> Table:
    options.refuse("a Feather file", *ABOUT_COLUMNS)
    with pa.ipc.open_file(path) as file:
        return _as_table(file.read_all(), [])


def read_stata(path: Path, options: ReadOptions) -> Table:
    """A variable with labelled values is text."""
    options.refuse("a Stata file", *ABOUT_COLUMNS)
    frame = pd.read_stata(path, compression=None)
    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        frame[name] = frame[name].astype("string").replace("", None)
    return _as_table(pa.Table.from_pandas(frame, preserve_index=False), [])


def _as_table(content: pa.Table, notes: list[str]) -> Table:
    """Less any index that pandas saved with it."""
    about = content.schema.pandas_metadata or {}
    indexes = [name for name in about.get("index_columns", []) if name in content.column_names]
    categorical = {
        each["name"] for each in about.get("columns", []) if each["pandas_type"] == "categorical"
    }
    named = zip(content.column_names, content.columns, strict=True)
    kept = [(name, column) for name, column in named if name not in indexes]
    names, columns = [name for name, _ in kept], [column for _, column in kept]
    saved = [f"the saved index {indexes} was left out"] if indexes else []
    return _typed_table(names, columns, [name in categorical for name in names], notes + saved)


def from_frame(frame: Any) -> Table:
    """A pandas or Polars frame, read as it would be from Parquet. Its index is not used."""
    if not isinstance(frame, pd.DataFrame):
        return _as_table(frame.to_arrow(), [])
    columns = [_as_arrow(column) for _, column in frame.items()]
    categorical = [isinstance(dtype, pd.CategoricalDtype) for dtype in frame.dtypes]
    return _typed_table(list(map(str, frame.columns)), columns, categorical, [])


def _as_arrow(column: pd.Series) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    try:
        return pa.chunked_array([pa.array(column)])
    except (pa.ArrowException, OverflowError):  # It mixes types, or has one that Arrow lacks.
        return pa.chunked_array([pa.array(column.astype(str).where(column.notna()))])


def _typed_table(
    names: list[str], columns: list[pa.ChunkedArray], categorical: list[bool], notes: list[str]
) -> Table:
    if not columns:
        raise InputError("it has no columns")
    index = pd.RangeIndex(1, len(columns[0]) + 1, name="row")
    series = map(_series, columns, categorical)
    frame = pd.concat(series, axis=1).set_axis(names, axis=1).set_axis(index)
    times = [j for j, column in enumerate(columns) if pa.types.is_temporal(column.type)]
    notes = notes + [f"column {names[j]!r} {AS_DAYS}" for j in times]
    dates = frozenset(j for j in times if not pa.types.is_duration(columns[j].type))

    def written(positions: list[int]) -> list[pd.Series]:
        return [pd.Series(_words(columns[j]), index, object) for j in positions]

    return Table(frame, notes, dates=dates, written=written)


def _series(column: pa.ChunkedArray, is_categorical: bool) -> pd.Series:
    """Floats for any type of number or time, and text for everything else."""
    if pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    if pa.types.is_temporal(column.type):
        return as_days(column.to_pandas(date_as_object=False))
    if not is_categorical and any(test(column.type) for test in _NUMBER_TESTS):
        return pd.Series(column.cast(pa.float64(), safe=False).to_numpy())
    return pd.Series(_words(column), dtype="category")


def _words(column: pa.ChunkedArray) -> list[str | None]:
    if pa.types.is_floating(column.type):  # A float32 keeps its own short spelling.
        return [None if np.isnan(value) else str(value) for value in column.to_numpy()]
    is_moment = pa.types.is_timestamp(column.type)
    words = (value if value is None else str(value) for value in column.to_pylist())
    return [word and word.removesuffix(" 00:00:00") if is_moment else word for word in words]


PARQUET = Format(starts_with(b"PAR1\x15"), read_parquet, must_be_unpacked=True)
PARQUET_FOLDER = Format(_holds_parts, read_folder)
FEATHER = Format(starts_with(b"ARROW1\0"), read_feather, must_be_unpacked=True)
STATA = Format(
    lambda probe: bool(_STATA_MARK.match(probe.start)), read_stata, must_be_unpacked=True
)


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
    return Table(frame, written=lambda positions: [column(names[j], str) for j in positions])


def _flat(content: dict[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """The values of nested objects, under names like "address.town", come after the others."""
    yield from ((prefix + key, x) for key, x in content.items() if not isinstance(x, dict))
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")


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
    if isinstance(value, int | float):
        return float(value)
    written = str(value).strip()
    return written if "," in written and "." not in written else read_cell(written, ".")


JSON_LINES = Format(recognises, read)
