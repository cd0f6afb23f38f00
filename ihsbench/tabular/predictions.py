"""A saved model's predictions for new rows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import source_of
from ihsbench.errors import InputError
from ihsbench.files import cell, csv_text
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import loss_named
from ihsbench.losses.curved import OutOfRange
from ihsbench.models import scores
from ihsbench.models.inference import predictions
from ihsbench.tables import matching
from ihsbench.tables.base import Content, Table
from ihsbench.tables.cells import is_number
from ihsbench.tables.cleaning import without_footnotes
from ihsbench.tables.dataset import without_column
from ihsbench.tables.matching import NewRows
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import ForModel, ReadOptions, loosely
from ihsbench.tabular.record import Saved


@dataclass(frozen=True)
class Predictions:
    model: Saved
    rows: NewRows
    eta: Array  # the linear predictor, or NaN for a row with a gap that cannot be filled
    offsets: Array | None
    carried: dict[str, list[str]]  # some of the new rows' own columns

    @property
    def means(self) -> Array:
        return loss_named(self.model.loss).mean(self.eta)

    @property
    def probabilities(self) -> Array:
        return scores.probabilities(loss_named(self.model.loss), self.eta)

    def classes(self, names: Sequence[Any], missing: Any) -> Array:
        """Each row's likeliest class, as one of `names`; or `missing` if it has no prediction."""
        guesses = np.where(self.rows.complete, scores.guesses(self.eta), len(names))
        return np.array([*names, missing], float if missing is np.nan else object)[guesses]

    def as_csv(self) -> str:
        """Each row's mean, or its likeliest class and every class's probability."""
        columns = [(name, list(map(_as_text, cells))) for name, cells in self.carried.items()]
        if classes := self.model.classes:
            labels = list(map(_as_text, classes.labels))
            columns.append(("prediction", list(self.classes(labels, ""))))
            for label, chances in zip(classes.labels, self.probabilities.T.tolist(), strict=True):
                columns.append((f"probability_{label}", list(map(_in_csv, chances))))
        else:
            columns.append(("prediction", list(map(_in_csv, self.means.tolist()))))
        names, cells = zip(*columns, strict=True)
        return csv_text(map(cell, names), zip(*cells, strict=True))

    def score(self) -> str | None:
        """A sentence on the rows that have both a prediction and a target."""
        model, loss, given = self.model, loss_named(self.model.loss), self.rows.b
        if given is None:
            return None
        are_shares = loss.name == "logistic" and ((given > 0) & (given < 1)).any()
        b = model.classes.codes(given) if model.classes and not are_shares else given
        strangers = np.count_nonzero(~np.isnan(given) & ~np.isfinite(b))
        left_out = f"; {strangers:,} more have a label that the fit never saw" * bool(strangers)
        scored = np.isfinite(b) & np.isfinite(self.eta).reshape(len(b), -1).all(axis=1)
        b, eta = b[scored], self.eta[scored]
        if not len(b):
            return "No row is scored: none has a label that the fit saw" if strangers else None
        on = f"On the {len(b):,} rows that have a target"
        if model.problem == "svm":
            return f"{on}: {((eta > 0) == (b > b.min())).mean():.2%} have the right sign{left_out}"
        try:
            loss.check(b)
        except OutOfRange as error:
            return f"The predictions are not scored: {error.needs}"
        offsets = None if self.offsets is None else self.offsets[scored]
        found = scores.scores(loss, eta, b, None, offsets)
        return f"{on}{', unweighted' if model.weights else ''}: {found}{left_out}"


def _in_csv(value: float) -> str:
    return "" if np.isnan(value) else repr(value)


def _as_text(text: str) -> str:
    """Guarded against being run as a formula by a spreadsheet, unless it is a number like −1."""
    return text if is_number(text) and text[-1].isdecimal() else cell(text)


def predict(model: Saved, data: Any, options: ReadOptions, carry: Sequence[str]) -> Predictions:
    """For a frame, a matrix or a path. The columns named in `carry` are copied to the output."""
    source = source_of(data, _for_model(model, options, carry))
    content, x = source.content(), np.array(model.x)
    content = without_footnotes(content) if isinstance(content, Table) else content
    try:
        rows, carried = _new_rows(model, content, options), _carried(content, carry)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None
    A, offsets = rows.A, None
    for offset in model.offsets:
        values = predictions(A[:, [offset.place]], np.ones(1))
        if offset.is_exposure and (values < 0).any():
            raise offset.refusal(values, values < 0, lambda row: f"row {row + 1}")
        A = without_column(A, offset.place)
        offsets = offset.term(values) if offsets is None else offsets + offset.term(values)
    eta = predictions(A, x) + np.array(model.intercept or 0.0)
    places = {name: j for j, name in enumerate(model.columns)} if rows.unknown else {}
    for feature, has_no_level in rows.unknown.items():
        effects = x[[places[name] for name in feature.names()]]
        eta[has_no_level] += np.average(effects, axis=0, weights=feature.counts)
    eta = eta if offsets is None else eta + offsets
    eta[~rows.complete] = np.nan
    return Predictions(model, rows, eta, offsets, carried)


def _for_model(model: Saved, options: ReadOptions, carry: Sequence[str]) -> ForModel:
    encoding = model.encoding_for([])
    features = [*encoding.features, *filter(None, [encoding.target])]
    own = [] if model.encoding else model.columns
    names = {*own, *encoding.columns, *(feature.name for feature in features), *carry}
    known = frozenset(map(loosely, names)) - {""}
    return ForModel(**asdict(options), names=known, fitted_decimal=encoding.decimal)


def _new_rows(model: Saved, content: Content, options: ReadOptions) -> NewRows:
    """A column is needed only if it has a coefficient that is not zero, or is an offset."""
    needed = np.asarray(np.reshape(model.x, (len(model.x), -1)).any(axis=1))
    for offset in reversed(model.offsets):
        needed = np.insert(needed, offset.place, True)
    if isinstance(content, Table):
        encoding = model.encoding_for(content.header)
        spans = encoding.spans().items()
        names = {name for name, span in spans if needed[span.start : span.stop].any()}
        if encoding.levels_match == "parsed":  # There, any empty cell takes away the prediction.
            names |= set(encoding.spans()) & set(content.header)
        return matching.from_table(content, encoding, names, options)
    if isinstance(content, UnlabelledMatrix):
        return matching.from_unlabelled(content, len(needed), model.target_place)
    return matching.from_dataset(content, model.inputs(), needed)


def _carried(content: Content, names: Sequence[str]) -> dict[str, list[str]]:
    if not names:
        return {}
    if not isinstance(content, Table):
        raise InputError(
            "only a table, such as a CSV file, has columns to carry. Leave out --carry."
        )
    columns = (content.columns[content.find(name)] for name in names)
    return {x.name: pd.Series(x.written, dtype=object).fillna("").tolist() for x in columns}
