"""A table as a fit needs it: the target for its loss, and the columns that have other roles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ihsbench.datasets.sources import Source
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_columns
from ihsbench.losses.curved import OutOfRange
from ihsbench.losses.family import Family
from ihsbench.tables.base import Table
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.encoding import level, spelt
from ihsbench.tables.options import locate
from ihsbench.tables.reading import dataset_of
from ihsbench.tabular.request import Roles

MOST_CLASSES = 1000
SKEWED = 0.3  # Counts are more skewed than this, and most ratings and ranks are less.


class Offset(NamedTuple):
    """The column that is added to η. Of an exposure, the logarithm is."""

    column: str
    place: int  # among the other columns of A
    is_exposure: bool
    fill: float | None = None  # for an empty cell, if those are filled

    @np.errstate(divide="ignore")
    def of(self, values: Array) -> Array:
        return np.log(values) if self.is_exposure else values

    def fault(self, values: Array, wrong: Array, place: Callable[[int], str]) -> InputError:
        row = int(np.argmax(wrong))
        fault = f"the exposure {self.column!r} must be above zero, but {place(row)} has"
        return InputError(f"{fault} {values[row]:g}. Mend or drop such rows.")


class Classes(NamedTuple):
    labels: tuple[str, ...]
    values: tuple[float, ...]  # that stand for them in b as it is read

    def codes(self, b: Array) -> Array:
        """Each row's class, counting from 0, or NaN if it has none of these."""
        places = np.searchsorted(self.values, b).clip(0, len(self.values) - 1)
        return np.where(np.take(self.values, places) == b, places, np.nan)


@dataclass(frozen=True)
class Sample:
    dataset: Dataset  # Its classes count from 0.
    classes: Classes | None = None
    weights: Array | None = None
    offset: Offset | None = None
    offsets: Array | None = None
    groups: Array | None = None
    baselines: tuple[int, ...] = ()  # the dataset's, for one who goes on to scale it


def load(source: Source, loss: Family, roles: Roles) -> Sample:
    dataset, content, groups = _without_groups(source, loss, roles.groups)
    require_columns(dataset.A.shape[1])
    (dataset, classes), weights = _for_loss(dataset, loss), None
    if classes and content and not _are_proportions(dataset, loss):
        classes = _as_written(classes, dataset, content)
    if roles.weights:
        rest, weights = dataset.without(roles.weights)
        places = dataset.positions(roles.weights)
        is_added_too = roles.added and dataset.positions(roles.added) == places
        dataset = dataset if is_added_too else rest
    if not roles.added:
        return Sample(dataset, classes, weights, groups=groups)
    place = dataset.positions(roles.added)[0]
    name, features = dataset.names()[place], dataset.encoding.features if dataset.encoding else ()
    fill = next((each.fill for each in features if each.name == name), None)
    offset = Offset(name, place, bool(roles.exposure), fill)
    dataset, values = dataset.without(roles.added)
    if offset.is_exposure and (values <= 0).any():
        raise offset.fault(values, values <= 0, dataset.place)
    return Sample(dataset, classes, weights, offset, offset.of(values), groups)


def _without_groups(
    source: Source, loss: Family, name: str | None
) -> tuple[Dataset, Table | None, Array | None]:
    """The dataset, the table that it came from if there is one, and each row's group."""
    content, options = source.content(), source.options
    if not isinstance(content, Table):
        dataset = dataset_of(content, options, source.explain)
        rest, groups = dataset.without(name) if name else (dataset, None)
        return rest, None, groups
    options = replace(options, drop=(*options.drop, name)) if name else options
    dataset = dataset_of(content, options, source.explain, loss.classifies)
    if not name:
        return dataset, content, None
    j = locate(name, list(map(str, content.frame.columns)))
    cells = content.text([j])[0].where(content.frame.iloc[:, j].notna()).loc[dataset.rows]
    if cells.hasnans:
        where = dataset.place(int(cells.isna().argmax()))
        raise InputError(f"the groups' column {name!r} is empty on {where}. Mend that cell.")
    return dataset, content, spelt(cells).cat.codes.to_numpy()


def _as_written(classes: Classes, dataset: Dataset, content: Table) -> Classes:
    """Classes that were read as numbers get their labels, such as True or 01, from the file."""
    encoding = dataset.encoding
    if not (encoding and encoding.target) or encoding.target.levels:
        return classes
    j = encoding.columns.index(encoding.target.name)
    if j == content.frame.shape[1]:  # It came from a file of its own.
        return classes
    firsts = dataset.rows[np.unique(dataset.b, return_index=True)[1]]
    return classes._replace(labels=tuple(map(level, content.text([j])[0].loc[firsts])))


def _for_loss(dataset: Dataset, loss: Family) -> tuple[Dataset, Classes | None]:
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
