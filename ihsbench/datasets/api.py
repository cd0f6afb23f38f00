"""`ihsbench.load`."""

import inspect
import logging
import os
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from ihsbench.datasets.options import ReadOptions
from ihsbench.datasets.sources import find
from ihsbench.errors import InputError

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
    source = find(name, _from_keywords(**options))
    dataset = source.load().dense_if_narrow()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        logging.getLogger("ihsbench").info("%s: %s", source.label, note)
    return dataset.A, dataset.b


def _from_keywords(**given: Any) -> ReadOptions:
    """Python callers may give a column as a number, and one column without a list."""
    defaults = ReadOptions()
    for name, value in given.items():
        if isinstance(getattr(defaults, name, None), tuple):
            given[name] = (str(value),) if isinstance(value, str | int) else tuple(map(str, value))
        elif name in ("target", "target_file", "sheet") and value is not None:
            given[name] = str(value)
    return ReadOptions(**given)
