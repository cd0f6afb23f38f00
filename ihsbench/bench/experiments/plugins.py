"""Sketches and methods by name: ours, and other people's by entry point or import path.

A plug-in is imported only in child processes. If its import started OpenMP's threads in the parent,
as Numba's parallel code does, no fork of that could use them.
"""

import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import entry_points
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.isolation import describe, isolated, watched
from ihsbench.bench.experiments.ours import Progress
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.experiments.rivals.data import Data, Skipped
from ihsbench.errors import Failure, InputError, unknown
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.rows import Rows
from ihsbench.problems.base import Statement
from ihsbench.sketches import FAMILIES
from ihsbench.sketches import api as sketches
from ihsbench.sketches.base import Sketch, as_array
from ihsbench.solvers import METHODS


@dataclass(frozen=True)
class ForeignSketch(Sketch):
    """The function of this name takes A, m and a seed, and returns SA."""

    name: str

    def multiply(self, A: Rows) -> Array:
        rows, function = as_array(A), TEXTBOOK.get(self.name) or _load(SKETCH_GROUP, self.name)
        with watched():
            SA: Any = function(rows, self.m, self.key % 2**32)
        SA = checked(SA.toarray() if sp.issparse(SA) else SA, (self.m, A.d))
        if np.isinf(SA).any():  # A method that gives infinity has merely diverged.
            raise InputError("it gave infinity")
        return SA


def checked(given: Any, shape: tuple[int, ...]) -> Array:
    """What a plug-in gave, as an array of that shape."""
    array = np.asarray(given)
    if array.dtype.kind not in "fiub":
        kind = f"values of {array.dtype}" if array.ndim else type(given).__name__
        raise InputError(f"it gave {kind}, where real numbers are needed")
    if array.shape != shape:
        raise InputError(f"it gave the shape {array.shape}, where {shape} is needed")
    if np.isnan(array).any():
        raise InputError("it gave NaN")
    return np.ascontiguousarray(array, np.float64)


# The dense sketches as one would first write them, which is what the paper raced against. They take
# the form of a plug-in, and the harness gives them dense data, converted off the clock.


def gaussian(A: Array, m: int, seed: int) -> Array:
    """All of S from NumPy's generator, and one product."""
    require_memory(m * len(A), "a whole Gaussian S", "Use the sketch 'gaussian'.")
    S = np.random.default_rng(seed).standard_normal((m, len(A)))
    with threads.parallel_blas():
        return S @ A / np.sqrt(m)


def srht(A: Array, m: int, seed: int) -> Array:
    """Random signs, a library's Hadamard transform of each column, and a sample of the rows."""
    if not find_spec("fht_cpu"):
        raise Skipped("srht-textbook needs fht-cpu; the extra 'peers' brings it")
    from fht_cpu import fht

    rng, (n, d) = np.random.default_rng(seed), A.shape
    columns = np.zeros((d, 1 << (max(n, m) - 1).bit_length()))
    np.multiply(A.T, rng.choice([-1.0, 1.0], n), out=columns[:, :n])
    fht(columns, num_threads=threads.count())
    return columns[:, rng.choice(columns.shape[1], m, replace=False)].T / np.sqrt(m)


TEXTBOOK = {"srht-textbook": srht, "gaussian-textbook": gaussian}


SKETCH_GROUP = "ihsbench.sketches"  # of entry points
METHOD_GROUP = "ihsbench.methods"


def sketch_name(given: str) -> str:
    """Checked, and spelt as in the results. "sjlt:8" is an SJLT with s = 8."""
    kind, colon, s = given.strip().lower().partition(":")
    if kind == "sjlt" and colon:
        if not s.strip().isdecimal() or int(s) < 1:
            raise InputError(f"write an SJLT with s nonzeros a column as in sjlt:8, not {given!r}")
        return "sjlt" if int(s) == 4 else f"sjlt:{int(s)}"
    return _checked_name("sketch", SKETCH_GROUP, given, [*FAMILIES, *TEXTBOOK])


def method_name(given: str) -> str:
    """Checked, and spelt as in the results."""
    return _checked_name("method", METHOD_GROUP, given, [*METHODS, *RIVALS])


def sketch_family(name: str) -> sketches.SketchFamily:
    """The family for a name that `sketch_name` has passed."""
    kind, _, s = name.partition(":")
    if kind in FAMILIES:
        return sketches.family(kind, int(s) if s else None)
    return partial(ForeignSketch, name=name)


def foreign_iterates(
    name: str, data: Data, problem: Statement | None, seed: int, shape: tuple[int, ...]
) -> Iterator[Progress]:
    """Run someone else's method, which yields an x of this shape after each iteration.

    It cannot spoil our data through its own, which is made ready before the clock starts.
    """
    method = _load(METHOD_GROUP, name)
    A = frozen(data.A) if isinstance(data.A, np.ndarray) else data.A.copy()
    call = partial(method, A, frozen(data.b), problem, seed, **_keywords(name, method, data))
    return _followed(call, shape)


def _keywords(name: str, method: Callable[..., Any], data: Data) -> dict[str, Any]:
    """Those of `ihsbench.solve` that the problem needs. A method that lacks one is skipped."""
    needed: dict[str, Any] = {} if data.loss.quadratic else {"loss": data.loss.name}
    needed |= {"intercept": True} if data.intercept else {}
    needed |= {} if data.offset is None else {"offset": frozen(data.offset)}
    for key in needed:
        try:
            inspect.signature(method).bind_partial(**{key: None})
        except (TypeError, ValueError):
            raise Skipped(f"{name} takes no keyword '{key}', which this problem needs") from None
    return needed


def _followed(call: Callable[[], Any], shape: tuple[int, ...]) -> Iterator[Progress]:
    with watched():
        iterates = call()
    if not isinstance(iterates, Iterable) or isinstance(iterates, np.ndarray):
        raise InputError(f"it returned {type(iterates).__name__}, where it must yield each x")
    iterates, end = iter(iterates), object()
    for iteration in count():
        with watched():
            x = next(iterates, end)
        if x is end and not iteration:
            raise InputError("it yielded nothing")
        if x is end:
            return
        yield Progress(checked(x, shape).copy())


def foreign_name(method: str, sketch: str) -> str | None:
    """Whichever of a trial's two is a plug-in."""
    if method not in (NONE, *METHODS, *RIVALS):
        return method
    is_ours = sketch in (NONE, *FAMILIES, *TEXTBOOK) or re.fullmatch(r"sjlt:\d+", sketch)
    return None if is_ours else sketch


def _checked_name(what: str, group: str, given: str, built_in: Collection[str]) -> str:
    given = given.strip()
    lowered = given.lower().replace("_", "-")
    if lowered in built_in:
        return lowered
    installed = sorted(entry_points(group=group).names)
    if ":" not in given and given not in installed:
        raise unknown(what, given, [*built_in, *installed, "or package.module:function"])
    _check_import(group, given)
    return given


@cache
def _check_import(group: str, name: str) -> None:
    try:
        list(isolated(lambda: iter([callable(_load(group, name))]), None))
    except Failure as error:
        is_named = repr(name) in str(error)
        raise InputError(str(error) if is_named else f"cannot import {name!r}: {error}") from None


@cache
def _load(group: str, name: str) -> Callable[..., Any]:
    if str(Path.cwd()) not in sys.path:  # as 'python -m' does, but last, so as to shadow nothing
        sys.path.append(str(Path.cwd()))
    try:
        found = _import(group, name)
    except (Exception, SystemExit) as error:
        remedy = "Install its package, or run from its folder."
        raise InputError(f"cannot import {name!r}: {describe(error)}. {remedy}") from None
    if not callable(found):
        raise InputError(f"{name!r} must be a function")
    return found


def _import(group: str, name: str) -> object:
    if ":" in name:
        return pkgutil.resolve_name(name)
    return entry_points(group=group)[name].load()
