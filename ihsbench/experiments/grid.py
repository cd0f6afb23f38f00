"""The trials that a config asks for, and their seeds."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from ihsbench.experiments.config import SKETCHED, Config
from ihsbench.sketches.stream import derive

AXES = ("dataset", "problem", "method", "sketch", "gamma", "trial")
NONE = "none"  # on an axis that does not apply; such a gamma is 0


@dataclass(frozen=True, order=True)
class Trial:
    dataset: str
    problem: str
    method: str
    sketch: str
    gamma: float
    trial: int

    @classmethod
    def of(cls, row: dict[str, Any]) -> "Trial":
        """The trial that a stored row belongs to."""
        names = (row.get(axis, NONE) for axis in AXES[:4])
        return cls(*names, float(row["gamma"]), int(row["trial"]))  # type: ignore[call-arg]

    def seed(self, base: int) -> int:
        """It depends on the trial's own place alone, so a larger grid leaves it as it is."""
        return derive(base, *vars(self).values()) % 2**32

    def sample_seed(self, base: int) -> int:
        """Within a trial, every method sees the same rows."""
        return derive(base, self.dataset, self.trial)


def trials(config: Config, dataset: str) -> list[Trial]:
    """One dataset's trials, ordered so that those with the same rows and the same x* are together."""
    solving = config.experiment not in ("sketch-error", "scaling")
    sketched = list(product(config.sketches, config.gammas))
    return [
        Trial(dataset, problem, method, sketch, gamma, trial)
        for problem in ([spec.kind for spec in config.problem] if solving else [NONE])
        for trial in range(config.trials)
        for method in (config.methods if solving else [NONE])
        for sketch, gamma in (sketched if method in SKETCHED or not solving else [(NONE, 0.0)])
    ]
