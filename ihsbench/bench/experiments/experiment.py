"""What the harness needs to know about a kind of experiment in order to run it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ihsbench.bench.experiments.config import Stop
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.instance import Instance

Row = TypeVar("Row", covariant=True)


@dataclass(frozen=True)
class Table:
    """A result file.

    The harness fills any column that is named for a field of `Trial`, or is n, d, seed or status.
    The others are fields of the measured rows. A table needs every field of `Trial`, except that
    one which solves nothing may leave out problem and method.
    """

    file: str
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Outcome(Generic[Row]):
    """How a trial ended, and what it measured. Each row is a dataclass of the study's own."""

    status: str
    rows: Sequence[Row] = ()
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    table: Table
    measure: Callable[[Instance, Trial, int, Stop], Outcome]  # one trial; the int is its seed
    # Whether a trial's stored rows are all there, as they are not in a file that was cut short.
    is_complete: Callable[[Sequence[Mapping[str, str]], Stop], bool] = lambda rows, stop: True
    unused_keys: tuple[str, ...] = ()  # keys of the config that it has no use for, and refuses
    single_keys: tuple[str, ...] = ()  # keys for which it can draw only one value

    @property
    def solves(self) -> bool:
        """Whether its grid runs over problems and methods, and not over sketches alone."""
        return "problem" not in self.unused_keys
