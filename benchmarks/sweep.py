"""Look for cliffs: vary one thing at a time, against the rivals and against our own methods."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import ihsbench as ib
from benchmarks.everyday import FRACTION, correlated
from benchmarks.peers import Task, race
from benchmarks.timing import Row, medians, within

RIDGE = None
LAYOUTS = {
    "": lambda X: X,
    "Fortran order": np.asfortranarray,
    "integers": lambda X: np.rint(X).astype(np.int32),
    "CSC": sp.csc_matrix,
}


class Case(NamedTuple):
    n: int
    d: int
    fraction: float | None = FRACTION
    density: float = 1.0
    rank: int | None = None
    layout: str = ""

    def __str__(self) -> str:
        parts = [
            f"synthetic {self.n} × {self.d}",
            f"density {self.density:g}" if self.density < 1 else "",
            f"rank {self.rank}" if self.rank else "",
            self.layout,
            f"LASSO at {self.fraction:g} λ_max" if self.fraction else "ridge",
        ]
        return ", ".join(filter(None, parts))

    def task(self) -> Task:
        if self.density < 1:
            X, y = ib.load(f"gaussian:n={self.n},d={self.d},density={self.density}")
        else:
            X, y = correlated(self.n, self.rank or self.d)
        if self.rank:
            X = X @ np.random.default_rng(0).standard_normal((self.rank, self.d))
        return Task(LAYOUTS[self.layout](X), y, self.fraction)


CASES = [
    *(Case(n, d) for n, d in [(300, 10), (2000, 20), (10_000, 70), (2_000_000, 5)]),
    *(Case(n, d, RIDGE) for n, d in [(300, 10), (10_000, 70), (2_000_000, 5)]),
    *(Case(20_000, d, fraction) for d in (400, 2000) for fraction in (0.5, 0.01, RIDGE)),
    Case(3000, 1500),
    Case(100_000, 200, 1e-4),
    Case(100_000, 200, 0.5),
    Case(50_000, 200, rank=40),
    Case(50_000, 200, RIDGE, rank=40),
    Case(100_000, 200, layout="Fortran order"),
    Case(100_000, 200, layout="integers"),
    *(Case(100_000, 1000, f, density) for density in (0.002, 0.05) for f in (0.3, 0.01, RIDGE)),
    Case(100_000, 1000, density=0.01, layout="CSC"),
    *(Case(100_000, 20_000, fraction, 0.0005) for fraction in (0.3, 0.01, RIDGE)),
]


def cliffs() -> Iterator[Row]:
    for case in CASES:
        task = case.task()
        yield within(str(case), *race(task.ours, task.rivals(), 1.0), 1.5)


def choices() -> Iterator[Row]:
    """Near the crossover, where `auto` could choose wrongly."""
    for case in (Case(100_000, 500, RIDGE), Case(100_000, 1000, RIDGE), Case(60_000, 2000, RIDGE)):
        task = case.task()
        own = {f"ihs-fixed({g})": partial(task.ours, method="ihs-fixed", gamma=g) for g in (8, 24)}
        own["exact"] = partial(task.ours, method="exact")
        times = medians({"auto": task.ours} | own, seconds=1.0)
        best = min(own, key=times.__getitem__)
        yield within(f"auto, {case}", times["auto"], f"our best: {best}", times[best], 1.2)
