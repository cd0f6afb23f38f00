"""A model's record as people read it: a table of its coefficients, and one screen of text."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ihsbench.files import cell, printable
from ihsbench.models.scores import AnyScores, ClassScores, Deviances, Scores, shown
from ihsbench.tabular.record import Record
from ihsbench.units import a_few, duration

INTERCEPT = "(intercept)"
WIDEST_NAME = 36
MOST_SHOWN, LARGEST = 25, 15  # Of more coefficients than so many, the text shows so many.
HEADINGS = {
    "coefficient": "coefficient",
    "standard_error": "standard error",
    "p_value": "p-value",
    "exp_coefficient": "exp(coefficient)",
}


def summary(record: Record) -> pd.DataFrame:
    """See `Model.summary`."""
    values = _by_term(record, record["x"], record.get("intercept"))
    table = values.to_frame("coefficient")
    if "standard_errors" in record:
        errors = _by_term(record, record["standard_errors"], record["intercept_standard_error"])
        freedom, size = record.get("degrees_of_freedom"), -(values / errors).abs()
        margin = errors * (ndtri(0.975) if freedom is None else stdtrit(freedom, 0.975))
        table = table.assign(
            standard_error=errors,
            ci_low=values - margin,
            ci_high=values + margin,
            p_value=2 * (ndtr(size) if freedom is None else stdtr(freedom, size)),
        )
    if record.get("loss", "squared") not in ("squared", "multinomial"):
        with np.errstate(over="ignore"):
            table["exp_coefficient"] = np.exp(values)
    return table


def _by_term(record: Record, by_column: Any, of_intercept: Any) -> pd.Series:
    """One value for each term, the intercept first. With several classes, a name has its class."""
    names, shape = record["columns"], np.shape(record["x"])
    values = np.broadcast_to(np.array(by_column, float).T, shape[::-1]).T
    if record.get("intercept") is not None:
        names, values = [INTERCEPT, *names], np.insert(values, 0, np.array(of_intercept, float), 0)
    if values.ndim == 2:
        names = [f"{name} [{label}]" for name in names for label in record["classes"]["labels"]]
    return pd.Series(values.ravel(), pd.Index(names, object, name="column"))


def as_csv(record: Record) -> str:
    """The summary, with an empty cell for whatever is undefined."""
    return summary(record).rename(index=cell).to_csv(lineterminator="\n")


def as_text(record: Record, with_notes: bool) -> str:
    """What was decided, the scores, and the coefficients that matter most."""
    facts = _facts(record) if "baselines" in record else []  # Early records lack too many.
    facts[2:2] = [("note", note) for note in record.get("notes", []) if with_notes]
    lines = [f"{key:<8} {printable(text)}" for key, text in facts]
    return "\n".join([*lines, *[""] * bool(lines), *_coefficients(record)])


def _coefficients(record: Record) -> list[str]:
    table = summary(record).filter(HEADINGS).reset_index()
    marks = np.isin(np.arange(len(record["x"])), record.get("baselines", []))
    is_baseline = _by_term(record, marks, 0).to_numpy() > 0
    texts = table.drop(columns="column").map(lambda x: "" if math.isnan(x) else f"{x:.6g}")
    if "p_value" in table:
        texts["p_value"] = table.p_value.map(lambda p: "" if math.isnan(p) else f"{p:.2g}")
        undefined = np.where(is_baseline, "(baseline)", "undefined")
        texts["standard_error"] = texts.standard_error.where(
            table.standard_error.notna(), undefined
        )
    places, remark = _worth_showing(record, table.coefficient.to_numpy())
    names = ["column", *map(printable, table.column[places])]
    width = min(WIDEST_NAME, max(map(len, names)))
    rows = [list(map(HEADINGS.get, texts)), *texts.loc[places].to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            [name.ljust(width), *(f"{x:>{w}}" for x, w in zip(row, widths, strict=True))]
        ).rstrip()
        for name, row in zip(names, rows, strict=True)
    ] + remark


def _worth_showing(record: Record, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The places of the terms to list, and a line that counts the others."""
    spreads = _by_term(record, record.get("spreads", 1.0), np.inf).to_numpy()
    shows_zeros = "standard_errors" in record and len(values) <= MOST_SHOWN
    places = np.flatnonzero((values != 0) | np.isinf(spreads) | shows_zeros)
    zeros, counts = len(values) - len(places), []
    if len(places) > MOST_SHOWN:
        counts = [f"{len(places) - LARGEST:,} of less effect"]
        effects = np.maximum(np.abs(values), 1e-300) * spreads
        places = places[np.argsort(-effects[places], kind="stable")][:LARGEST]
    counts += [f"{zeros:,} of zero"] * bool(zeros)
    return places, [f"and {', and '.join(counts)}; --out FILE.csv has all"] if counts else []


def _facts(record: Record) -> list[tuple[str, str]]:
    sketch = record["sketch"] and f"{record['sketch']}, m = {record['m']:,}"
    ending = f"{record['status']} after {record['iterations']} iteration(s)"
    error = f"estimated error {_number(record['error_estimate'], math.inf):.1e}"
    facts = {
        "data": f"{record['data']}, {record['n']:,} × {record['d']:,}",
        "model": _model(record),
    }
    if record["cv"]:
        facts["cv"] = _validation(record["cv"], bool(record["classes"]))
    if math.isfinite((scores := scores_in(record))[1]):
        facts["fit"] = f"{scores}, on the rows that were fitted"
    facts["method"] = "; ".join(filter(None, [record["method"], sketch, record["reason"]]))
    return [*facts.items(), ("status", f"{ending}, {error}, in {duration(record['seconds'])}")]


def _model(record: Record) -> str:
    """As in "logistic loss, for the odds of 'yes' against 'no'; lasso; an intercept"."""
    loss, labels = f"{record['loss']} loss", (record["classes"] or {}).get("labels")
    if record["loss"] == "logistic":
        loss += (
            ", for the odds of {1!r} against {0!r}".format(*labels)
            if labels
            else ", for proportions"
        )
    elif labels:
        loss += f", for the classes {a_few(labels)}"
    problem = record["problem"].replace("least-squares", "no penalty")
    problem += f" with l1_ratio {record['l1_ratio']:g}" if record.get("l1_ratio") else ""
    errors = (
        f"errors clustered by {record['cluster']!r}" if record.get("cluster") else "robust errors"
    )
    parts = {
        loss: record["problem"] != "svm",
        problem + " on standardised columns" * record["scale"]: True,
        "no intercept" if record["intercept"] is None else "an intercept": True,
        errors: record.get("robust"),
    }
    return "; ".join(filter(parts.get, parts))


def scores_in(record: Record) -> AnyScores:
    kinds: tuple[type[AnyScores], ...] = Scores, ClassScores, Deviances
    kind = next(each for each in kinds if each._fields[1] in record)
    return kind(*(_number(record.get(key)) for key in kind._fields))


def _number(value: Any, otherwise: float = math.nan) -> float:
    return otherwise if value is None else value


def _validation(cv: Record, classifies: bool) -> str:
    folds = f"{cv['folds']} {'shuffled ' * cv['shuffle']}folds"
    folds += f" of the groups in {cv['groups']!r}" if cv["groups"] else ""
    if cv["best"] is not None:
        rule = ", as the largest within one standard error of the best" * cv["one_se"]
        folds = f"λ = {cv['best']:.6g}, chosen by {folds}{rule}"
    deviance = _number(cv["held_out"])
    if "r2" in cv:
        return f"{folds}; held-out {Scores(_number(cv['r2']), math.sqrt(deviance))}"
    error = f"log loss {deviance / 2:.6g}" if classifies else f"mean deviance {deviance:.6g}"
    error = f"AUC {cv['auc']:.4f}, {error}" if cv.get("auc") else error
    explained = shown(_number(cv["deviance_explained"]))
    return f"{folds}; held-out {error} (deviance explained {explained})"
