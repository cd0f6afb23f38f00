"""The stored form that `ihsbench convert` writes, and that is solved without being loaded.

It is a folder: about.json, b.npy, and either A.npy or the three arrays of a CSR matrix.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats.base import Format
from ihsbench.datasets.formats.numpy_files import mapped
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError

FORMAT = 1  # the version of this layout


@dataclass(frozen=True)
class About:
    """The content of about.json: A's shape, and the fields of a Dataset that describe it."""

    shape: tuple[int, int]
    target: str
    columns: list[str] | None
    first_column: int


def read(folder: Path, options: ReadOptions) -> Dataset:
    """Map the folder's arrays into memory."""
    if not (folder / "about.json").is_file():
        fault = "it is a folder, and not one made by 'ihsbench convert'"
        raise InputError(f"{fault}. Give a file inside it.")
    options.refuse("converted data, whose columns were chosen when it was converted")
    about = _read_about(folder)
    is_dense = (folder / "A.npy").exists()
    A = mapped(folder / "A.npy") if is_dense else _mapped_csr(folder, about.shape)
    return Dataset(A, mapped(folder / "b.npy"), about.target, about.columns, about.first_column)


def write_about(folder: Path, about: About) -> None:
    """Write about.json, with the version of the layout."""
    content = {"format": FORMAT, **asdict(about)}
    (folder / "about.json").write_text(json.dumps(content), encoding="utf-8")


def _read_about(folder: Path) -> About:
    """Read about.json, unless its layout is newer than this code."""
    content = json.loads((folder / "about.json").read_text(encoding="utf-8"))
    version = content["format"]
    if version > FORMAT:
        raise InputError(f"it has format {version}, from a newer ihsbench. Upgrade ihsbench.")
    n, d = content["shape"]
    return About((n, d), content["target"], content["columns"], content["first_column"])


def _mapped_csr(folder: Path, shape: tuple[int, int]) -> sp.csr_array:
    """Put together by hand, because SciPy's constructor would copy the arrays into memory."""
    A = sp.csr_array((0, 0))
    A.data = mapped(folder / "data.npy")
    A.indices = mapped(folder / "indices.npy")
    A.indptr = mapped(folder / "indptr.npy")
    A._shape = shape
    return A


FOLDER = Format(lambda probe: probe.path.is_dir(), read)
