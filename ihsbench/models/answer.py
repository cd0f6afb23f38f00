"""A fit as `ihsbench solve` gives it: text, JSON or CSV."""

import csv
import io
import json
import math
from dataclasses import dataclass

from ihsbench.files import cell, printable
from ihsbench.models.fit import Fit
from ihsbench.units import duration

FORMAT = 1  # of the JSON
WIDEST_NAME = 48


@dataclass(frozen=True)
class Answer:
    """A fit, and what it is a fit of."""

    data: str
    n: int
    target: str
    columns: list[str]
    problem: str
    fit: Fit

    def terms(self) -> list[tuple[str, float]]:
        """Each coefficient with its name, the intercept first."""
        terms = list(zip(self.columns, self.fit.x.tolist(), strict=True))
        if self.fit.intercept is None:
            return terms
        return [("(intercept)", self.fit.intercept), *terms]


def as_text(answer: Answer) -> str:
    terms = [(printable(name), value) for name, value in answer.terms()]
    width = min(WIDEST_NAME, max(len("column"), *(len(name) for name, _ in terms)))
    heading = f"{'column':<{width}}   coefficient"
    table = [f"{name:<{width}}  {value: .10g}" for name, value in terms]
    facts = [f"{key:<8} {value}" for key, value in _facts(answer).items()]
    return "\n".join([heading, *table, "", *facts, ""])


def _facts(answer: Answer) -> dict[str, str]:
    result = answer.fit.result
    sketch = result.sketch and f"{result.sketch}, m = {result.m:,}"
    ending = f"{result.status} after {result.iterations} iteration(s)"
    return {
        "data": f"{answer.data}, {answer.n:,} × {len(answer.columns):,}",
        "problem": answer.problem,
        "method": "; ".join(filter(None, [result.method, sketch, result.reason])),
        "status": f"{ending}, estimated error {result.error_estimate:.1e}",
        "time": duration(result.seconds),
    }


def as_json(answer: Answer) -> str:
    result = {
        k: v for k, v in vars(answer.fit.result).items() if k not in ("x", "trace", "intercept")
    }
    content = {
        "format": FORMAT,
        "data": answer.data,
        "n": answer.n,
        "d": len(answer.columns),
        "target": answer.target,
        "problem": answer.problem,
        **result,
        "intercept": answer.fit.intercept,
        "columns": answer.columns,
        "x": answer.fit.x.tolist(),
    }
    return json.dumps({key: _finite_or_null(value) for key, value in content.items()}) + "\n"


def _finite_or_null(value: object) -> object:
    """JSON has no NaN or infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(answer: Answer) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("column", "coefficient"))
    writer.writerows((cell(name), repr(value)) for name, value in answer.terms())
    return out.getvalue()


WRITERS = {".csv": as_csv, ".json": as_json}
