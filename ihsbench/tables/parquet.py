"""Parquet: one file, or a folder of parts."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ihsbench import text
from ihsbench.errors import library
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.arrow import as_table
from ihsbench.tables.base import Format, Probe, Table, starts_with
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions

WRAP = 2**64 // 1000  # microseconds
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read(path: Path, options: ReadOptions) -> Table:
    options.refuse("a Parquet file", *ABOUT_COLUMNS)
    return as_table(_parts([path])[0], [])


def read_folder(folder: Path, options: ReadOptions) -> Table:
    """In the order of their names. A folder like year=2024 gives its parts that column."""
    options.refuse("Parquet files", *ABOUT_COLUMNS)
    files = _visible_files(folder)
    paths = list(filter(_is_parquet, files))
    notes = [f"{len(paths):,} part(s) were joined"]
    if others := [path.name for path in files if path not in paths]:
        notes.append(f"left out as not Parquet: {others[:5]}")
    parts = _parts(paths)
    keys = [_keys(path.relative_to(folder)) for path in paths]
    joined = _joined(parts)
    names = dict.fromkeys(name for each in keys for name in each if name not in joined.column_names)
    for name in names:
        values = _typed([each.get(name) for each in keys])
        column = [pa.repeat(value, len(part)) for value, part in zip(values, parts, strict=True)]
        joined = joined.append_column(name, pa.chunked_array(column))
    return as_table(joined, notes, added=len(names))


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


def _parts(paths: list[Path]) -> list[pa.Table]:
    """If they are complete and fit in memory. INT96 in nanoseconds would wrap round after 2262."""
    parquet, size = library("pyarrow.parquet"), 0
    for path in paths:
        with path.open("rb") as file:
            file.seek(-min(4, path.stat().st_size), os.SEEK_END)
            if file.read() != b"PAR1":
                raise text.truncated(f"the closing mark of {path.name} is missing")
            about = parquet.read_metadata(file)
        size += about.num_rows * about.num_columns
    require_memory(3.0 * size, "this table", "Save it as .npy, which is streamed.")
    parts = []
    for path in paths:
        with parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
            parts.append(_with_times_mended(file.read(use_threads=False), file))
    return parts


def _with_times_mended(part: pa.Table, file: Any) -> pa.Table:
    """Arrow has written an INT96 from before 1970 with a negative time of day, which wraps round.

    So in its files, the years from 2262 to 2554 are taken to be those that they wrap round to.
    """
    if not (file.metadata.created_by or "").startswith("parquet-cpp"):
        return part
    columns = map(file.schema.column, range(len(file.schema)))
    names = {column.path for column in columns if column.physical_type == "INT96"}
    for j, field in enumerate(part.schema):
        if field.name in names and pa.types.is_timestamp(field.type):
            counts = part[j].cast(pa.timestamp("us", field.type.tz)).cast(pa.int64())
            values = counts.fill_null(0).to_numpy()
            values = values - WRAP * ((values >= WRAP // 2) & (values < WRAP))
            mended = pa.array(values, mask=counts.is_null().to_numpy())
            part = part.set_column(j, field.name, mended.cast(pa.timestamp("us", field.type.tz)))
    return part


def _keys(path: Path) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.parts[:-1] if "=" in folder)
    return {unquote(name): None if value == NO_VALUE else unquote(value) for name, value in pairs}


def _typed(values: list[str | None]) -> pa.Array:
    """As whole numbers, if they all are, and no two spell one."""
    given = {value for value in values if value is not None}
    are_whole = len({int(x) for x in given if re.fullmatch(r"-?\d{1,9}", x)}) == len(given)
    return pa.array(values, pa.string()).cast(pa.int32() if are_whole else pa.string())


def _joined(parts: list[pa.Table]) -> pa.Table:
    """With every column that any part has. One whose types do not agree becomes text."""
    keyed = []
    for part in parts:
        repeats = defaultdict[str, Iterator[int]](count)
        keys = [(name, next(repeats[name])) for name in part.column_names]
        keyed.append(dict(zip(keys, part.columns, strict=True)))
    every, columns = list(dict.fromkeys(key for part in keyed for key in part)), []
    for key in every:
        pieces = [own.get(key, pa.nulls(len(part))) for own, part in zip(keyed, parts, strict=True)]
        try:
            tables = [pa.table({"": piece}) for piece in pieces]
            columns.append(pa.concat_tables(tables, promote_options="permissive")[0])
        except pa.ArrowException:
            cells = (cell for piece in pieces for cell in piece.to_pylist())
            columns.append(pa.array([cell if cell is None else str(cell) for cell in cells]))
    widest = max(parts, key=lambda part: part.num_columns)  # pandas may save an index in only some.
    return pa.table(columns, [name for name, _ in every], metadata=widest.schema.metadata)


PARQUET = Format(starts_with(b"PAR1\x15"), read, must_be_unpacked=True)
FOLDER = Format(_holds_parts, read_folder)
