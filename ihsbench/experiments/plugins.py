"""Sketches and methods by name: ours, and other people's through an entry point or an import path."""

import pkgutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError, unknown
from ihsbench.experiments.rivals import RIVALS
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches import FAMILIES
from ihsbench.sketches import api as sketches
from ihsbench.sketches.base import Sketch
from ihsbench.solvers import METHODS


def sketch_name(given: str) -> str:
    """Checked, and spelt as in the results. "sjlt:8" is an SJLT with s = 8."""
    kind, colon, s = given.strip().lower().partition(":")
    if kind == "sjlt" and colon:
        if not s.strip().isdecimal() or int(s) < 1:
            raise InputError(f"write an SJLT with s nonzeros a column as in sjlt:8, not {given!r}")
        return "sjlt" if int(s) == 4 else f"sjlt:{int(s)}"
    return _name("sketch", "ihsbench.sketches", given, FAMILIES)


def method_name(given: str) -> str:
    return _name("method", "ihsbench.methods", given, [*METHODS, *RIVALS])


def sketch_family(name: str) -> sketches.Family:
    kind, _, s = name.partition(":")
    if kind in FAMILIES:
        return sketches.family(kind, int(s) if s else None)
    return partial(_Foreign, function=_load("ihsbench.sketches", name))


def foreign_method(name: str) -> Callable[..., Iterable[Array]]:
    return _load("ihsbench.methods", name)


def _name(what: str, group: str, given: str, ours: Iterable[str]) -> str:
    given = given.strip()
    if (lowered := given.lower().replace("_", "-")) in ours:
        return lowered
    if ":" not in given and given not in entry_points(group=group).names:
        raise unknown(what, given, [*ours, *sorted(entry_points(group=group).names), "or package.module:function"])
    _load(group, given)
    return given


@cache
def _load(group: str, name: str) -> Any:
    if str(Path.cwd()) not in sys.path:  # as 'python -m' does, but last, so that nothing is shadowed
        sys.path.append(str(Path.cwd()))
    try:
        found = pkgutil.resolve_name(name) if ":" in name else entry_points(group=group)[name].load()
    except Exception as error:
        raise InputError(f"cannot import {name!r}: {error}. Install its package, or run from its folder.") from None
    if not callable(found):
        raise InputError(f"{name!r} must be a function")
    return found


@dataclass(frozen=True)
class _Foreign(Sketch):
    """function(A, m, seed) returns SA."""

    function: Callable[[Any, int, int], Any]

    def dense(self, A: Dense) -> Array:
        return self._call(A.array)

    def sparse(self, A: Sparse) -> Array:
        return self._call(sp.csr_array(A.csr[::-1], shape=(A.n, A.d)))

    def _call(self, A: Any) -> Array:
        SA = self.function(A, self.m, self.key % 2**32)
        SA = np.ascontiguousarray(SA.toarray() if sp.issparse(SA) else SA, np.float64)
        if SA.shape != (self.m, A.shape[1]) or not np.isfinite(SA).all():
            raise InputError(f"a sketch must return a finite {self.m} × {A.shape[1]} array; it gave {SA.shape}")
        return SA
