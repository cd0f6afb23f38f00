"""Find the rows of a table that only add up other rows."""

import re
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array

LABEL = re.compile(
    r"\b(sub-?)?tota+l|\bsum\b|summ?[ea]\b|somm[ae]\b|\bsoma\b|gesamt|razem|celkem|toplam|yhteensä"
    r"|итого|всего|[合総总小][計计]|합계|\bmean\b|average|moyenne|mittelwert|promedio",
    re.IGNORECASE,
)
AT_THE_END = 3  # rows that are tested even if they have no label


class Sums(NamedTuple):
    """Of some rows of data, by column."""

    total: Array | float = 0.0
    size: Array | float = 0.0  # the sum of the absolute values
    cells: Array | float = 0.0  # that are not empty
    nonzeros: Array | float = 0.0

    def plus(self, rows: Array) -> "Sums":
        return Sums(
            self.total + np.nansum(rows, axis=0),
            self.size + np.nansum(np.abs(rows), axis=0),
            self.cells + np.sum(~np.isnan(rows), axis=0),
            self.nonzeros + np.sum(np.abs(rows) > 0, axis=0),
        )


@np.errstate(all="ignore")
def find(values: Array, labelled: set[int], earlier: Sums) -> tuple[list[int], Sums]:
    """The rows of totals, and the sums of all the others and of those that came `earlier`.

    A total may stand first, or last, or anywhere if it is `labelled` as one.
    """
    n, found = len(values), []
    above, group, done = earlier, earlier, 0
    for i in sorted(labelled | set(range(max(n - AT_THE_END, 0), n))):
        above, group, done = above.plus(values[done:i]), group.plus(values[done:i]), i
        if any(_adds_up(values[i], sums, i in labelled) for sums in (above, group)):
            found.append(i)
            group, done = Sums(), i + 1
    if n and not np.any(earlier.cells):
        below = Sums().plus(np.delete(values, [0, *found], axis=0))
        if _adds_up(values[0], below, 0 in labelled):
            return [0, *found], below
    return found, above.plus(values[done:])


def _adds_up(row: Array, sums: Sums, is_labelled: bool) -> bool:
    """Columns of rates are not summed, so most will do; with a label, half will, or means."""
    telling = np.isfinite(row) & (sums.nonzeros > 0)
    unit = _last_place(row)
    rounding = 1e-12 * sums.size + unit * np.sqrt(sums.cells)
    if is_labelled:
        is_sum = np.abs(row - sums.total) <= rounding + np.minimum(1e-3 * np.abs(row), 2)
        is_mean = np.abs(row - sums.total / sums.cells) <= unit + 1e-9 * np.abs(row)
        return 2 * np.sum(telling & (is_sum | is_mean)) >= max(telling.sum(), 1)
    is_sum = np.abs(row - sums.total) <= np.minimum(rounding, 1e-3 * np.abs(row))
    matches = np.sum(telling & is_sum & (row != 0) & (sums.nonzeros >= 3))
    return bool(matches >= 2 and 2 * matches > telling.sum())


def _last_place(row: Array) -> Array:
    """The unit of each value's last decimal. Whole numbers count as exact."""
    unit = np.zeros(len(row))
    for places in range(9, 0, -1):
        unit[np.round(row, places) == row] = 10.0**-places
    return np.where(np.round(row) == row, 0.0, unit)
