"""A model as its JSON has it: made from a fit, and checked when it is read back."""

import ast
import json
import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from ihsbench.errors import Change, InputError
from ihsbench.losses.api import loss_named
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.views import Centred, spreads
from ihsbench.models import scores
from ihsbench.problems.separable import Penalty
from ihsbench.tables.encoding import Encoding, Feature
from ihsbench.tabular.fit import Fitted
from ihsbench.tabular.sample import Classes, Offset

Record = dict[str, Any]
FORMAT = 3
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TARGET = re.compile(rf"column ({_TEXT})(?:.*as \+1 for ({_TEXT}) and -1 for ({_TEXT}))?")


def record_of(fitted: Fitted) -> Record:
    sample, fit, loss = fitted.sample, fitted.fit, fitted.spec.loss
    dataset, own = sample.dataset, ("x", "trace", "intercept", "plan")
    target = dataset.encoding and dataset.encoding.target
    content = {
        "format": FORMAT,
        "data": fitted.label,
        "n": int(dataset.A.shape[0]),
        "d": int(dataset.A.shape[1]),
        "target": dataset.target,
        "target_name": target and target.name,
        "target_place": dataset.target_place,
        "weights": fitted.request.roles.weights,
        **_problem(fitted),
        "loss": loss.name,
        "classes": sample.classes and sample.classes._asdict(),
        "offsets": [offset._asdict() for offset in sample.added],
        **{key: value for key, value in vars(fit.result).items() if key not in own},
        **fitted.scores._asdict(),
        "intercept": fit.intercept,
        "columns": dataset.names(),
        "x": fit.x,
        "baselines": fitted.baselines,
        "encoding": dataset.encoding and asdict(dataset.encoding),
        "cv": _validation(fitted),
        "notes": [note for note in dataset.notes if isinstance(note, Change)],
        "spreads": spreads(Centred(as_matrix(dataset.A, dataset.b))),
    }
    if fitted.errors:
        content["standard_errors"] = fitted.errors.x
        content["intercept_standard_error"] = fitted.errors.intercept
        content["degrees_of_freedom"] = fitted.errors.freedom
        content["robust"], content["cluster"] = (
            fitted.request.is_robust,
            fitted.request.roles.cluster,
        )
    return _plain(content)


def _problem(fitted: Fitted) -> Record:
    """The keys that state the problem, with the λ that was used, however it was given or chosen."""
    problem, statement, validated = fitted.request.problem, fitted.spec.statement, fitted.validated
    ratio = fitted.request.l1_ratio
    lam, bounds = None, [getattr(statement, key, None) for key in ("lower", "upper")]
    lower, upper = (bound if bound is None else np.asarray(bound) for bound in bounds)
    if isinstance(statement, Penalty):
        lam = problem.lam if problem.kind == "ridge" else fitted.fit.l1 / (ratio or 1)
        if statement.positive:
            lower = np.maximum(0.0 if lower is None else lower, 0.0)
    if validated and validated.chosen is not None:
        lam = validated.curve.lambdas[validated.chosen]
    return {
        "problem": problem.kind,
        "lambda": lam,
        "l1_ratio": ratio,
        "l2": lam * (1 - ratio) if lam and ratio else problem.l2,
        "radius": problem.radius,
        "lower": lower,
        "upper": upper,
        "scale": fitted.spec.scale,
        "unpenalised": fitted.request.roles.unpenalised,
    }


def _validation(fitted: Fitted) -> Record | None:
    how, sample, loss = fitted.request.validation, fitted.sample, fitted.spec.loss
    if not (how and fitted.validated):
        return None
    curve, chosen = fitted.validated.curve, fitted.validated.chosen
    deviance = curve.mean_errors[chosen or 0]
    null = scores.null_deviance(loss, sample.dataset.b, sample.weights, sample.offsets)
    return {
        "folds": curve.errors.shape[1],
        "shuffle": how.shuffle,
        "groups": fitted.request.roles.groups,
        "one_se": how.one_se,
        "lambdas": [_problem(fitted)["lambda"]] if chosen is None else curve.lambdas,
        "mse" if loss.quadratic else "deviance": curve.mean_errors,
        "best": None if chosen is None else curve.lambdas[chosen],
        "held_out": deviance,
        "auc": fitted.validated.auc,
        "r2" if loss.quadratic else "deviance_explained": 1 - deviance / null if null else None,
    }


def _plain(value: Any) -> Any:
    """The value as JSON would give it back, with None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, str):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Saved(BaseModel):
    """What prediction needs of a record."""

    model_config = ConfigDict(allow_inf_nan=False)

    columns: list[str]
    x: list[float] | list[list[float]]
    intercept: float | list[float] | None = None
    loss: str = "squared"
    classes: Classes | None = None
    offsets: list[Offset] = []
    target_place: int | None = None  # in a matrix with no names
    target_feature: Feature | None = None  # where there is no `encoding` to hold it
    problem: str = ""
    encoding: Encoding | None = None  # absent for a bare matrix, and from some files of format 1
    weights: str | None = None  # the column that weighted the rows
    levels_match: str = Encoding.levels_match  # where there is no `encoding` to say

    def inputs(self) -> list[str]:
        """The columns, with each offset's in its place."""
        names = list(self.columns)
        for offset in reversed(self.offsets):
            names.insert(offset.place, offset.column)
        return names

    def encoding_for(self, available: list[str]) -> Encoding:
        """The encoding of the `inputs`. `available` has the names in the new file's header."""
        encoding = self.own_encoding(available)
        for offset in reversed(self.offsets):
            k = sum(span.start < offset.place for span in encoding.spans().values())
            own = Feature(offset.column, fill=offset.fill)
            features = (*encoding.features[:k], own, *encoding.features[k:])
            encoding = replace(encoding, features=features)
        return encoding

    def own_encoding(self, available: list[str]) -> Encoding:
        """The saved one, or else what the names of the columns show: "town=Rye" is a level."""
        if self.encoding:
            return self.encoding
        levels: dict[str, list[str]] = {}
        whole_names = set(available)
        for name in self.columns:
            owner, sign, level = name.partition("=")
            is_level = sign and name not in whole_names
            levels.setdefault(owner if is_level else name, []).extend([level] if is_level else [])
        features = [Feature(name, tuple(own) or None) for name, own in levels.items()]
        return Encoding(tuple(features), self.target_feature, levels_match=self.levels_match)


def migrated(content: Record) -> Record:
    """A record of any format in today's, so that it predicts as it did when it was stored."""
    if content["format"] == FORMAT:
        return content
    is_early = "target_place" not in content  # the first two releases'
    added = _from_words(content.get("target", "")) if is_early else {}
    added["levels_match"] = "parsed" if is_early else "written"
    added["offsets"] = list(filter(None, [content.get("offset")]))
    if encoding := content.get("encoding"):
        mark = {"decimal": encoding.get("decimal") or "."}  # Its money was read with the file's.
        features = [x | mark if x.get("unit") else x for x in encoding["features"]]
        added["encoding"] = encoding | {"features": features, "levels_match": added["levels_match"]}
    if "standard_errors" in content and content.get("loss", "squared") == "squared":
        errors = [*content["standard_errors"], content.get("intercept_standard_error")]
        added["degrees_of_freedom"] = content["n"] - sum(x is not None for x in errors)
    return content | added | {"format": FORMAT}


def _from_words(target: str) -> Record:
    """Early files of format 1 tell their target only in words."""
    if place := re.fullmatch(r"column (\d+)", target):
        return {"target_place": int(place[1]) - 1}
    if found := _TARGET.match(target):
        name, high, low = (text and ast.literal_eval(text) for text in found.groups())
        return {"target_feature": {"name": name, "levels": [low, high] if high else None}}
    return {}


def read_record(path: Path) -> Record:
    remedy = "Make one with 'ihsbench solve FILE --out model.json'."
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path.")
    try:
        content = json.loads(path.read_bytes())
        version = content["format"]
        if version > FORMAT:
            raise InputError(f"{path} has format {version}, from a newer ihsbench. Upgrade it.")
        content = migrated(content)
        model = Saved.model_validate(content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not the JSON of a model. {remedy}") from None
    width = len(model.encoding.names()) if model.encoding else len(model.x)
    if not len(model.x) == len(model.columns) == width:
        raise InputError(f"{path} does not have one coefficient for each column. {remedy}")
    loss, labels = loss_named(model.loss), model.classes.labels if model.classes else ()
    shapes = {np.shape(row) for row in [*model.x, *filter(None, [model.intercept])]}
    wanted = (len(labels),) if loss.name == "multinomial" else ()
    if (labels and not loss.classifies) or shapes != {wanted}:
        raise InputError(f"{path} does not have the classes that its loss needs. {remedy}")
    return content
