"""A model's record as people read it: a table of text, or a CSV of its coefficients."""

import math
from typing import Any, NamedTuple

import numpy as np

from ihsbench.files import cell, csv_text, printable
from ihsbench.models.scores import AnyScores, ClassScores, Deviances, Scores, shown
from ihsbench.tabular.record import Record
from ihsbench.units import duration

WIDEST_NAME = 48
MANY, SHOWN = 1000, 25  # Of so many coefficients, the text shows only so many of the largest.


class Term(NamedTuple):
    name: str
    value: float
    error: float  # its standard error, or NaN
    is_baseline: bool


def _terms(record: Record) -> list[Term]:
    """Each coefficient, the intercept first. With several classes, its name has its own."""
    names, values = record["columns"], np.array(record["x"], float)
    errors = np.array(record.get("standard_errors", np.full(values.shape, np.nan)), float)
    baselines = np.isin(np.arange(len(names)), record.get("baselines", []))
    if record.get("intercept") is not None:
        names, baselines = ["(intercept)", *names], np.append(False, baselines)
        values = np.insert(values, 0, record["intercept"], axis=0)
        own = np.array(record.get("intercept_standard_error"), float)
        errors = np.insert(errors, 0, own, axis=0)
    if values.ndim == 2:
        names = [f"{name} [{label}]" for name in names for label in record["classes"]["labels"]]
        baselines = np.repeat(baselines, values.shape[1])
    return list(map(Term, names, values.ravel().tolist(), errors.ravel().tolist(), baselines))


def as_text(record: Record) -> str:
    intercept, has_errors = record.get("intercept"), "standard_errors" in record
    terms, left_out = _worth_showing(_terms(record), 0 if intercept is None else np.size(intercept))
    names = [printable(term.name) for term in terms]
    width = min(WIDEST_NAME, max(len("column"), *map(len, names)))
    heading = f"{'column':<{width}}  {' coefficient':<17}" + "  standard error" * has_errors
    table = [
        f"{name:<{width}}  {term.value:< 17.10g}  {_error_text(term, has_errors)}"
        for name, term in zip(names, terms, strict=True)
    ]
    facts = _facts(record) if "baselines" in record else {}  # Early records lack too many.
    lines = [heading, *table, *left_out, "", *(f"{key:<8} {facts[key]}" for key in facts)]
    return "\n".join(line.rstrip() for line in lines)


def _worth_showing(terms: list[Term], intercepts: int) -> tuple[list[Term], list[str]]:
    """The terms to list, and a line that counts the others."""
    if len(terms) < MANY:
        return terms, []
    ranked = sorted(terms[intercepts:], key=lambda term: -abs(term.value))
    zeros = sum(not term.value for term in ranked[SHOWN:])
    rest = f"and {len(ranked) - SHOWN:,} smaller ones, of which {zeros:,} are zero; --out has all"
    return terms[:intercepts] + ranked[:SHOWN], [rest]


def _error_text(term: Term, has_errors: bool) -> str:
    if term.is_baseline:
        return "(baseline)"
    if not has_errors:
        return ""
    return "undefined" if math.isnan(term.error) else f"{term.error:.6g}"


def _facts(record: Record) -> dict[str, str]:
    sketch = record["sketch"] and f"{record['sketch']}, m = {record['m']:,}"
    ending = f"{record['status']} after {record['iterations']} iteration(s)"
    problem, scores = record["problem"], scores_in(record)
    if record["loss"] != "squared":
        problem = f"{record['loss']} loss, {problem.replace('least-squares', 'no penalty')}"
    facts = {"data": f"{record['data']}, {record['n']:,} × {record['d']:,}", "problem": problem}
    if record["cv"]:
        facts["cv"] = _validation(record["cv"], bool(record["classes"]))
    if math.isfinite(scores[1]):
        facts["fit"] = f"{scores}, on the rows that were fitted"
    return facts | {
        "method": "; ".join(filter(None, [record["method"], sketch, record["reason"]])),
        "status": f"{ending}, estimated error {_number(record['error_estimate'], math.inf):.1e}",
        "time": duration(record["seconds"]),
    }


def scores_in(record: Record) -> AnyScores:
    kinds: tuple[type[AnyScores], ...] = Scores, ClassScores, Deviances
    kind = next(each for each in kinds if record.keys() >= set(each._fields))
    return kind(*(_number(record.get(key)) for key in kind._fields))


def _number(value: Any, otherwise: float = math.nan) -> float:
    return otherwise if value is None else value


def _validation(cv: Record, classifies: bool) -> str:
    folds = f"{cv['folds']} {'shuffled ' * cv['shuffle']}folds"
    folds += f" of the groups in {printable(cv['groups'])!r}" if cv["groups"] else ""
    if cv["best"] is not None:
        rule = ", as the largest within one standard error of the best" * cv["one_se"]
        folds = f"λ = {cv['best']:.6g}, chosen by {folds}{rule}"
    deviance = _number(cv["held_out"])
    if "r2" in cv:
        return f"{folds}; held-out {Scores(_number(cv['r2']), math.sqrt(deviance))}"
    error = f"log loss {deviance / 2:.6g}" if classifies else f"mean deviance {deviance:.6g}"
    explained = shown(_number(cv["deviance_explained"]))
    return f"{folds}; held-out {error} (deviance explained {explained})"


def as_csv(record: Record) -> str:
    """A standard error that is undefined is left empty."""
    header = ["column", "coefficient", "standard_error"][: 2 + ("standard_errors" in record)]
    rows = ([cell(term.name), repr(term.value), in_csv(term.error)] for term in _terms(record))
    return csv_text(header, (row[: len(header)] for row in rows))


def in_csv(value: float) -> str:
    return "" if math.isnan(value) else repr(value)
