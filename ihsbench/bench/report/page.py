"""One self-contained HTML page: no scripts, and nothing fetched."""

from __future__ import annotations

import base64
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import yaml

from ihsbench import terminal
from ihsbench.bench.experiments.experiment import FAILED, SKIPPED
from ihsbench.bench.experiments.folders import REPORT, is_published
from ihsbench.bench.report import summary, tables, verdicts
from ihsbench.bench.studies import STUDIES, overview, style
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import View
from ihsbench.datasets.catalogue import PAPER
from ihsbench.files import write_text

WIDTH = 8.0  # inches
DOTS = 130  # for each inch


def write_report(folder: Path, everything: list[Results]) -> Path:
    """Write the page and the table of verdicts. Return the page's path."""
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    grids, sections = verdicts.grids(everything), []
    with style.settings(WIDTH):
        for k, results in enumerate(sorted(everything, key=_place), 1):
            terminal.note(f"Drawing {results.name} ({k} of {len(everything)})")
            sections.append(_section(results))
        contests = overview.sketching_contests(everything)
        page = template.render(
            grids=grids,
            answers=summary.answers(grids),
            coverage=summary.coverage(grids),
            # A single race says it all in its own figure.
            overview=len(contests) > 1 and _image(overview.sketching_figure(contests)),
            sections=sections,
            table_caption=tables.CAPTION,
            published=any(is_published(results.folder) for results in everything),
        )
    write_text(folder / verdicts.FILE, verdicts.as_csv(grids))
    write_text(folder / REPORT, page)
    return folder / REPORT


def _place(results: Results) -> tuple[bool, int]:
    """The paper's own data comes first, and then the order is that of the studies."""
    return PAPER.keys().isdisjoint(results.datasets()), list(STUDIES).index(
        results.config.experiment
    )


def _section(results: Results) -> dict[str, Any]:
    """What page.html shows of one folder."""
    study, ledger = STUDIES[results.config.experiment], results.ledger
    counts = ledger[ledger.status.isin([FAILED, SKIPPED])].value_counts(
        ["method", "status", "note"]
    )
    troubles = [f"{count} trial(s) of {x[0]} {x[1]}: {x[2]}" for x, count in counts.items()]
    records = [run.record.as_json(study.unused_keys) for run in results.runs]
    figures = study.figures(results, View(authors=True, close_ups=False))
    return {
        "name": results.name,
        "title": study.title,
        "runs": len(results.runs),
        "machines": [machine.with_blas() for machine in results.machines()],
        "unavailable": results.record.unavailable,
        "troubles": list(filter(None, [results.unfinished, *troubles])),
        "advice": study.advice(results),
        "images": [_image(figure) for _, figure in figures],
        "tables": tables.summaries(tables.medians(results)),
        "provenance": yaml.safe_dump_all(
            records, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    }


def _image(figure: style.Figure) -> dict[str, Any]:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DOTS)
    return {"data": base64.b64encode(png.getvalue()).decode(), "caption": figure.get_label()}
