"""What the harness needs to know about a kind of experiment, and reading a config of one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import ValidationError

from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.entries import NONE, Series, Stop
from ihsbench.bench.experiments.instance import Instance
from ihsbench.config_files import explain, read_mapping
from ihsbench.errors import InputError, unknown
from ihsbench.files import uncell
from ihsbench.sketches.stream import derive

Row = TypeVar("Row", covariant=True)
FAILED, SKIPPED = "failed", "skipped"  # the statuses of a trial that has no rows


class Trial(NamedTuple):
    """One place in the grid."""

    dataset: str
    problem: str
    method: str
    sketch: str
    gamma: float
    trial: int

    @classmethod
    def from_row(cls, row: Mapping[str, str]) -> "Trial":
        """The trial that a stored row belongs to."""
        dataset, problem, method, sketch = (uncell(row.get(axis, NONE)) for axis in cls._fields[:4])
        return cls(dataset, problem, method, sketch, float(row["gamma"]), int(row["trial"]))

    @property
    def series(self) -> tuple[str, str, float]:
        return self.method, self.sketch, self.gamma

    def seed(self, base: int) -> int:
        """It depends on the trial's own place alone, so a larger grid leaves it as it is.

        Only the kind of problem counts, so a sweep over λ draws the same sketches at each value.
        """
        return derive(base, *self._replace(problem=self.problem.partition("(")[0])) % 2**32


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


Measure = Callable[[Instance, Series, int], Outcome]  # one trial; the int is its seed


@dataclass(frozen=True, kw_only=True)
class Experiment:
    table: Table
    measure: Measure  # A worker imports it by name.
    # Whether a trial's stored rows are all there, as they are not in a file that was cut short.
    is_complete: Callable[[Sequence[Mapping[str, str]], Stop], bool] = lambda rows, stop: True
    unused_keys: tuple[str, ...] = ("folds", "speed_up")  # of the config, which it refuses
    single_keys: tuple[str, ...] = ()  # keys for which it can draw only one value
    defaults: Mapping[str, Any] | None = None  # in place of the paper's
    times_centring: bool = False  # Otherwise dense least squares is centred beforehand, for all.

    @property
    def solves(self) -> bool:
        """Whether its grid runs over problems and methods, and not over sketches alone."""
        return "problem" not in self.unused_keys


def parse_config(content: Mapping[str, Any], experiments: Mapping[str, Experiment]) -> Config:
    """`experiments` holds the kinds that the config may name. The first is the default."""
    config = _validated({"experiment": next(iter(experiments)), **content})
    if config.experiment not in experiments:
        raise InputError(f"experiment: {unknown('experiment', config.experiment, experiments)}")
    experiment, named = experiments[config.experiment], f"the experiment '{config.experiment}'"
    if defaults := experiment.defaults:
        stop = defaults["stop"] | config.stop.model_dump(exclude_unset=True)
        config = _validated({**defaults, **content, "stop": stop})
    given = config.model_fields_set | {"speed_up" for spec in config.datasets if spec.speed_up}
    for key in sorted(given.intersection(experiment.unused_keys)):
        raise InputError(f"{key}: {named} has no use for this key. Remove it.")
    for key in experiment.single_keys:
        if len(getattr(config, key)) > 1:
            raise InputError(f"{key}: {named} draws one {key.removesuffix('s')}. Keep one.")
    config.check()
    return config


def _validated(content: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        raise explain(error) from None


def read_config(path: Path, experiments: Mapping[str, Experiment]) -> Config:
    """Parse a YAML file, and check that its datasets can be found."""
    try:
        config = parse_config(read_mapping(path), experiments)
        config.sources(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config
