"""One self-contained HTML page: no scripts, and nothing fetched."""

import base64
import io
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd
import yaml

from ihsbench import terminal
from ihsbench.bench.experiments.folders import REPORT, is_published
from ihsbench.bench.experiments.record import RunRecord
from ihsbench.bench.experiments.trial import FAILED, SKIPPED
from ihsbench.bench.report import figures, summary, verdicts
from ihsbench.bench.report.verdicts import Grid, grids
from ihsbench.bench.studies import STUDIES, overview
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Summary, View
from ihsbench.datasets.catalogue import PAPER
from ihsbench.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Image:
    data: str  # a PNG in base 64
    alt: str
    width: int  # in pixels


@dataclass(frozen=True)
class Section:
    """What page.html shows of one folder."""

    name: str
    title: str
    runs: int
    machines: list[str]
    unavailable: list[str]
    troubles: list[str]
    advice: list[str]  # on which of its own methods to use
    images: list[Image]
    tables: list[Summary]
    provenance: str


def write_report(folder: Path, everything: list[Results]) -> Path:
    """Write the page and the table of verdicts. Return the page's path."""
    ordered = sorted(everything, key=_place)
    with terminal.steps(1 + len(ordered)) as begin:
        begin("Judging the paper's claims")
        judged, sections = verdicts.verdicts(everything), []
        for results in ordered:
            begin(f"Drawing {results.name}")
            sections.append(_section(results))
    write_text(folder / verdicts.FILE, verdicts.as_csv(judged))
    write_text(folder / REPORT, _render(ordered, grids(judged), sections))
    return folder / REPORT


def _render(everything: list[Results], claims: list[Grid], sections: list[Section]) -> str:
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source).render(
        grids=claims,
        answers=summary.answers(claims),
        coverage=summary.coverage(claims),
        overview=_overview(everything),
        sections=sections,
        published=any(is_published(results.folder) for results in everything),
    )


def _place(results: Results) -> tuple[bool, int]:
    """The paper's own data comes first, and then the order is that of the studies."""
    other_data = PAPER.keys().isdisjoint(results.datasets())
    return other_data, list(STUDIES).index(results.experiment)


def _section(results: Results) -> Section:
    study = STUDIES[results.experiment]
    view = View(authors=True, close_ups=False)
    return Section(
        name=results.name,
        title=study.title,
        runs=len(results.runs),
        machines=[machine.with_blas() for machine in results.machines()],
        unavailable=results.unavailable,
        troubles=list(filter(None, [results.unfinished, *_troubles(results.ledger)])),
        advice=study.advice(results),
        images=_images(results, view),
        tables=study.summaries(results),
        provenance="---\n".join(_as_yaml(run.record) for run in results.runs if run.record),
    )


def _images(results: Results, view: View) -> list[Image]:
    with figures.drawing(results):
        return [_image(figure) for _, figure in figures.figures(results, view)]


def _overview(everything: list[Results]) -> Image | None:
    """A single race says it all in its own figure."""
    races = overview.real_races(everything)
    if len(races) < 2:
        return None
    with figures.drawing_names("".join(race.dataset for race in races)):
        return _image(overview.figure(races))


def _image(figure: "Figure") -> Image:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120)
    data = base64.b64encode(png.getvalue()).decode()
    return Image(data, figure.get_suptitle(), round(105 * figure.get_figwidth()))


def _troubles(ledger: pd.DataFrame) -> list[str]:
    without_rows = ledger[ledger.status.isin([FAILED, SKIPPED])]
    counts = without_rows.groupby(["status", "method", "note"]).size()
    return [
        f"{count} trial(s) of {method} {status}: {note}"
        for (status, method, note), count in counts.items()
    ]


def _as_yaml(record: RunRecord) -> str:
    content = {"format": record.format} | asdict(record)
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
