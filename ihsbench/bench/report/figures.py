"""Save figures as PNG and PDF, with their captions beside them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ihsbench.bench.studies import style
from ihsbench.bench.studies.study import Figures
from ihsbench.errors import Failure
from ihsbench.files import replacing, write_text


def save(figures: Figures, folder: Path, width: float | None = None) -> Iterator[Path]:
    """Draw each, write it as NAME.pdf, NAME.png and NAME.txt, and yield the PNG's path."""
    uses: Counter[str] = Counter()  # Names must differ even where letter case is ignored.
    try:
        with style.settings(width):
            for name, figure in figures:
                uses[name.lower()] += 1
                stem = name if uses[name.lower()] == 1 else f"{name}-{uses[name.lower()]}"
                with replacing(folder / f"{stem}.pdf") as temporary:
                    figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
                figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
                with replacing(folder / f"{stem}.png") as temporary:
                    figure.savefig(temporary, format="png")
                write_text(folder / f"{stem}.txt", f"{figure.get_label()}\n")
                yield folder / f"{stem}.png"
    except RuntimeError as error:  # as when a matplotlibrc asks for LaTeX, and that fails
        raise Failure(f"cannot draw in {folder}: {str(error)[:600]}") from None
