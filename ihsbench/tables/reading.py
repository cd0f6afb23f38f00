"""One module a format. The format is told from the content, so a file's extension does not matter.

To add one, write a module with a `base.Format` in it, and give that a line in `FORMATS`.
"""

import errno
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.errors import Failure, InputError
from ihsbench.files import TEMPORARY_SUFFIX
from ihsbench.matrices.inputs import vector
from ihsbench.registry import Registry
from ihsbench.tables import columns, conversion, table
from ihsbench.tables.base import UNPACK_FIRST, Content, Format, Probe, Refusal, Table
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ReadOptions
from ihsbench.text import Watch

# The first to recognise a file reads it. Each group looks deeper into the file than the last.
FORMATS: Registry[Format | Refusal] = Registry(
    __package__,
    {
        # By the kind of path:
        "folder of Parquet parts": "parquet:FOLDER",
        "converted folder": "conversion:FOLDER",
        "pipe": "unsupported:PIPE",
        # By the names in a zip archive:
        "xlsx": "excel:ZIPPED",
        "ods": "opendocument:ODS",
        "other document": "unsupported:DOCUMENT",
        "npz": "array_files:NPZ",
        "zipped Matrix Market": "matrix_market:ZIP",
        # By the first bytes, after decompression:
        "npy": "array_files:NPY",
        "Parquet": "parquet:PARQUET",
        "Feather": "arrow:FEATHER",
        "Stata": "stata:STATA",
        "MATLAB": "matlab:MAT",
        "MATLAB v7.3": "matlab:MAT_V73",
        "xls": "excel:OLD",
        "a known kind that is not read": "unsupported:KNOWN",
        "packed twice": "unsupported:PACKED_TWICE",
        "SuiteSparse archive": "matrix_market:TAR",
        "MATLAB v4": "matlab:MAT_V4",
        # By the first lines:
        "empty": "unsupported:EMPTY",
        "other binary": "unsupported:NOT_TEXT",
        "Matrix Market": "matrix_market:MTX",
        "web page": "unsupported:WEB_PAGE",
        "JSON Lines": "json_lines:JSON_LINES",
        "other JSON": "unsupported:JSON",
        "ARFF": "arff:ARFF",
        "LIBSVM": "libsvm:LIBSVM",
        "CSV": "delimited:CSV",  # takes whatever is left
    },
)
_IN_ORDER = list(FORMATS.values())  # Imported now, so that no fault in them is blamed on a file.
Explainer = Callable[[], AbstractContextManager[None]]  # names the source in any error
_SYSTEM_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EACCES, errno.EROFS)
_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def read_file(path: Path, options: ReadOptions | None = None) -> Dataset:
    """Read a file of any listed format, or a converted folder."""
    options = options or ReadOptions()
    return dataset_of(contents(path, options), options, partial(explained, path))


def dataset_of(
    content: Content,
    options: ReadOptions,
    explain: Explainer,
    encode: Callable[[Table, ReadOptions], Dataset] = table.as_dataset,
) -> Dataset:
    """With the target that `options` choose."""
    target = _target_column(Path(options.target_file)) if options.target_file else None
    with explain():
        if target is not None:
            content, options = _with_target(content, target, options)
        if isinstance(content, Table):
            content = encode(content, options)
        dataset = content if isinstance(content, Dataset) else content.dataset(options.target)
        if 0 in dataset.A.shape:
            remedy = "Check the file, and what was dropped."
            raise InputError(f"no rows or no columns are left to fit. {remedy}")
        return dataset


def contents(path: Path, options: ReadOptions) -> Content:
    """What the file holds, before a target is chosen."""
    with explained(path):
        return _identify(path, options).read(path, options)


def _target_column(path: Path) -> pd.Series:
    """The one column of a file, under its own name or else the file's."""
    if not path.exists():
        raise InputError(f"there is no file {path}. Check the path.")
    content = contents(path, ReadOptions())
    if isinstance(content, UnlabelledMatrix) and 1 in content.A.shape:
        values = content.A.toarray() if sp.issparse(content.A) else content.A
        return pd.Series(np.ravel(values), dtype=float, name=path.name)
    if isinstance(content, Table) and len(used := columns.with_data(content.frame)) == 1:
        content.require([used[0].position])
        column = used[0].values(content.frame)
        return column if content.has_header else column.rename(path.name)
    raise InputError(f"{path.name}: a target file must hold one column, and nothing else")


def _with_target(
    content: Content, target: pd.Series, options: ReadOptions
) -> tuple[Content, ReadOptions]:
    assert not isinstance(content, Dataset)  # Those formats refuse the option.
    rows = len(content.frame) if isinstance(content, Table) else content.A.shape[0]
    if len(target) != rows:
        raise InputError(f"it has {rows:,} rows, but the target file has {len(target):,}")
    if isinstance(content, UnlabelledMatrix):
        return UnlabelledMatrix(
            content.A, vector("the target", target, rows, "row"), str(target.name)
        ), options
    frame = pd.concat([content.frame, target.set_axis(content.frame.index)], axis=1)
    if target.name in content.frame.columns:
        raise InputError(f"it has a column {target.name!r} too. Use --target, or rename one.")
    options = replace(options, target=str(target.name), target_file=None)
    own, last = content, frame.shape[1] - 1

    def written(positions: list[int]) -> list[pd.Series]:
        added = Table(frame).text([last]) if last in positions else []
        return own.text([j for j in positions if j != last]) + added

    return replace(content, frame=frame, written=written), options


def convert(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: Watch
) -> list[str]:
    """Stream a CSV or LIBSVM file into the stored form, and return what was noticed."""
    with explained(source):
        found = _identify(source, options)
        return conversion.convert(source, found, folder, options, dtype, watch)


def _identify(path: Path, options: ReadOptions) -> Format:
    """The first format that recognises the file. Raises if it is one that cannot be read."""
    probe = Probe(path, options.encoding)
    found = next(each for each in _IN_ORDER if each.recognises(probe))
    if isinstance(found, Refusal):
        raise InputError(found.reason(probe) if callable(found.reason) else found.reason)
    if found.must_be_unpacked and probe.is_packed:
        raise InputError(UNPACK_FIRST)
    return found


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Name the file in every error. Libraries fail on damaged input in too many ways to list."""
    is_download = path.suffix == TEMPORARY_SUFFIX  # Its temporary name would only confuse.
    prefix = "" if is_download else f"{path.name}: "
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except MemoryError:
        message = "it does not fit in memory. Cut it down, or use 'ihsbench convert'."
        raise InputError(prefix + message) from None
    except Exception as error:
        if isinstance(error, Failure) or getattr(error, "errno", None) in _SYSTEM_FAULTS:
            raise
        raise InputError(prefix + _cause(error)) from None


def _cause(error: Exception) -> str:
    if isinstance(error, _DAMAGE):
        return f"the file is truncated or damaged ({error}). Copy or download it again."
    return (
        f"it cannot be read ({type(error).__name__}: {error}). If it opens in the program that "
        "wrote it, save it from there as CSV. If not, it is truncated or damaged: copy it again."
    )
