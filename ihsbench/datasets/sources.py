"""From a dataset's name, or a path, to something that can be loaded."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ihsbench import terminal
from ihsbench.datasets import catalogue, openml_source, synthetic
from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import read_file
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError, unknown
from ihsbench.files import cell, printable

SYNTHETIC = " (synthetic)"
LOOK_ALIKES = {"specular-like": synthetic.specular_like, "year-like": synthetic.year_like}


@dataclass(frozen=True)
class Source:
    label: str  # its name in results and figures: never a path, and marked if synthetic
    load: Callable[[], Dataset]
    origin: str  # "paper", "public", "synthetic" or "file"


def find(name: str | os.PathLike[str], options: ReadOptions | None = None, base: Path = Path()) -> Source:
    """A known name wins over a file of that name; write ./w8a for the file. Paths are relative to `base`."""
    options, text = options or ReadOptions(), os.fspath(name).strip()
    kind, _, rest = text.partition(":") if isinstance(name, str) else ("", "", "")
    kind, rest = kind.lower(), rest.strip()
    if kind == "openml":
        return Source(f"openml:{rest}", partial(openml_source.load, rest, options), "public")
    if source := _named(kind, rest):
        options.refuse(f"the dataset {source.label}")
        if (base / text).exists():
            terminal.note(f"Note: {text} is taken as the dataset of that name. For the file here, write ./{text}")
        return source
    path = base / Path(text).expanduser()
    if not (text and path.exists()):
        if isinstance(name, str) and not path.suffix and os.sep not in text:
            names = [*catalogue.PAPER, "digits", *LOOK_ALIKES, "gaussian", "openml:ID", "suitesparse:GROUP/NAME"]
            raise unknown("dataset", text, [*names, "or the path of a file"])
        raise InputError(f"there is no file {path}. Check the path.")
    label = cell(printable(path.resolve().name))
    return Source(f"{label} (file)" if label in catalogue.PAPER else label, partial(read_file, path, options), "file")


def _named(kind: str, rest: str) -> Source | None:
    if kind == "suitesparse":
        return Source(f"suitesparse:{rest}", partial(catalogue.suitesparse, rest), "public")
    if kind == "gaussian":
        design = synthetic.Design.parse(rest)
        return Source(f"{design}{SYNTHETIC}", design.build, "synthetic")
    if rest:
        return None
    if kind in catalogue.PAPER:
        return Source(kind, partial(catalogue.PAPER[kind].load, kind), "paper")
    if kind in LOOK_ALIKES:
        return Source(kind + SYNTHETIC, LOOK_ALIKES[kind], "synthetic")
    return Source(kind, synthetic.digits, "public") if kind == "digits" else None
