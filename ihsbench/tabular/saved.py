"""A model as `ihsbench solve` saves it, and its predictions for a new file."""

import ast
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.models.inference import predictions
from ihsbench.tables.encoding import Encoding, Feature
from ihsbench.tables.matching import NewRows
from ihsbench.tabular.report import FORMAT

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TARGET = re.compile(rf"column ({_TEXT})(?:.*as \+1 for ({_TEXT}) and -1 for ({_TEXT}))?")


class Saved(BaseModel):
    """What prediction needs of the JSON."""

    model_config = ConfigDict(allow_inf_nan=False)

    columns: list[str]
    x: list[float]
    intercept: float | None = None
    target_place: int | None = None  # in a matrix with no names
    target_feature: Feature | None = None  # where there is no `encoding` to hold it
    problem: str = ""
    encoding: Encoding | None = None  # absent for a bare matrix, and from some files of format 1
    weights: str | None = None  # the column that weighted the rows

    def encoding_for(self, available: list[str]) -> Encoding:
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
    return model


class Predicted(NamedTuple):
    values: Array  # one for each row, and NaN for a row with a gap that cannot be filled
    scored: Array  # marks the rows that have both a prediction and a target


def predict(model: Saved, new: NewRows) -> Predicted:
    values = predictions(new.A, np.array(model.x)) + (model.intercept or 0.0)
    values[~new.complete] = np.nan
    has_target = np.zeros(len(values), bool) if new.b is None else ~np.isnan(new.b)
    return Predicted(values, has_target & new.complete)
