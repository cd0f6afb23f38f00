"""Rebuild results/published from the current code, and the tables in the docs that come from it.

    python tools/publish.py [--without DATASET]... [--only CONFIG]... [--tables-only]

Each config is measured in three separate runs: by processes of their own, with three seeds, and in
turn with the other configs. All goes to results/.publishing first, so a broken-off command resumes.
"""

import bz2
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import click
import pages
import yaml
from matplotlib.figure import Figure
from PIL import Image

from ihsbench.bench.experiments import bundled, folders, provenance
from ihsbench.bench.experiments.record import read_record
from ihsbench.bench.report import reading
from ihsbench.bench.studies import STUDIES, overview, speed, style
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import View

PUBLISHED, STAGE = pages.PUBLISHED, pages.PUBLISHED.with_name(".publishing")
NOTICE = "Measured on the project's own machine, and rounded to four digits. Never added to.\n"
RUNS = (1, 2, 3)
FIGURES = {  # for each config, those to keep
    "lasso": ("figure1", "figure-jumps", "figure-authors", "figure-time-split"),
    "logistic": ("figure1",),
    "textbook": (),
    "sketch-error": ("figure2", "figure2-covtype"),
    "scaling": ("figure-scaling",),
    "theorem": ("figure-theorem",),
    "crossover": ("figure-crossover", "figure-crossover-real"),
    "crossover-logistic": ("figure-crossover", "figure-crossover-real"),
    **{name: ("figure-race",) for name in bundled.paths() if name.startswith("race")},
    **{name: () for name, path in bundled.paths().items() if path.parent.name == "speed"},
}


def place_of(name: str) -> Path:
    """Below the published folder, as its config is below configs/."""
    return bundled.path_of(name).relative_to(bundled.FOLDER).with_suffix("")


def measure(name: str, run: int, without: tuple[str, ...]) -> None:
    config = yaml.safe_load(bundled.path_of(name).read_bytes()) | {"seed": run - 1}
    if isinstance(config["datasets"], list):
        config["datasets"] = [each for each in config["datasets"] if each not in without]
    path, folder = STAGE / f"{name}.yaml", STAGE / name / f"{reading.SEPARATE_RUN}{run}"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    earlier = read_record(folder)
    is_stale = earlier is not None and earlier.software != [provenance.software()]
    command = [sys.executable, "-m", "ihsbench", "run", path, "--out", folder]
    if subprocess.call([*command, *["--force"] * is_stale]):
        raise click.ClickException(f"Run {run} of {name} is incomplete.")


def install(name: str) -> None:
    home = PUBLISHED / place_of(name)
    shutil.rmtree(home, ignore_errors=True)
    shutil.copytree(STAGE / name, home, ignore=shutil.ignore_patterns(".*", "prev*"))
    for path in home.rglob("*.csv"):
        pack(path)
    (PUBLISHED / folders.PUBLISHED).write_text(NOTICE, encoding="utf-8")
    shutil.rmtree(STAGE / name)


def pack(path: Path) -> None:
    """Round each measurement to four digits, and compress, to keep the folder under 5 MB."""
    measurement = r"(?<=,)\d+\.\d{4,}(e[-+]\d+)?(?=[,\n])"
    text = re.sub(measurement, lambda x: f"{float(x[0]):.4g}", path.read_text(encoding="utf-8"))
    path.with_name(f"{path.name}.bz2").write_bytes(bz2.compress(text.encode()))
    path.unlink()


def draw(everything: list[Results]) -> None:
    with style.settings():
        for results in everything:
            view = View(authors=True, close_ups=False)
            for name, figure in STUDIES[results.config.experiment].figures(results, view):
                if name in FIGURES.get(results.name, ()):
                    save(figure, results.folder / f"{name}.png")
        races = overview.sketching_contests(everything)
        save(overview.sketching_figure(races), PUBLISHED / "overview.png")
        if real := [contest for contest in pages.speeds(everything) if contest.is_real]:
            save(speed.figure(real), PUBLISHED / "speeds.png")


def save(figure: Figure, path: Path) -> None:
    """In 256 colours, which takes a third of the space."""
    figure.savefig(path, dpi=140)
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


@click.command()
@click.option("--without", multiple=True, help="A dataset that cannot be had.")
@click.option("--only", multiple=True, type=click.Choice(list(FIGURES)), help="A config.")
@click.option("--tables-only", is_flag=True, help="Keep the trials, and draw and judge them again.")
def main(without: tuple[str, ...], only: tuple[str, ...], tables_only: bool) -> None:
    names = () if tables_only else only or FIGURES
    for run, name in product(RUNS, names):
        measure(name, run, without)
    for name in names:
        install(name)
    everything = reading.discover(PUBLISHED)
    draw(everything)
    for path, text in pages.texts(everything).items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
