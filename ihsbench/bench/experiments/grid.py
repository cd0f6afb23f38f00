"""The trials that a config asks for, and their seeds."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from itertools import product

from ihsbench.bench.experiments.config import SKETCHED, Config
from ihsbench.bench.experiments.fields import NONE
from ihsbench.files import uncell
from ihsbench.sketches.stream import derive

AXES = ("dataset", "problem", "method", "sketch", "gamma", "trial")


@dataclass(frozen=True, order=True)
class Trial:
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
        dataset, problem, method, sketch = (uncell(row.get(axis, NONE)) for axis in AXES[:4])
        return cls(dataset, problem, method, sketch, float(row["gamma"]), int(row["trial"]))

    def seed(self, base: int) -> int:
        """It depends on the trial's own place alone, so a larger grid leaves it as it is."""
        return derive(base, *astuple(self)) % 2**32

    def sample_seed(self, base: int) -> int:
        """Within a trial, every method sees the same rows."""
        return derive(base, self.dataset, self.trial)


def trials(config: Config, dataset: str, solves: bool = True) -> list[Trial]:
    """One dataset's trials, in rounds that share their rows and x*.

    Each round has a seeded order of its own, so that drift in the machine favours no cell. An
    experiment that solves nothing has no problem and no method.
    """
    problems = [spec.kind for spec in config.problem] if solves else [NONE]
    methods = config.methods if solves else [NONE]
    every_cell = cells(methods, config.sketches, config.gammas)
    ordered = []
    for problem, number in product(problems, range(config.trials)):
        one_round = [Trial(dataset, problem, *cell, number) for cell in every_cell]
        ordered += sorted(one_round, key=lambda trial: trial.seed(config.seed))
    return ordered


def cells(
    methods: Iterable[str], sketches: Iterable[str], gammas: Iterable[float]
) -> list[tuple[str, str, float]]:
    """The method, sketch and γ of each trial in a round."""
    sized, unsketched = list(product(sketches, gammas)), [(NONE, 0.0)]
    return [
        (method, *sketch)
        for method in methods
        for sketch in (sized if method == NONE or method in SKETCHED else unsketched)
    ]
