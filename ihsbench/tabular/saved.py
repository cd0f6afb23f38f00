"""A model as `ihsbench solve` saves it, and its predictions for a new file."""

import ast
import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ihsbench.errors import InputError
from ihsbench.files import cell, csv_text
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import loss_named
from ihsbench.losses.curved import OutOfRange
from ihsbench.models import scores
from ihsbench.models.inference import predictions
from ihsbench.tables.cells import is_number
from ihsbench.tables.dataset import without_column
from ihsbench.tables.encoding import Encoding, Feature
from ihsbench.tables.matching import NewRows
from ihsbench.tabular.report import FORMAT
from ihsbench.tabular.target import Classes, Offset

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TARGET = re.compile(rf"column ({_TEXT})(?:.*as \+1 for ({_TEXT}) and -1 for ({_TEXT}))?")


class Saved(BaseModel):
    """What prediction needs of the JSON."""

    model_config = ConfigDict(allow_inf_nan=False)

    columns: list[str]
    x: list[float] | list[list[float]]
    intercept: float | list[float] | None = None
    loss: str = "squared"
    classes: Classes | None = None
    offset: Offset | None = None
    target_place: int | None = None  # in a matrix with no names
    target_feature: Feature | None = None  # where there is no `encoding` to hold it
    problem: str = ""
    encoding: Encoding | None = None  # absent for a bare matrix, and from some files of format 1
    weights: str | None = None  # the column that weighted the rows

    def inputs(self) -> list[str]:
        """The columns, with the offset's in its place."""
        if not self.offset:
            return self.columns
        place = self.offset.place
        return [*self.columns[:place], self.offset.column, *self.columns[place:]]

    def encoding_for(self, available: list[str]) -> Encoding:
        """That of the `inputs`."""
        encoding = self._own_encoding(available)
        if not self.offset:
            return encoding
        k = sum(span.start < self.offset.place for span in encoding.spans().values())
        features = (*encoding.features[:k], Feature(self.offset.column), *encoding.features[k:])
        return replace(encoding, features=features)

    def _own_encoding(self, available: list[str]) -> Encoding:
        """The saved one, or else what the names of the columns show: "town=Rye" is a level."""
        if self.encoding:
            return self.encoding
        levels: dict[str, list[str]] = {}
        for name in self.columns:
            owner, sign, level = name.partition("=")
            is_level = sign and name not in available
            levels.setdefault(owner if is_level else name, []).extend([level] if is_level else [])
        features = [Feature(name, tuple(own) or None) for name, own in levels.items()]
        return Encoding(tuple(features), self.target_feature)


def _upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Early files of format 1 tell their target only in words, which are read here and no later."""
    if "target_place" in content:
        return content
    words, added = content.get("target", ""), dict[str, Any]()
    if place := re.fullmatch(r"column (\d+)", words):
        added["target_place"] = int(place[1]) - 1
    if found := _TARGET.match(words):
        name, high, low = (text and ast.literal_eval(text) for text in found.groups())
        added["target_feature"] = Feature(name, (low, high) if high else None)
    return content | added


def load_model(path: Path) -> Saved:
    remedy = "Make one with 'ihsbench solve FILE --out model.json'."
    try:
        content = json.loads(path.read_bytes())
        version = content["format"]
        if version > FORMAT:
            raise InputError(f"{path} has format {version}, from a newer ihsbench. Upgrade it.")
        model = Saved.model_validate(_upgraded(content))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, ValidationError, RecursionError):
        raise InputError(f"{path} is not the JSON of a model. {remedy}") from None
    width = model.encoding.width if model.encoding else len(model.x)
    if not len(model.x) == len(model.columns) == width:
        raise InputError(f"{path} does not have one coefficient for each column. {remedy}")
    loss, labels = loss_named(model.loss), model.classes.labels if model.classes else ()
    each = {np.shape(row) for row in [*model.x, *filter(None, [model.intercept])]}
    if loss.classifies != bool(labels) or each != {
        (len(labels),) if loss.name == "multinomial" else ()
    }:
        raise InputError(f"{path} does not have the classes that its loss needs. {remedy}")
    return model


class Predicted(NamedTuple):
    eta: Array  # for each row, and NaN for a row with a gap that cannot be filled
    offsets: Array | None


def predict(model: Saved, new: NewRows) -> Predicted:
    A, offsets = new.A, None
    if offset := model.offset:
        values = predictions(A[:, [offset.place]], np.ones(1))
        is_idle = (values == 0) & offset.is_exposure  # Its mean is zero.
        offsets = np.where(is_idle, -np.inf, offset.of(np.where(is_idle, 1.0, values)))
        A = without_column(A, offset.place)
    eta = predictions(A, np.array(model.x)) + np.array(model.intercept or 0.0)
    eta = eta if offsets is None else eta + offsets
    eta[~new.complete] = np.nan
    return Predicted(eta, offsets)


def as_csv(model: Saved, eta: Array) -> str:
    """The mean of each row, or its likeliest class and every class's probability."""
    loss = loss_named(model.loss)
    if not model.classes:
        return csv_text(["prediction"], ([_number(mean)] for mean in loss.mean(eta).tolist()))
    labels, chances = model.classes.labels, scores.probabilities(loss, eta).tolist()
    shown = [label if is_number(label) else cell(label) for label in labels]
    rows = (
        ["" if math.isnan(own[0]) else shown[guess], *map(_number, own)]
        for guess, own in zip(scores.guesses(eta).tolist(), chances, strict=True)
    )
    return csv_text(["prediction", *(f"probability_{label}" for label in labels)], rows)


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value)


def score(model: Saved, new: NewRows, predicted: Predicted) -> str | None:
    """A sentence on the rows that have both a prediction and a target that the model could give."""
    if new.b is None:
        return None
    loss, b = loss_named(model.loss), new.b
    if model.classes and not (loss.name == "logistic" and ((b > 0) & (b < 1)).any()):
        b = model.classes.codes(b)
    scored = np.isfinite(b) & np.isfinite(predicted.eta).reshape(len(b), -1).all(axis=1)
    strangers = np.count_nonzero(~np.isnan(new.b) & ~np.isfinite(b))
    left_out = f"; {strangers:,} more have a label that the fit never saw" * bool(strangers)
    b, eta, offsets = b[scored], predicted.eta[scored], predicted.offsets
    if not len(b):
        return None
    on = f"On the {len(b):,} rows that have a target"
    if model.problem == "svm":
        return f"{on}: {((eta > 0) == (b > b.min())).mean():.2%} have the right sign"
    try:
        loss.check(b)
    except OutOfRange as error:
        return f"The predictions are not scored: {error.needs}"
    found = scores.scores(loss, eta, b, None, None if offsets is None else offsets[scored])
    return f"{on}{', unweighted' if model.weights else ''}: {found}{left_out}"
