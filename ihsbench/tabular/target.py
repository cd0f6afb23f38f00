"""A dataset's target and offset, as a loss needs them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.losses.curved import OutOfRange
from ihsbench.losses.family import Family
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.encoding import level

MOST_CLASSES = 1000
SKEWED = 0.3  # Counts are more skewed than this, and most ratings and ranks are less.


class Offset(NamedTuple):
    """The column that is added to η. Of an exposure, the logarithm is."""

    column: str
    place: int  # among the other columns of A
    is_exposure: bool

    def of(self, values: Array, dataset: Dataset | None = None) -> Array:
        if self.is_exposure and (values <= 0).any():
            row = int(np.argmax(values <= 0))
            where = dataset.place(row) if dataset else f"row {row + 1}"
            fault = (
                f"the exposure {self.column!r} must be above zero, but {where} has {values[row]:g}"
            )
            raise InputError(f"{fault}. Mend or drop such rows.")
        return np.log(values) if self.is_exposure else values


class Classes(NamedTuple):
    labels: tuple[str, ...]
    values: tuple[float, ...]  # that stand for them in b as it is read

    def codes(self, b: Array) -> Array:
        """Each row's class, counting from 0, or NaN if it has none of these."""
        places = np.searchsorted(self.values, b).clip(0, len(self.values) - 1)
        return np.where(np.take(self.values, places) == b, places, np.nan)


def for_loss(dataset: Dataset, loss: Family) -> tuple[Dataset, Classes | None]:
    """With its target checked, and any classes counted from 0. Proportions stay as they are."""
    classes = _classes(dataset, loss) if loss.classifies else None
    if classes and not _are_proportions(dataset, loss):
        return replace(dataset, b=classes.codes(dataset.b)), classes
    try:
        loss.check(np.asarray(dataset.b))
    except OutOfRange as error:
        raise InputError(error.say(dataset.place(error.row))) from None
    return dataset, classes


def _are_proportions(dataset: Dataset, loss: Family) -> bool:
    b = dataset.b
    return loss.name == "logistic" and bool(((b > 0) & (b < 1)).any())


def _classes(dataset: Dataset, loss: Family) -> Classes:
    if _are_proportions(dataset, loss):
        return Classes(("0", "1"), (0.0, 1.0))
    values, target = np.unique(dataset.b), dataset.encoding and dataset.encoding.target
    if len(values) > 2 and loss.name == "logistic":
        row = np.sort(np.unique(dataset.b, return_index=True)[1])[2]
        fault = f"the logistic loss needs two classes, but {dataset.place(row)} has a third"
        raise InputError(f"{fault}, of {len(values):,} in all. Mend it, or use --loss multinomial.")
    if len(values) > MOST_CLASSES:
        fault = f"the target has {len(values):,} values, which are too many for classes"
        raise InputError(f"{fault}. Choose another target or loss.")
    labels = target.levels if target and target.levels else tuple(map(level, values.tolist()))
    return Classes(labels, tuple(values.tolist()))


def better_loss(b: Array) -> str | None:
    """What to tell someone who fits this target by least squares, if another loss suits it."""
    low, high = b.min(), b.max()
    if low < high and ((b == low) | (b == high)).all():
        return "the target has two values. For probabilities, use --loss logistic"
    if low in (0, 1) and high > low and (b == np.rint(b)).all():
        deviations = b - b.mean()
        if np.mean(deviations**3) > SKEWED * np.std(b) ** 3:
            return "the target looks like a count. For positive means, use --loss poisson"
    return None
