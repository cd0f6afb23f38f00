"""A fit as `ihsbench solve` gives it: text, JSON or CSV."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ihsbench.files import cell, csv_text, printable
from ihsbench.models.scores import AnyScores
from ihsbench.tables.dataset import Dataset
from ihsbench.tabular.fit import Model
from ihsbench.tabular.target import Classes, Offset
from ihsbench.units import duration

FORMAT = 2  # of the JSON. Least squares with no offset needs only 1, which older readers take.
WIDEST_NAME = 48
MANY, SHOWN = 1000, 25  # Of so many coefficients, the text shows only so many of the largest.


class Term(NamedTuple):
    name: str
    value: float
    error: float | None  # its standard error: NaN if undefined, and None if the fit has none
    is_baseline: bool = False


@dataclass(frozen=True)
class FitReport:
    """A model, and what it is a model of."""

    label: str
    dataset: Dataset
    problem: str
    model: Model
    scores: AnyScores
    weights: str | None = None  # the column that weighted the rows
    loss: str = "squared"
    classes: Classes | None = None
    offset: Offset | None = None

    def terms(self) -> list[Term]:
        """Each coefficient, the intercept first. With several classes, its name has its own."""
        fit, errors, names = self.model.fit, self.model.errors, self.dataset.names()
        values, each_error = fit.x, errors.x if errors else np.full(fit.x.shape, None)
        intercept_error: Any = errors.intercept if errors else None
        has_baselines = self.problem == "least-squares" and fit.intercept is not None
        baselines = np.isin(np.arange(len(names)), self.dataset.baselines()) & has_baselines
        if fit.intercept is not None:
            names, baselines = ["(intercept)", *names], np.append(False, baselines)
            values = np.insert(values, 0, fit.intercept, axis=0)
            each_error = np.insert(each_error, 0, intercept_error, axis=0)
        if self.classes and values.ndim == 2:
            names = [f"{name} [{label}]" for name in names for label in self.classes.labels]
            baselines = np.repeat(baselines, values.shape[1])
        return list(
            map(Term, names, values.ravel().tolist(), each_error.ravel().tolist(), baselines)
        )


def as_text(answer: FitReport) -> str:
    intercept = answer.model.fit.intercept
    terms, left_out = _worth_showing(answer.terms(), 0 if intercept is None else np.size(intercept))
    names = [printable(term.name) for term in terms]
    width = min(WIDEST_NAME, max(len("column"), *map(len, names)))
    heading = f"{'column':<{width}}  {' coefficient':<17}"
    heading += "  standard error" if answer.model.errors else ""
    table = [
        f"{name:<{width}}  {term.value:< 17.10g}  {_error_text(term)}"
        for name, term in zip(names, terms, strict=True)
    ]
    facts = [f"{key:<8} {value}" for key, value in _facts(answer).items()]
    return "\n".join(line.rstrip() for line in [heading, *table, *left_out, "", *facts, ""])


def _worth_showing(terms: list[Term], intercepts: int) -> tuple[list[Term], list[str]]:
    """The terms to list, and a line that counts the others."""
    if len(terms) < MANY:
        return terms, []
    ranked = sorted(terms[intercepts:], key=lambda term: -abs(term.value))
    zeros = sum(not term.value for term in ranked[SHOWN:])
    rest = f"and {len(ranked) - SHOWN:,} smaller ones, of which {zeros:,} are zero; --out has all"
    return terms[:intercepts] + ranked[:SHOWN], [rest]


def _error_text(term: Term) -> str:
    if term.is_baseline:
        return "(baseline)"
    if term.error is None:
        return ""
    return "undefined" if math.isnan(term.error) else f"{term.error:.6g}"


def _facts(answer: FitReport) -> dict[str, str]:
    result, curve = answer.model.fit.result, answer.model.curve
    sketch = result.sketch and f"{result.sketch}, m = {result.m:,}"
    ending = f"{result.status} after {result.iterations} iteration(s)"
    n, d = answer.dataset.A.shape
    facts = {"data": f"{answer.label}, {n:,} × {d:,}", "problem": answer.problem}
    if answer.loss != "squared":
        facts["problem"] = (
            f"{answer.loss} loss, {answer.problem.replace('least-squares', 'no penalty')}"
        )
    if curve:
        chosen = f"λ = {curve.lambdas[curve.best]:.6g}, chosen by {curve.errors.shape[1]} folds"
        facts["cv"] = f"{chosen}; held-out {_held_out(answer, curve.mse[curve.best])}"
    if math.isfinite(answer.scores[1]):
        facts["fit"] = f"{answer.scores}, on the rows that were fitted"
    return facts | {
        "method": "; ".join(filter(None, [result.method, sketch, result.reason])),
        "status": f"{ending}, estimated error {result.error_estimate:.1e}",
        "time": duration(result.seconds),
    }


def _held_out(answer: FitReport, deviance: float) -> str:
    if answer.loss == "squared":
        return f"RMSE {np.sqrt(deviance):.6g}"
    return f"log loss {deviance / 2:.6g}" if answer.classes else f"mean deviance {deviance:.6g}"


def as_json(answer: FitReport) -> str:
    dataset, model = answer.dataset, answer.model
    own = ("x", "trace", "intercept", "plan")
    content = {
        "format": 1 if answer.loss == "squared" and not answer.offset else FORMAT,
        "data": answer.label,
        "n": int(dataset.A.shape[0]),
        "d": int(dataset.A.shape[1]),
        "target": dataset.target,
        "target_place": dataset.target_place,
        "weights": answer.weights,
        "problem": answer.problem,
        "loss": answer.loss,
        "classes": answer.classes and answer.classes._asdict(),
        "offset": answer.offset and answer.offset._asdict(),
        **{key: value for key, value in vars(model.fit.result).items() if key not in own},
        **answer.scores._asdict(),
        "intercept": model.fit.intercept,
        "columns": dataset.names(),
        "x": model.fit.x.tolist(),
        "encoding": dataset.encoding and asdict(dataset.encoding),
        "cv": None,
    }
    if curve := model.curve:
        lambdas = curve.lambdas.tolist()
        name = "mse" if answer.loss == "squared" else "deviance"
        content["cv"] = {"lambdas": lambdas, name: curve.mse.tolist(), "best": lambdas[curve.best]}
    if model.errors:
        content["standard_errors"] = model.errors.x.tolist()
        content["intercept_standard_error"] = model.errors.intercept
    return json.dumps(_with_nulls(content)) + "\n"


def _with_nulls(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _with_nulls(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return _with_nulls(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_with_nulls, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(answer: FitReport) -> str:
    rows = [(cell(term.name), repr(term.value)) for term in answer.terms()]
    return csv_text(("column", "coefficient"), rows)


WRITERS = {".csv": as_csv, ".json": as_json}
