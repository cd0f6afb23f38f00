"""From a dataset's name, or a path, to its data: `ihsbench.load`."""

import inspect
import logging
import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ihsbench.datasets import catalogue, openml_source, synthetic
from ihsbench.errors import InputError, unknown
from ihsbench.files import printable, uncell
from ihsbench.matrices.inputs import is_frame
from ihsbench.tables.arrow import from_frame
from ihsbench.tables.base import Content
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.matrix import from_matrix
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions, from_keywords
from ihsbench.tables.reading import Explainer, contents, dataset_of, explained

SYNTHETIC = " (synthetic)"
BUNDLED = {"digits": synthetic.digits, "breast-cancer": synthetic.breast_cancer}
LOOK_ALIKES = {"specular-like": synthetic.specular_like, "year-like": synthetic.year_like}


@dataclass(frozen=True)
class Source:
    """A dataset that has been found, but not yet loaded."""

    label: str  # its name in results and figures: never a path, and marked if synthetic
    load: Callable[[], Dataset]
    origin: str  # "paper", "public", "synthetic" or "file"
    read: Callable[[], Content] | None = None  # for a file or a frame: before a target is chosen
    explain: Explainer = nullcontext
    options: ReadOptions = field(default_factory=ReadOptions)

    def content(self) -> Content:
        return (self.read or self.load)()

    def in_two_classes(self) -> "Source":
        """With the target split as the catalogue says, if it does."""
        split = replace(self, load=lambda: catalogue.in_two_classes(self.label, self.load()))
        return split if self.label in catalogue.QUESTIONS else self


def source_of(data: Any, options: ReadOptions) -> Source:
    """For a name or a path, or for a frame or a matrix that is in memory."""
    if isinstance(data, str | os.PathLike):
        return find(data, options)
    if is_frame(data):
        options.refuse("a data frame", *ABOUT_COLUMNS)
        return _readable("data frame", partial(from_frame, data), nullcontext, options)
    if isinstance(data, np.ndarray) or sp.issparse(data):
        copy = data.copy() if sp.issparse(data) else data  # It is tidied in place.
        return _readable("matrix", partial(from_matrix, copy, None, options), nullcontext, options)
    wanted = "a data frame, a matrix, a path or a dataset's name"
    raise InputError(f"the data must be {wanted}, not a {type(data).__name__}")


def _readable(
    label: str, read: Callable[[], Content], explain: Explainer, options: ReadOptions
) -> Source:
    """A source whose content has no target until the reading options choose one."""
    return Source(
        label, lambda: dataset_of(read(), options, explain), "file", read, explain, options
    )


def find(
    name: str | os.PathLike[str], options: ReadOptions | None = None, base: Path = Path()
) -> Source:
    """The source that a name or a path stands for. Paths are relative to `base`.

    A name that means both a dataset and another file is refused; ./w8a means the file.
    """
    options = options or ReadOptions()
    text = os.fspath(name).strip()
    if not isinstance(name, str):
        return _file(text, options, base)
    kind, _, rest = text.partition(":")
    kind, rest = kind.lower(), rest.strip()
    if kind == "openml":
        return Source(f"openml:{rest}", partial(openml_source.load, rest, options), "public")
    if source := _named(kind, rest):
        options.refuse(f"the dataset {source.label}")
        _refuse_namesake(base / text, catalogue.NAMED.get(kind))
        return source
    path = base / Path(text).expanduser()
    if not (text and path.exists()) and not path.suffix and os.sep not in text:  # It is no path.
        forms = ["gaussian", "openml:ID", "suitesparse:GROUP/NAME", "or the path of a file"]
        raise unknown("dataset", text, [*catalogue.NAMED, *BUNDLED, *LOOK_ALIKES, *forms])
    return _file(text, options, base)


def _refuse_namesake(path: Path, entry: catalogue.Entry | None) -> None:
    """Raise if a dataset's name is also that of some other data here, so that it is ambiguous."""
    holds_data = path.is_file() or (path / "about.json").is_file() or any(path.glob("*.parquet"))
    if holds_data and not (entry and entry.is_in(path)):
        fault = f"{path.name} is the name of a dataset, and of a different file here"
        remedy = "For the dataset, rename the file or run from another folder."
        raise InputError(f"{fault}. For the file, write ./{path.name}. {remedy}")


def _named(kind: str, rest: str) -> Source | None:
    """The dataset called "kind" or "kind:rest", among those that take no reading options."""
    if kind == "suitesparse":
        return Source(f"suitesparse:{rest}", partial(catalogue.suitesparse, rest), "public")
    if kind == "gaussian":
        design = synthetic.Design.parse(rest)
        return Source(f"{design}{SYNTHETIC}", design.build, "synthetic")
    if rest:
        return None
    if kind in catalogue.PAPER:
        return Source(kind, partial(catalogue.PAPER[kind].load, kind), "paper")
    if kind in catalogue.OTHERS:
        return Source(kind, partial(catalogue.OTHERS[kind].load, kind), "public")
    if kind in LOOK_ALIKES:
        return Source(kind + SYNTHETIC, LOOK_ALIKES[kind], "synthetic")
    return Source(kind, BUNDLED[kind], "public") if kind in BUNDLED else None


def _file(text: str, options: ReadOptions, base: Path) -> Source:
    """A user's file or converted folder, labelled so that it cannot pass for the paper's data."""
    path = base / Path(text).expanduser()
    if not (text and path.exists()):
        raise InputError(f"there is no file {path}. Check the path.")
    label = uncell(printable(path.resolve().name))
    if label in catalogue.NAMED:
        label += " (file)"
    if options.target_file:
        options = replace(options, target_file=str(base / Path(options.target_file).expanduser()))
    return _readable(label, partial(contents, path, options), partial(explained, path), options)


Function = TypeVar("Function", bound=Callable[..., Any])


def _showing_options(function: Function) -> Function:
    """Decorator: spell out `**options` in the function's signature and docstring, for help()."""
    signature = inspect.signature(function)
    *parameters, _ = signature.parameters.values()
    entries = []
    for option in fields(ReadOptions):
        keyword = inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY)
        parameters.append(keyword.replace(default=option.default))
        choices = ", ".join(map(repr, option.metadata["choices"]))
        heading = f"{option.name} : {{{choices}}}" if choices else option.name
        entries.append(f"{heading}\n    {option.metadata['help']}")
    docstring = inspect.getdoc(function) or ""
    function.__doc__ = docstring.replace("**options", "\n".join(entries))
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    return function


@_showing_options
def load(name: str | os.PathLike[str], **options: Any) -> tuple[Any, Any]:
    """Return (A, b) as published: not scaled and not sampled. A is an n × d array or CSR array.

    What was detected is logged at level INFO by the logger "ihsbench". `drop`, `keep` and
    `categorical` take one column or a list of them.

    Parameters
    ----------
    name
        A dataset that `ihsbench datasets` lists, "openml:ID", "suitesparse:GROUP/NAME",
        "gaussian:n=1000,d=10", or the path of a file.
    **options

    Examples
    --------
    >>> A, b = load("digits")
    >>> A.shape, b.shape
    ((1797, 64), (1797,))
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"name must be a dataset's name or a path, not {name!r}")
    source = find(name, from_keywords(**options))
    dataset = source.load().dense_if_narrow()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        logging.getLogger("ihsbench").info("%s: %s", source.label, note)
    return dataset.A, dataset.b
