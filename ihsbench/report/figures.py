"""Which figures an experiment gets, and saving them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from ihsbench.files import replacing
from ihsbench.report import curves, studies, style
from ihsbench.report.results import Results

DRAWERS = {
    "convergence": curves.draw,
    "crossover": studies.crossover,
    "sparsity": studies.sparsity,
    "theorem": studies.theorem,
    "sketch-error": studies.sketch_error,
    "scaling": studies.scaling,
}


@contextmanager
def drawing() -> Iterator[None]:
    with style.settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # in a name; it is drawn as a box
        yield


def figures(results: Results, median: bool, authors: bool) -> Iterator[tuple[str, Figure]]:
    """Each with a file name of its own. Use within `drawing`."""
    seen: list[str] = []
    for name, figure in DRAWERS[results.experiment](results, median):
        yield f"{name}-{repeats + 1}" if (repeats := seen.count(name.lower())) else name, figure
        seen.append(name.lower())
    if authors and results.experiment == "convergence" and (overlay := curves.over_authors(results)):
        yield "figure-authors", overlay


def save(results: Results, median: bool = False, authors: bool = False) -> Iterator[Path]:
    """Write each figure as PNG and PDF beside its CSV, and yield the PNG's path."""
    with drawing():
        for name, figure in figures(results, median, authors):
            for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
                with replacing(path := results.folder / f"{name}.{kind}") as temporary:
                    figure.savefig(temporary, format=kind, metadata=metadata)
                figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
            yield path
