"""Rebuild results/published from the current code, and the tables in the docs that come from it.

    python tools/publish.py [--without DATASET]... [--only CONFIG]... [--tables-only]

Trials go to results/.publishing first, so a run that is broken off resumes.
"""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import click
from PIL import Image

from ihsbench.bench.experiments import bundled, folders, provenance
from ihsbench.bench.experiments.config import read_config
from ihsbench.bench.experiments.record import read_record
from ihsbench.bench.report import figures, reading, summary, verdicts
from ihsbench.bench.report.page import advice
from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.study import View
from ihsbench.cli import shared

ROOT = Path(__file__).parents[1]
PUBLISHED, STAGE = ROOT / "results" / "published", ROOT / "results" / ".publishing"
NOTICE = "Measured on the project's own machine, and rounded to four digits. Never added to.\n"
FIGURES = {  # for each config, those to keep
    "lasso": ("figure1", "figure-authors", "figure-time-split"),
    "textbook": (),
    "sketch-error": ("figure2",),
    "scaling": ("figure-scaling",),
    "theorem": ("figure-theorem",),
    "race": ("figure-race",),
    "race-everyday": ("figure-race",),
    "race-conditioning": ("figure-race",),
    "crossover": ("figure-crossover",),
}


def measure(name: str, without: tuple[str, ...]) -> None:
    config, folder = read_config(bundled.path_of(name), STUDIES), STAGE / name
    kept = [spec for spec in config.datasets if spec.name not in without]
    earlier = read_record(folder)
    is_stale = earlier is not None and earlier.software != [provenance.software()]
    _, troubles = shared.run(config.model_copy(update={"datasets": kept}), ROOT, folder, is_stale)
    if troubles:
        raise click.ClickException("\n".join([f"{name} is incomplete.", *troubles]))


def install(names: Iterable[str]) -> None:
    for name in names:
        shutil.rmtree(PUBLISHED / name, ignore_errors=True)
        shutil.copytree(
            STAGE / name, PUBLISHED / name, ignore=shutil.ignore_patterns(".*", "prev*")
        )
        for path in (PUBLISHED / name).glob("*.csv"):
            shorten(path)
    (PUBLISHED / folders.PUBLISHED).write_text(NOTICE, encoding="utf-8")
    shutil.rmtree(STAGE)


def shorten(path: Path) -> None:
    """Round each measurement to four digits, to keep the repository small."""
    measurement = r"(?<=,)\d+\.\d{4,}(e[-+]\d+)?(?=[,\n])"
    text = re.sub(measurement, lambda x: f"{float(x[0]):.4g}", path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")


def draw(results: reading.Results) -> None:
    """In 256 colours, which takes a third of the space."""
    with figures.drawing(results):
        for name, figure in figures.figures(results, View(authors=True, close_ups=False)):
            if name in FIGURES[results.name]:
                path = results.folder / f"{name}.png"
                figure.savefig(path)
                Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def tables(everything: list[reading.Results]) -> dict[Path, dict[str, str]]:
    """For each page, the text of each block that it takes from the results."""
    judged = verdicts.verdicts(everything)
    races = [each for each in everything if each.name != "lasso"]  # `race` has more methods.
    return {
        ROOT / "README.md": {"verdicts": summary.as_markdown(verdicts.grids(judged))},
        ROOT / "docs" / "reproduction.md": {
            "verdicts": verdicts.full_markdown(judged),
            "advice": "\n".join(f"- {line}" for line in advice(races)),
        },
    }


def filled(page: Path, blocks: dict[str, str]) -> str:
    """The page, with each block between <!-- name --> and <!-- end -->."""
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}\n<!-- end -->",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


@click.command()
@click.option("--without", multiple=True, help="A dataset that cannot be had.")
@click.option("--only", multiple=True, type=click.Choice(list(FIGURES)), help="A config to run.")
@click.option("--tables-only", is_flag=True, help="Keep the trials, and draw and judge them again.")
def main(without: tuple[str, ...], only: tuple[str, ...], tables_only: bool) -> None:
    if not tables_only:
        for name in only or FIGURES:
            measure(name, without)
        install(only or FIGURES)
    everything = reading.discover(PUBLISHED)
    for results in everything:
        draw(results)
    text = verdicts.as_csv(verdicts.verdicts(everything))
    (PUBLISHED / verdicts.FILE).write_text(text, encoding="utf-8")
    for page, blocks in tables(everything).items():
        page.write_text(filled(page, blocks), encoding="utf-8")


if __name__ == "__main__":
    main()
