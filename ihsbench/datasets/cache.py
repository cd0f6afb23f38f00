"""The data folder: downloads as they came, and a parsed copy of each dataset for fast loading."""

import json
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pooch
import scipy.sparse as sp
from filelock import FileLock

from ihsbench.datasets.dataset import Dataset
from ihsbench.errors import DatasetUnavailable
from ihsbench.files import replacing

FORMAT = 1  # of a parsed copy; it is part of the file's name


def checkout() -> Path | None:
    """The root of the source tree, if the package runs from one."""
    root = Path(__file__).resolve().parents[2]
    return root if (root / "pyproject.toml").is_file() and (root / "configs").is_dir() else None


def data_dir() -> Path:
    if chosen := os.environ.get("IHSBENCH_DATA"):
        return Path(chosen).expanduser()
    return root / "data" if (root := checkout()) else pooch.os_cache("ihsbench")


def parsed_path(name: str) -> Path:
    return data_dir() / "parsed" / f"{name}.v{FORMAT}.npz"


def cached(name: str, build: Callable[[], Dataset]) -> Dataset:
    """The parsed copy, built first if it is absent or damaged. Of several processes, one builds and the rest wait."""
    path = parsed_path(name)
    if dataset := _read(path):
        return dataset
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not (dataset := _read(path)):
                _write(path, dataset := build())
    except OSError as error:
        raise DatasetUnavailable(
            f"cannot store {name} in {data_dir()}: {error.strerror or error}. Make room there, or set IHSBENCH_DATA "
            "to a folder that can be written."
        ) from None
    return dataset


def _write(path: Path, dataset: Dataset) -> None:
    A, about = dataset.A, {key: value for key, value in vars(dataset).items() if key not in ("A", "b")}
    arrays = {"data": A.data, "indices": A.indices, "indptr": A.indptr} if sp.issparse(A) else {"A": A}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, b=dataset.b, shape=A.shape, about=json.dumps(about), fingerprint=dataset.fingerprint(), **arrays)


def _read(path: Path) -> Dataset | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if "A" in stored:
                A = stored["A"]
            else:
                A = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=tuple(stored["shape"]))
            dataset = Dataset(A, stored["b"], **json.loads(str(stored["about"])))
            return dataset if dataset.fingerprint() == str(stored["fingerprint"]) else None
    except Exception:  # Damage takes many forms, and the cure for all is to build it again.
        return None
