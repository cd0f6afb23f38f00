"""One self-contained HTML page: no scripts, and nothing fetched."""

import base64
import io
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import yaml

from ihsbench.datasets.catalogue import PAPER
from ihsbench.experiments import provenance, store
from ihsbench.report import claims, figures
from ihsbench.report.results import Results
from ihsbench.report.summaries import TARGETS, Summary, series_label, summarise, typical
from ihsbench.units import duration

TITLES = {
    "convergence": "Error against time",
    "sketch-error": "Error and time of one sketch",
    "crossover": "Where sketching beats the exact method",
    "sparsity": "The sketch's sparsity and size",
    "theorem": "The theorem, tested",
    "scaling": "Sketching time against nonzeros",
}


def render(everything: list[Results]) -> str:
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    return template.render(
        verdicts=claims.verdicts(everything),
        sections=[_section(results) for results in sorted(everything, key=_prominence)],
        published=any(store.is_published(results.folder) for results in everything),
    )


def _prominence(results: Results) -> tuple[bool, int]:
    """The paper's own data first."""
    return not PAPER.keys() & results.datasets(), list(TITLES).index(results.experiment)


def winners(results: Results) -> Summary | None:
    """For a run of several methods: who reaches 1e-10 first, and how the paper's method compares."""
    if "sq_error" not in results.rows or results.rows.method.nunique() < 2:
        return None
    times, lines = typical(results.rows, TARGETS[-1]).seconds, []
    for dataset in results.datasets():
        for problem, cell in times[dataset].groupby("problem"):
            best = cell.groupby("method").min()
            winner = series_label(*cell.idxmin()[1:]) if np.isfinite(cell.min()) else "none got there"
            others = [duration(best[method]) if method in best else "not run" for method in ("exact", "ihs")]
            lines.append([dataset, problem, winner, duration(cell.min()), *others])
    header = ["dataset", "problem", "fastest", "its time", "exact", "the paper's IHS"]
    return Summary("Median time to an error of 1e-10", header, lines, 3)


def _section(results: Results) -> dict[str, Any]:
    images, ranking = [], winners(results)
    with figures.drawing():
        for name, figure in figures.figures(results, median=False, authors=not ranking):
            if not name.startswith("figure1-"):  # Each dataset alone would only repeat the panel.
                figure.savefig(image := io.BytesIO(), format="png", dpi=120)
                data = base64.b64encode(image.getvalue()).decode()
                images.append({"data": data, "alt": figure.get_suptitle(), "width": round(105 * figure.get_figwidth())})
    ledger, run = results.ledger, results.run
    troubles = ledger[ledger.status.isin(["failed", "skipped"])].groupby(["status", "method", "note"]).size()
    return {
        "name": results.name,
        "title": TITLES[results.experiment],
        "images": images,
        "winners": ranking,
        "tables": summarise(results),
        "unavailable": run.get("unavailable", []),
        "troubles": [f"{n} trial(s) of {method} {status}: {note}" for (status, method, note), n in troubles.items()],
        "machines": [f"{provenance.describe(m)}; {', '.join(m['blas'])}" for m in run.get("machines", {}).values()],
        "provenance": yaml.safe_dump(run, sort_keys=False, allow_unicode=True, default_flow_style=None) if run else "",
    }
