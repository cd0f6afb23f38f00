"""A fit as text, JSON or CSV."""

import csv
import io
import json
import math
from typing import Any

from ihsbench.datasets.dataset import Dataset
from ihsbench.files import cell, printable
from ihsbench.models.fitting import Fit
from ihsbench.units import duration

FORMAT = 1  # of the JSON


def describe(label: str, dataset: Dataset, kind: str, fit: Fit) -> dict[str, Any]:
    n, d = map(int, dataset.A.shape)
    about = {"format": FORMAT, "data": label, "n": n, "d": d, "target": dataset.target, "problem": kind}
    result = {name: value for name, value in vars(fit.result).items() if name not in ("x", "trace")}
    return {**about, **result, "intercept": fit.intercept, "columns": dataset.names(), "x": fit.x.tolist()}


def _terms(content: dict[str, Any]) -> list[tuple[str, float]]:
    first = [] if content["intercept"] is None else [("(intercept)", content["intercept"])]
    return [*first, *zip(content["columns"], content["x"], strict=True)]


def as_text(content: dict[str, Any]) -> str:
    terms = [(printable(name), value) for name, value in _terms(content)]
    width = min(48, max(len(name) for name, _ in [*terms, ("column", 0)]))
    sketch = content["sketch"] and f"{content['sketch']}, m = {content['m']:,}"
    facts = {
        "data": "{data}, {n:,} × {d:,}".format(**content),
        "problem": content["problem"],
        "method": "; ".join(filter(None, [content["method"], sketch, content["reason"]])),
        "status": "{status} after {iterations} iteration(s), estimated error {error_estimate:.1e}".format(**content),
        "time": duration(content["seconds"]),
    }
    lines = [f"{'column':<{width}}   coefficient", *(f"{name:<{width}}  {value: .10g}" for name, value in terms), ""]
    return "\n".join([*lines, *(f"{key:<8} {value}" for key, value in facts.items()), ""])


def as_json(content: dict[str, Any]) -> str:
    """JSON has no NaN or infinity, so those become null."""
    finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in content.items()}
    return json.dumps(finite) + "\n"


def as_csv(content: dict[str, Any]) -> str:
    rows = [("column", "coefficient"), *((cell(name), repr(value)) for name, value in _terms(content))]
    csv.writer(out := io.StringIO(), lineterminator="\n").writerows(rows)
    return out.getvalue()


WRITERS = {".csv": as_csv, ".json": as_json}
