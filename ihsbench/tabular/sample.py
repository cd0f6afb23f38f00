"""A table as a fit needs it: the target for its loss, and the columns that have other roles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import Source
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_columns
from ihsbench.losses.curved import OutOfRange
from ihsbench.losses.family import Family
from ihsbench.tables import design
from ihsbench.tables.base import Content, Table
from ihsbench.tables.cells import is_number
from ihsbench.tables.column import level
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import dataset_of
from ihsbench.tabular import conventions
from ihsbench.tabular.request import Request, Roles

MOST_CLASSES = 1000
STRAY = 0.25  # One fraction, in under this share of rows that are otherwise 0 or 1, is a mistake.
SKEWED = 0.3  # Counts are more skewed than this, and most ratings and ranks are less.


class Offset(NamedTuple):
    """A column that is added to the linear predictor. An exposure adds its logarithm."""

    column: str
    place: int  # among the columns of A, before this one and any later offset were taken out
    is_exposure: bool
    fill: float | None = None  # for an empty cell, in some models of format 2

    @np.errstate(divide="ignore")
    def term(self, values: Array) -> Array:
        return np.log(values) if self.is_exposure else values

    def refusal(self, values: Array, wrong: Array, place: Callable[[int], str]) -> InputError:
        """The error for the first of the rows that are marked as `wrong`."""
        row = int(np.argmax(wrong))
        fault = f"the exposure {self.column!r} must be above zero, but {place(row)} has"
        return InputError(f"{fault} {values[row]:g}. Mend or drop such rows.")


class Classes(NamedTuple):
    labels: tuple[str, ...]
    values: tuple[float, ...]  # that stand for them in b as it is read

    def codes(self, b: Array) -> Array:
        """Each row's class, counting from 0, or NaN if it has none of these."""
        places = pd.Index(self.values, float).get_indexer(b)
        return np.where(places < 0, np.nan, places)


@dataclass(frozen=True)
class Sample:
    """The rows to fit, and beside them the columns that are not features."""

    dataset: Dataset  # Its classes count from 0.
    classes: Classes | None = None
    weights: Array | None = None
    added: tuple[Offset, ...] = ()  # the columns that make up `offsets`
    offsets: Array | None = None
    groups: Array | None = None  # a code for each row; cross-validation holds out a group whole
    clusters: Array | None = None  # the same, for standard errors
    baselines: tuple[
        int, ...
    ] = ()  # `Dataset.baselines`, which no longer shows them once A is scaled


def load(source: Source, loss: Family, roles: Roles) -> Sample:
    """The data as it stands, for a benchmark: with none of the conventions of a model."""
    content = source.content()
    encode = partial(design.as_dataset, required=roles.numeric, has_classes=loss.classifies)
    return _sample(
        dataset_of(content, source.options, source.explain, encode), content, loss, roles
    )


def for_request(source: Source, request: Request) -> tuple[Sample, Request]:
    """The data to fit, and the request with the defaults that depend on it, such as the loss."""
    content, roles = source.content(), request.roles
    apart = {"groups": roles.groups, "clusters": roles.cluster}
    if isinstance(content, Table):
        request = request.for_a_table()
        encode = partial(_encoded, request)
        dataset = dataset_of(
            content, _dropping(request.reading, *apart.values()), source.explain, encode
        )
        codes = {key: _codes(content, dataset, name) for key, name in apart.items() if name}
        request = _with_loss_for(dataset, request)
    else:
        dataset, codes = _without_columns(
            dataset_of(content, source.options, source.explain), apart
        )
    if request.baselines and not (dataset.encoding and request.spec.intercept):
        raise InputError("--baseline needs a table, and an intercept")
    sample = replace(_sample(dataset, content, request.spec.loss, roles), **codes)  # type: ignore[arg-type]
    event = request.flags.get("event")
    return sample if event is None else _with_event(sample, event), request


def _dropping(options: ReadOptions, *names: str | None) -> ReadOptions:
    """Options that also drop the columns of groups and clusters, unless the user keeps those."""
    asked = {*options.keep, *options.include, *options.categorical}
    return replace(options, drop=(*options.drop, *(x for x in names if x and x not in asked)))


def _without_columns(
    dataset: Dataset, names: dict[str, str | None]
) -> tuple[Dataset, dict[str, Any]]:
    """Less the columns of those names, and each one's values as codes that count from 0."""
    codes = {}
    for name in dict.fromkeys(filter(None, names.values())):
        dataset, values = dataset.without(name)
        codes[name] = np.unique(values, return_inverse=True)[1]
    return dataset, {key: codes[name] for key, name in names.items() if name}


def _codes(table: Table, dataset: Dataset, name: str) -> Array:
    """For each row that is fitted, a number that stands for its value in that column."""
    column, rows = table.columns[table.find(name)], table.rows.get_indexer(dataset.rows)
    if (gaps := column.is_gap[rows]).any():
        where = dataset.place(int(gaps.argmax()))
        raise InputError(f"column {name!r} is empty on {where}. Mend that cell.")
    levels = column.levels[rows].remove_unused_categories()
    return levels.reorder_categories(sorted(levels.categories)).codes


def _encoded(request: Request, table: Table, options: ReadOptions) -> Dataset:
    """As `design.as_dataset`, but with the `conventions` applied on the way."""
    roles, has_classes = request.roles, request.may_choose_loss or request.spec.loss.classifies
    table = table if request.is_as_posed else conventions.with_text_read(table)
    spared = [x for x in roles.unpenalised if "=" not in x or x in table.header]
    options = replace(options, include=(*options.include, *spared, *request.baselines))
    table, selection = design.prepared(table, options, roles.numeric, has_classes)
    if not request.is_as_posed:
        table = conventions.with_dates_found(table, selection)
        table, selection = conventions.without_identifiers(table, selection, options)
    if request.may_choose_loss:
        table = conventions.with_classes_found(table, table.use(selection.target))
    orders, notes = conventions.orders_of_levels(table, selection, options, request.baselines)
    return design.encoded(table.changed(notes=notes), selection, options, orders)


def _with_loss_for(dataset: Dataset, request: Request) -> Request:
    """A target of text is classes, unless it looks like numbers with a few words among them."""
    target = dataset.encoding and dataset.encoding.target
    if not (request.may_choose_loss and target and target.levels):
        return request
    words, count = [x for x in target.levels if not is_number(x)], len(target.levels)
    if 0 < 2 * len(words) < count and not request.reading.categorical:
        fault = f"the target {target.name!r} holds numbers, and also {words[0]!r}"
        raise InputError(f"{fault}. Mend or empty such cells, or give --loss multinomial.")
    if count > max(len(dataset.b) / 2, conventions.MANY_IDS):
        fault = f"the target {target.name!r} is text with {count:,} values, too many for classes"
        raise InputError(f"{fault}. Name another with --target.")
    return request.with_defaults(loss="logistic" if count <= 2 else "multinomial")


def _with_event(sample: Sample, event: object) -> Sample:
    """With the classes swapped if need be, so that the odds of `event` are modelled."""
    if not (sample.classes and len(sample.classes.labels) == 2):
        raise InputError("--event needs a target of two classes, and the logistic loss")
    if conventions.place_of(level(event), sample.classes.labels, "class"):
        return sample
    classes = Classes(sample.classes.labels[::-1], sample.classes.values[::-1])
    return replace(sample, dataset=replace(sample.dataset, b=1 - sample.dataset.b), classes=classes)


def _sample(dataset: Dataset, content: Content, loss: Family, roles: Roles) -> Sample:
    """With the target checked for the loss, and the weights and offsets taken out of A."""
    require_columns(dataset.A.shape[1])
    dataset, classes = _for_loss(dataset, loss, bool(roles.weights))
    if classes and isinstance(content, Table):
        classes = _as_written(classes, dataset, content)
    names = {name: dataset.names()[dataset.positions(name)[0]] for name in roles.numeric}
    weights, added, offsets = None, list[Offset](), list[Array]()
    if roles.weights:
        rest, weights = dataset.without(roles.weights)
        is_added_too = names[roles.weights] in (names[name] for name, _ in roles.added)
        dataset = dataset if is_added_too else rest
    for given, is_exposure in roles.added:
        offset = Offset(names[given], dataset.positions(given)[0], is_exposure)
        dataset, values = dataset.without(given)
        if is_exposure and (values <= 0).any():
            raise offset.refusal(values, values <= 0, dataset.place)
        added.append(offset)
        offsets.append(offset.term(values))
    total = np.sum(offsets, axis=0) if offsets else None
    return Sample(dataset, classes, weights, tuple(added), total)


def _as_written(classes: Classes, dataset: Dataset, table: Table) -> Classes:
    """Classes that were read as numbers get their labels, such as True or 01, from the file."""
    target = dataset.encoding and dataset.encoding.target
    if not target or target.levels or target.name not in table.columns:
        return classes
    firsts = table.rows.get_indexer(dataset.rows[np.unique(dataset.b, return_index=True)[1]])
    return classes._replace(labels=tuple(table.columns[target.name].levels[firsts]))


def _for_loss(dataset: Dataset, loss: Family, has_weights: bool) -> tuple[Dataset, Classes | None]:
    """With its target checked, and any classes counted from 0. Proportions stay as they are."""
    b = np.asarray(dataset.b)
    fractions = np.flatnonzero((b > 0) & (b < 1)) if loss.name == "logistic" else np.empty(0, int)
    if loss.classifies and not len(fractions):
        classes = _classes(dataset, loss)
        return replace(dataset, b=classes.codes(b)), classes
    is_stray = len(np.unique(b[fractions])) == 1 and len(fractions) < STRAY * len(b)
    if is_stray and not has_weights:
        fault = (
            f"the target holds classes, but {dataset.place(fractions[0])} has {b[fractions[0]]:g}"
        )
        raise InputError(f"{fault}. Mend it or, for proportions, give the trials as --weights.")
    try:
        loss.check(b)
    except OutOfRange as error:
        raise InputError(error.say(dataset.place(error.row))) from None
    return dataset, None


def _classes(dataset: Dataset, loss: Family) -> Classes:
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
