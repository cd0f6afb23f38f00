"""Keep compiled kernels between processes, in the folder that Numba chooses.

Numba's own files go stale when a helper in another module changes, and two processes can mix up
their shared index. Here each compiled signature has one file, which is replaced in one step and
is stamped with all the source that may have gone into it.
"""

import hashlib
import logging
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from ihsbench.files import replacing

COMPILED = ("kernels", "matrices", "losses", "qp", "sketches")  # packages


def cache_for(function: Any) -> Any:
    """With no folder to write to, kernels are compiled in each process."""
    try:
        return _KernelCache(function)
    except RuntimeError:
        return _NoCache()


@cache
def stamp() -> bytes:
    digest, package = hashlib.sha256(numba.__version__.encode()), Path(__file__).parents[1]
    for name in COMPILED:
        for path in sorted((package / name).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


@cache
def _say_compiling() -> None:
    logging.getLogger("ihsbench.compiling").info("compiling kernels, which takes some seconds")


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_compiling()


class _InHome(caching.UserWideCacheLocator):
    def ensure_cache_path(self) -> None:
        if not Path(self.get_cache_path()).is_absolute():  # Numba would make a folder called ~.
            raise FileNotFoundError("there is no home folder")
        super().ensure_cache_path()


class _Places(caching.CompileResultCacheImpl):
    """Numba's locator for zip files is left out, as `stamp` cannot read the source in one."""

    _locator_classes = (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, _InHome)


class _KernelCache(caching.FunctionCache):
    _impl_class = _Places

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp()  # Read the source now, before an upgrade can change it.
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)


class _Files:
    """One kernel's. A file that is stale or damaged counts as absent."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: tuple) -> Path:
        signature, processor, _ = key
        digest = hashlib.sha256(f"{list(map(str, signature))}{processor}".encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:16]}.nbc"

    def load(self, key: tuple) -> Any:
        with suppress(Exception), self._path(key).open("rb") as file:
            if file.read(len(stamp())) == stamp():
                stored_key, compiled = pickle.load(file)
                if stored_key == key:
                    return compiled
        _say_compiling()
        return None

    def save(self, key: tuple, compiled: Any) -> None:
        with suppress(OSError), replacing(self._path(key)) as temporary:
            temporary.write_bytes(stamp() + serialize.dumps((key, compiled)))
