"""Rebuild results/published from the current code, and the tables in the docs that come from it.

    python tools/publish.py [--without DATASET]... [--only PART]... [--tables-only]

A part is a config, or a group of the speed targets. Each is measured in three separate runs: by
processes of their own, in turn with the other parts, and for a config with three seeds. All goes to
results/.publishing first, so a command that is broken off resumes.
"""

import bz2
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import click
import speeds
import yaml
from matplotlib.figure import Figure
from PIL import Image

from ihsbench.bench.experiments import bundled, folders, provenance
from ihsbench.bench.experiments.record import read_record
from ihsbench.bench.report import figures, reading, summary, verdicts
from ihsbench.bench.studies import overview
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import View

ROOT = Path(__file__).parents[1]
PUBLISHED, STAGE = ROOT / "results" / "published", ROOT / "results" / ".publishing"
NOTICE = "Measured on the project's own machine, and rounded to four digits. Never added to.\n"
RUNS = (1, 2, 3)
FIGURES = {  # for each config, those to keep
    "lasso": ("figure1", "figure-authors", "figure-time-split"),
    "logistic": ("figure1",),
    "textbook": (),
    "sketch-error": ("figure2", "figure2-covtype"),
    "scaling": ("figure-scaling",),
    "theorem": ("figure-theorem",),
    "crossover": ("figure-crossover",),
    "crossover-logistic": ("figure-crossover",),
    **{name: ("figure-race",) for name in bundled.names() if name.startswith("race")},
}
BY_MEDIAN = ("logistic",)  # Its trials vary so much that a mean would show only the slowest.
GROUP = f"{speeds.FOLDER}/"  # and its name


def every_part() -> list[str]:
    """Listing the groups imports the rivals, which drawing the tables does not need."""
    sys.path.append(str(ROOT))
    from benchmarks.groups import GROUPS

    return [*FIGURES, *(GROUP + name for name in GROUPS)]


def run_config(name: str, run: int, without: tuple[str, ...]) -> None:
    config = yaml.safe_load(bundled.path_of(name).read_bytes()) | {"seed": run - 1}
    if isinstance(config["datasets"], list):
        config["datasets"] = [each for each in config["datasets"] if each not in without]
    path, folder = STAGE / f"{name}.yaml", STAGE / name / f"{reading.SEPARATE_RUN}{run}"
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    earlier = read_record(folder)
    is_stale = earlier is not None and earlier.software != [provenance.software()]
    if _python("ihsbench", "run", path, "--out", folder, *["--force"] * is_stale):
        raise click.ClickException(f"{name} is incomplete.")


def run_group(part: str, run: int) -> None:
    """A missed target is published like any other."""
    path = STAGE / part / f"{reading.SEPARATE_RUN}{run}.json"
    if not (path.exists() and speeds.commit_of(path) == provenance.software().commit):
        path.unlink(missing_ok=True)
        _python("benchmarks", part.removeprefix(GROUP), "--out", path)
    if not path.exists():
        raise click.ClickException(f"{part} is incomplete.")


def _python(module: str, *words: object) -> int:
    return subprocess.call([sys.executable, "-m", module, *map(str, words)], cwd=ROOT)


def install(part: str) -> None:
    shutil.rmtree(PUBLISHED / part, ignore_errors=True)
    shutil.copytree(STAGE / part, PUBLISHED / part, ignore=shutil.ignore_patterns(".*", "prev*"))
    for path in (PUBLISHED / part).rglob("*.csv"):
        pack(path)
    (PUBLISHED / folders.PUBLISHED).write_text(NOTICE, encoding="utf-8")
    shutil.rmtree(STAGE / part)


def pack(path: Path) -> None:
    """Round each measurement to four digits, and compress, to keep the folder under 5 MB."""
    measurement = r"(?<=,)\d+\.\d{4,}(e[-+]\d+)?(?=[,\n])"
    text = re.sub(measurement, lambda x: f"{float(x[0]):.4g}", path.read_text(encoding="utf-8"))
    path.with_name(f"{path.name}.bz2").write_bytes(bz2.compress(text.encode()))
    path.unlink()


def draw(everything: list[Results]) -> None:
    for results in everything:
        with figures.drawing(results):
            view = View(median=results.name in BY_MEDIAN, authors=True, close_ups=False)
            for name, figure in figures.figures(results, view):
                if name in FIGURES[results.name]:
                    save(figure, results.folder / f"{name}.png")
    with figures.drawing_names(""):
        save(overview.figure(overview.real_races(everything)), PUBLISHED / "overview.png")
        if rows := speeds.read(PUBLISHED):
            save(speeds.figure(rows), PUBLISHED / "speeds.png")


def save(figure: Figure, path: Path) -> None:
    """In 256 colours, which takes a third of the space."""
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def texts(everything: list[Results]) -> dict[Path, str]:
    """What each file that is made from the results, or has a block that is, should hold."""
    judged, rows = verdicts.verdicts(everything), speeds.read(PUBLISHED)
    grids = verdicts.grids(judged)
    blocks = {
        "answers": summary.as_markdown(grids),
        "payoff": overview.as_markdown(overview.real_races(everything)),
        "verdicts": verdicts.as_markdown(grids),
        "headlines": speeds.headlines(rows),
        "slower": speeds.slower(rows),
    }
    pages = [ROOT / "README.md", ROOT / "docs/reproduction.md", ROOT / "docs/performance.md"]
    tables = {PUBLISHED / verdicts.FILE: verdicts.as_csv(judged)}
    tables |= {PUBLISHED / "speeds.md": speeds.in_full(rows)} if rows else {}
    return {page: filled(page, blocks) for page in pages} | tables


def filled(page: Path, blocks: dict[str, str]) -> str:
    """The page, with each block between <!-- name --> and <!-- end -->."""
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}\n<!-- end -->",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


def measure(parts: list[str], without: tuple[str, ...]) -> None:
    STAGE.mkdir(parents=True, exist_ok=True)
    for run, part in product(RUNS, parts):
        click.echo(f"Run {run} of {part}", err=True)
        if part in FIGURES:
            run_config(part, run, without)
        else:
            run_group(part, run)
    for part in parts:
        install(part)


@click.command()
@click.option("--without", multiple=True, help="A dataset that cannot be had.")
@click.option("--only", multiple=True, help=f"A config, or {GROUP}GROUP.")
@click.option("--tables-only", is_flag=True, help="Keep the trials, and draw and judge them again.")
def main(without: tuple[str, ...], only: tuple[str, ...], tables_only: bool) -> None:
    if not tables_only:
        known = every_part()
        if unknown := set(only) - set(known):
            raise click.UsageError(f"There is no part {min(unknown)}. Choose from {known}.")
        measure(list(only or known), without)
    everything = reading.discover(PUBLISHED)
    draw(everything)
    for path, text in texts(everything).items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
