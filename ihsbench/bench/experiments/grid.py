"""The trials that a config asks for, and their seeds."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple

from ihsbench.bench.experiments.fields import NONE
from ihsbench.files import uncell
from ihsbench.sketches.stream import derive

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

    def sample_seed(self, base: int) -> int:
        """Within a trial, every method sees the same rows."""
        return derive(base, self.dataset, self.trial)


def rounds(
    dataset: str, problems: Iterable[str], series: Iterable[tuple], count: int, seed: int
) -> list[Trial]:
    """One dataset's trials, in rounds that share their rows and x*.

    Each round has a seeded order of its own, so that drift in the machine favours no series.
    """
    ordered = []
    for problem, number in product(problems, range(count)):
        one_round = [Trial._make((dataset, problem, *key, number)) for key in series]
        ordered += sorted(one_round, key=lambda trial: trial.seed(seed))
    return ordered
