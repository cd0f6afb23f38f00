"""The data folder: downloads as they came, and a parsed copy of each dataset for fast loading.

That copy is parsed/NAME.v1.npz. Its arrays are `A` (or `data`, `indices` and `indptr`), `b`,
`shape`, `about` and `fingerprint`.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from filelock import FileLock

from ihsbench.errors import DatasetUnavailable
from ihsbench.files import replacing
from ihsbench.tables.dataset import Dataset

FORMAT = 1  # of a parsed copy; it is part of the file's name
STORED = ("target", "columns", "first_column", "notes")  # the fields beside A and b


def checkout() -> Path | None:
    """The root of the source tree, if the package runs from one."""
    root = Path(__file__).resolve().parents[2]
    return root if (root / "pyproject.toml").is_file() and (root / "configs").is_dir() else None


def data_dir() -> Path:
    """IHSBENCH_DATA if it is set, else data/ in the source tree, else the user's cache folder."""
    import pooch

    if chosen := os.environ.get("IHSBENCH_DATA"):
        return Path(chosen).expanduser()
    if root := checkout():
        return root / "data"
    with suppress(RuntimeError):
        if (folder := pooch.os_cache("ihsbench")).is_absolute():
            return folder
    raise DatasetUnavailable("there is no home folder to keep datasets in. Set IHSBENCH_DATA.")


def parsed_path(name: str) -> Path:
    """Where the parsed copy of a dataset is kept."""
    return data_dir() / "parsed" / f"{name}.v{FORMAT}.npz"


def cached(name: str, build: Callable[[], Dataset]) -> Dataset:
    """The parsed copy, built first if it is absent or damaged.

    Of several processes, one builds and the rest wait.
    """
    path = parsed_path(name)
    if dataset := stored(name):
        return dataset
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            dataset = stored(name)  # Another process may have built it while this one waited.
            if dataset is None:
                dataset = build()
                _write(path, dataset)
    except OSError as error:
        raise DatasetUnavailable(
            f"cannot store {name} in {data_dir()}: {error.strerror or error}. "
            "Make room there, or set IHSBENCH_DATA to a folder that can be written."
        ) from None
    return dataset


def _write(path: Path, dataset: Dataset) -> None:
    """Save the arrays, the other fields as JSON, and a fingerprint by which damage shows."""
    A = dataset.A
    contents: dict[str, Any] = {"b": dataset.b, "shape": A.shape}
    about = {key: value for key, value in vars(dataset).items() if key in STORED}
    contents |= {"about": json.dumps(about), "fingerprint": dataset.fingerprint()}
    if sp.issparse(A):
        contents |= {"data": A.data, "indices": A.indices, "indptr": A.indptr}
    else:
        contents["A"] = A
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **contents)


def stored(name: str) -> Dataset | None:
    """The parsed copy, or None if it is absent or damaged."""
    try:
        with parsed_path(name).open("rb") as file, np.load(file) as saved:
            if "A" in saved:
                A = saved["A"]
            else:
                arrays = saved["data"], saved["indices"], saved["indptr"]
                A = sp.csr_array(arrays, shape=tuple(saved["shape"]))
            about = json.loads(str(saved["about"]))
            dataset = Dataset(A, saved["b"], **about)
            return dataset if dataset.fingerprint() == str(saved["fingerprint"]) else None
    except Exception:  # Damage takes many forms, and the cure for all is to build it again.
        return None
