"""Other people's sketches and methods, found by import path or entry point.

Only a worker imports them, so nothing that they do can crash the run or slow another method.
"""

import hashlib
import inspect
import pkgutil
import sys
import sysconfig
from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

from ihsbench.bench.experiments.isolation import Worker
from ihsbench.errors import Failure, InputError


class PlugIn(NamedTuple):
    group: str  # of entry points
    name: str
    parameters: dict[str, Any]

    def load(self) -> Callable[..., Any]:
        """Import the function and bind its parameters, which match in any letter case."""
        sys.dont_write_bytecode = True  # Cached bytecode can hide an edit within the same second.
        if str(Path.cwd()) not in sys.path:  # last, so that it shadows nothing
            sys.path.append(str(Path.cwd()))
        function = pkgutil.resolve_name(self._path())
        if not callable(function):
            raise InputError("it is not a function")
        if not self.parameters:
            return function
        signature = inspect.signature(function)
        spelt = {name.lower(): name for name in signature.parameters}
        keywords = {spelt.get(key, key): value for key, value in self.parameters.items()}
        try:
            signature.bind_partial(None, None, None, **keywords)
        except TypeError as error:
            raise InputError(f"it {error}. Its parameters are {signature}") from None
        return partial(function, **keywords)

    def fingerprint(self) -> str:
        """A hash of its code, from a new worker. Raises `InputError` if it cannot be used."""
        worker = Worker()
        try:
            return worker.call(self, _hash_of_code)
        except Failure as error:
            raise InputError(f"cannot import {self.name!r}: {error}") from None
        finally:
            worker.stop()

    def _path(self) -> str:
        if ":" in self.name:
            return self.name
        point = entry_points(group=self.group)[self.name]
        return f"{point.module}:{point.attr}"


def _hash_of_code(plug_in: PlugIn) -> str:
    """A hash of the plug-in's own package, and of any module that it loads which is no library."""
    try:
        plug_in.load()
    except ModuleNotFoundError as error:
        raise InputError(f"{error}. Install its package, or run from its folder.") from None
    own, digest = plug_in._path().partition(":")[0].partition(".")[0], hashlib.sha256()
    for name, module in sorted(sys.modules.items()):
        package, path = name.partition(".")[0], Path(vars(module).get("__file__") or "")
        is_library = package == "ihsbench" or _is_installed(path)
        if path.is_file() and (package == own or not is_library):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_installed(path: Path) -> bool:
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
