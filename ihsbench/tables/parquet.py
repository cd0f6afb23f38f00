"""Parquet, through Arrow: one file, or a folder of parts."""

import re
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from ihsbench.errors import InputError, library
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.arrow import as_table
from ihsbench.tables.base import Table
from ihsbench.tables.column import as_words
from ihsbench.tables.options import ReadOptions

WRAP = 2**64 // 1000  # the microseconds after which a 64-bit count of nanoseconds repeats
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read(path: Path, options: ReadOptions) -> Table:
    return as_table(_parts([path])[0])


def read_folder(folder: Path, options: ReadOptions) -> Table:
    """In the order of their names. A folder like year=2024 gives its parts that column."""
    _refuse_stale_parts(folder)
    inside = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    files = [path for path in inside if not any(x.startswith(("_", ".")) for x in path.parts)]
    files.sort(key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), str(path)))
    paths = [path for path in files if _is_part(folder / path)]
    notes = [f"{len(paths):,} part(s) were joined"]
    if others := sorted(path.name for path in set(files) - set(paths)):
        notes.append(f"left out as not Parquet: {others[:5]}")
    parts = _parts([folder / path for path in paths])
    pairs = (re.findall(r"([^/=]*)=([^/]*)/", path.as_posix()) for path in paths)
    keys = [{unquote(name): unquote(value) for name, value in each} for each in pairs]
    joined = _joined(parts)
    names = dict.fromkeys(name for each in keys for name in each if name not in joined.column_names)
    for name in names:
        values = _typed([each.get(name, NO_VALUE) for each in keys])
        column = [pa.repeat(value, len(part)) for value, part in zip(values, parts, strict=True)]
        joined = joined.append_column(name, pa.chunked_array(column))
    return as_table(joined, notes, added=len(names))


def holds_parts(path: Path) -> bool:
    """Parts lie in the folder itself, or in folders named like year=2024."""
    near = [*path.glob("*"), *path.glob("*=*/**/*")] if path.is_dir() else []
    return not (path / "about.json").exists() and any(x.is_file() and _is_part(x) for x in near)


def _is_part(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix == ".parquet"


def _refuse_stale_parts(folder: Path) -> None:
    """A Delta Lake table keeps the parts that it has replaced, and only its log says which."""
    logs = (each / "_delta_log" for each in (folder, *folder.resolve().parents))
    for log in filter(Path.is_dir, logs):
        is_whole = (log / f"{0:020}.json").exists()
        if not is_whole or any(
            re.search(rb'"remove"\s*:', x.read_bytes()) for x in log.glob("*.json")
        ):
            fault = (
                "it is a Delta Lake table, whose parts include rows that were deleted or replaced"
            )
            raise InputError(
                f"{fault}. Save its current rows as Parquet, with the deltalake package."
            )


def _parts(paths: list[Path]) -> list[pa.Table]:
    """If they fit in memory. INT96 times in nanoseconds would wrap round after 2262."""
    parquet, parts = library("pyarrow.parquet"), []
    size = sum(x.num_rows * x.num_columns for x in map(parquet.read_metadata, paths))
    require_memory(3.0 * size, "this table", "Save it as .npy, which is streamed.")
    for path in paths:
        with parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
            is_arrows = (file.metadata.created_by or "").startswith("parquet-cpp")
            int96 = {x.path for x in file.schema if is_arrows and x.physical_type == "INT96"}
            parts.append(_with_times_mended(file.read(use_threads=False), int96))
    return parts


def _with_times_mended(part: pa.Table, names: set[str]) -> pa.Table:
    """Arrow has written an INT96 from before 1970 with a negative time of day, which wraps round.

    So in these columns, the years from 2262 to 2554 are taken to be those that they wrap round to.
    """
    for j, field in enumerate(part.schema):
        if field.name in names and pa.types.is_timestamp(field.type):
            kind = pa.timestamp("us", field.type.tz)
            values = part[j].cast(kind).cast(pa.int64()).fill_null(0).to_numpy()
            values = values - WRAP * ((values >= WRAP // 2) & (values < WRAP))
            mended = pa.array(values, kind, mask=part[j].is_null().to_numpy())
            part = part.set_column(j, field.name, mended)
    return part


def _typed(values: list[str]) -> pa.Array:
    """A partition's values: as whole numbers if they all are, and no two spell one number."""
    given = set(values) - {NO_VALUE}
    are_whole = len({int(x) for x in given if re.fullmatch(r"-?\d{1,9}", x)}) == len(given)
    words = pa.array([None if value == NO_VALUE else value for value in values], pa.string())
    return words.cast(pa.int32()) if are_whole else words


def _joined(parts: list[pa.Table]) -> pa.Table:
    """With every column that any part has. One whose types do not agree becomes text."""
    if all(part.schema == parts[0].schema for part in parts):
        return pa.concat_tables(parts)
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part.column_names):
        pieces = [x[name] if name in x.column_names else pa.nulls(len(x)) for x in parts]
        try:
            tables = [pa.table({name: piece}) for piece in pieces]
            columns[name] = pa.concat_tables(tables, promote_options="permissive")[0]
        except pa.ArrowException:
            columns[name] = pa.chunked_array(list(map(as_words, pieces)), pa.string())
    widest = max(parts, key=lambda part: part.num_columns)  # pandas may save an index in only some.
    return pa.table(columns, metadata=widest.schema.metadata)
