"""From a path to a `Dataset`, with errors that name the file."""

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
import scipy.sparse as sp

from ihsbench.errors import Failure, InputError
from ihsbench.files import TEMPORARY_SUFFIX
from ihsbench.matrices.inputs import vector
from ihsbench.tables import conversion, design
from ihsbench.tables.base import Content, Table
from ihsbench.tables.column import Column, of_numbers
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.formats import identify
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.selection import row_indexes
from ihsbench.text import Watch

Explainer = Callable[[], AbstractContextManager[None]]  # names the source in any error
_SYSTEM_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EACCES, errno.EROFS)
_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def read_file(path: Path, options: ReadOptions | None = None) -> Dataset:
    """Read a file of any format, or a converted folder."""
    options = options or ReadOptions()
    return dataset_of(contents(path, options), options, partial(explained, path))


def contents(path: Path, options: ReadOptions) -> Content:
    """What the file holds, before a target is chosen."""
    with explained(path):
        return identify(path, options).read(path, options)


def dataset_of(
    content: Content,
    options: ReadOptions,
    explain: Explainer,
    encode: Callable[[Table, ReadOptions], Dataset] = design.as_dataset,
) -> Dataset:
    """With the target that `options` choose."""
    target = _target_column(Path(options.target_file)) if options.target_file else None
    with explain():
        if target is not None:
            content = _with_target(content, target)
            name = target.name if isinstance(content, Table) else None
            options = replace(options, target=name, target_file=None)
        if isinstance(content, Table):
            content = encode(content, options)
        dataset = content if isinstance(content, Dataset) else content.dataset(options.target)
        if 0 in dataset.A.shape:
            remedy = "Check the file, and what was dropped."
            raise InputError(f"no rows or no columns are left to fit. {remedy}")
        return dataset


def _target_column(path: Path) -> Column:
    """The one column of a file, under its own name or else the file's."""
    if not path.exists():
        raise InputError(f"there is no file {path}. Check the path.")
    content = contents(path, ReadOptions())
    if isinstance(content, UnlabelledMatrix) and 1 in content.A.shape:
        values = content.A.toarray() if sp.issparse(content.A) else content.A
        return of_numbers(path.name, np.ravel(values))
    if isinstance(content, Table):
        *others, last = content.columns
        if row_indexes(content, others) == others:
            return replace(content.use(last), name=last if content.has_header else path.name)
    raise InputError(f"{path.name}: a target file must hold one column, and nothing else")


def _with_target(content: Content, target: Column) -> Content:
    assert not isinstance(content, Dataset)  # Those formats refuse the option.
    rows = len(content.rows) if isinstance(content, Table) else content.A.shape[0]
    if len(target.numbers) != rows:
        raise InputError(f"it has {rows:,} rows, but the target file has {len(target.numbers):,}")
    if isinstance(content, UnlabelledMatrix):
        b = np.asarray(target.written) if target.is_text else target.numbers
        return UnlabelledMatrix(content.A, vector("the target", b, rows, "row"), target.name)
    if target.name in content.header:
        raise InputError(f"it has a column {target.name!r} too. Use --target, or rename one.")
    return replace(content.changed([target]), header=[*content.header, target.name])


def convert(
    source: Path, folder: Path, options: ReadOptions, dtype: str, watch: Watch
) -> list[str]:
    """Stream a CSV or LIBSVM file into the stored form, and return what was noticed."""
    with explained(source):
        reader = identify(source, options).read
        return conversion.convert(source, reader, folder, options, dtype, watch)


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
    except _DAMAGE as error:
        fault = f"the file is truncated or damaged ({error})"
        raise InputError(f"{prefix}{fault}. Copy or download it again.") from None
    except Exception as error:
        if isinstance(error, Failure) or getattr(error, "errno", None) in _SYSTEM_FAULTS:
            raise
        raise InputError(
            f"{prefix}it cannot be read ({type(error).__name__}: {error}). If it opens in the "
            "program that wrote it, save it from there as CSV. If not, it is truncated or damaged: "
            "copy it again."
        ) from None
