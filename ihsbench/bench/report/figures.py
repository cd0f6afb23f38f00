"""Draw a folder's figures, as its study says, and save them."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from ihsbench.bench.studies import STUDIES, style
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, View
from ihsbench.files import replacing


def drawing(results: Results) -> AbstractContextManager[None]:
    names = results.rows.filter(["dataset", "method", "sketch"]).stack().unique()
    return drawing_names("".join(names))


@contextmanager
def drawing_names(names: str) -> Iterator[None]:
    """The settings for figures that show these names of a user's."""
    with style.settings(names), warnings.catch_warnings():
        # A letter of a user's name that no font has is drawn as a box.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def figures(results: Results, view: View) -> Figures:
    """Each with a file name of its own, even where case is ignored. Use within `drawing`."""
    uses: Counter[str] = Counter()
    for name, figure in STUDIES[results.experiment].figures(results, view):
        uses[name.lower()] += 1
        count = uses[name.lower()]
        yield (name if count == 1 else f"{name}-{count}"), figure


def save(results: Results, view: View) -> Iterator[Path]:
    """Write each figure as PNG and PDF beside its CSV, and yield the PNG's path."""
    with drawing(results):
        for name, figure in figures(results, view):
            with replacing(results.folder / f"{name}.pdf") as temporary:
                figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
            figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
            png = results.folder / f"{name}.png"
            with replacing(png) as temporary:
                figure.savefig(temporary, format="png")
            yield png
