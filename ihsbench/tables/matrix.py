"""From bare matrices to A and b, for the formats whose columns have no names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.inputs import check_indices, check_shape, real_array, vector
from ihsbench.tables.dataset import Dataset, tidy, without_column
from ihsbench.tables.options import ReadOptions

USUAL_NAMES = (  # of a matrix and its target, in order of preference
    ("a", "b"),
    ("x", "y"),
    ("a", "y"),
    ("x", "b"),
    ("data", "target"),
    ("arr_0", "arr_1"),
)


@dataclass(frozen=True)
class UnlabelledMatrix:
    """A matrix whose columns have no names, and the file's own b if it has one."""

    A: Any
    b: Array | None = None
    b_name: str = ""
    notes: list[str] = field(default_factory=list)

    def dataset(self, target: str | None) -> Dataset:
        """The target is the column that is named, else b, else the last column."""
        if self.b is not None and target is None:
            return Dataset(self.A, self.b, self.b_name, notes=self.notes)
        return self.split_off(_target_position(target, self.A.shape[1]))

    def split_off(self, j: int) -> Dataset:
        """Take column j for b."""
        n, d = self.A.shape
        b = vector("the target", self.A[:, [j]] if sp.issparse(self.A) else self.A[:, j], n, "row")
        rest = without_column(self.A, j)
        if j == d - 1:
            return Dataset(rest, b.copy(), "the last column")
        if j == 0:
            return Dataset(rest, b.copy(), "column 1", first_column=2, target_place=0)
        names = [f"x{k + 1}" for k in range(d) if k != j]
        return Dataset(rest, b.copy(), f"column {j + 1}", names, target_place=j)


class Variable(NamedTuple):
    """A named array in a file. It is read only if it is used, so an odd one refuses nothing."""

    read: Callable[[], Any]
    is_data: bool  # and not a title, a setting or the like


def from_variables(variables: Mapping[str, Variable], options: ReadOptions) -> UnlabelledMatrix:
    """Find A and b among a file's variables by their usual names, or take its only matrix."""
    spellings = {name.lower(): name for name in sorted(variables, reverse=True)}
    for matrix, target in USUAL_NAMES:
        if matrix not in spellings or target not in spellings:
            continue
        A = variables[spellings[matrix]].read()
        if np.ndim(A) == 2:
            b = variables[spellings[target]].read()
            return from_matrix(A, b, options, f"the file's {spellings[target]}")
    candidates = [each for each in variables.values() if each.is_data or len(variables) == 1]
    if len(candidates) != 1:
        held = sorted(variables)[:10]
        raise InputError(f"it must hold A and b, X and y, or one matrix, but it holds {held}")
    return from_matrix(candidates[0].read(), None, options)


def from_matrix(
    A: Any, b: Any, options: ReadOptions, b_name: str = "the file's b"
) -> UnlabelledMatrix:
    """Check what a library has read. b may be a row, a column or several columns."""
    options.refuse("a matrix file", "target", "target_file")
    A = A.reshape(-1, 1) if np.ndim(A) == 1 else A
    check_shape(np.shape(A))
    n, d = np.shape(A)
    if sp.issparse(A):
        require_memory(8.0 * max(n, d), f"a matrix of {n:,} × {d:,}", "Cut it down.")
        check_indices(A)
        real_array("A", A.data)
    A = tidy(A) if sp.issparse(A) else real_array("A", A)
    if b is None:
        return UnlabelledMatrix(A)
    b = np.asarray(b.toarray() if sp.issparse(b) else b)
    notes = []
    if b.ndim == 2 and b.shape[0] == n and b.shape[1] > 1:
        notes.append(f"b has {b.shape[1]} columns, of which the first was taken")
        b = b[:, 0]
    if b.shape == (1, n):
        b = b.T
    return UnlabelledMatrix(A, vector("b", b, n, "row of A").copy(), b_name, notes)


def _target_position(target: str | None, d: int) -> int:
    """The index of a target written as 3, x3 or -1. By default the last of the d columns."""
    if d < 2:
        raise InputError("it has one column and no b, so nothing is left to predict from")
    written = (target or str(d)).lower().removeprefix("x")
    if not written.removeprefix("-").isdecimal() or not 1 <= abs(int(written)) <= d:
        rule = f"the target must be a number from 1 to {d}"
        raise InputError(f"the columns have no names, so {rule}, not {written!r}")
    position = int(written)
    return position - 1 if position > 0 else d + position
