"""Parquet, through pyarrow."""

from pathlib import Path

import pandas as pd

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import table, text
from ihsbench.datasets.options import ReadOptions
from ihsbench.kernels.memory import require_memory


def read(path: Path, options: ReadOptions) -> Dataset:
    import pyarrow as pa
    import pyarrow.parquet as pq

    options.refuse("a Parquet file", "target", "drop", "missing", "text")
    with path.open("rb") as file:
        file.seek(-4, 2)
        if file.read() != b"PAR1":
            raise text.truncated("Parquet's closing mark is missing")
    with pq.ParquetFile(path) as file:
        size = file.metadata.num_rows * file.metadata.num_columns
        require_memory(3.0 * size, "this table", "Save it as .npy, which is streamed.")
        content = file.read()
    indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
    columns = []
    for name, column in zip(content.column_names, content.columns, strict=True):
        kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_null
        if name in indexes:
            continue
        if any(kind(column.type) for kind in kinds):
            columns.append(pd.Series(column.cast(pa.float64(), safe=False).to_numpy(), name=name))
        else:
            words = [None if value is None else str(value) for value in column.to_pylist()]
            columns.append(pd.Series(words, dtype="category", name=name))
    frame = pd.concat(columns, axis=1)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    saved = [name for name in indexes if name in content.column_names]
    return table.assemble(frame, options, [f"the saved index {saved} was left out"] if saved else [])
