"""What a claim of the paper is, and how a measurement becomes a verdict on it.

Each dataset and baseline is judged apart, in each separate run, so times from different runs
are never set against each other.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ihsbench.bench.studies.results import Results
from ihsbench.kernels.arrays import Array
from ihsbench.units import TIE, is_tie

HOLDS, TIED, CLOSE, FAILS = "holds", "tie", "too close to call", "does not hold"
UNMEASURED, FINDING = "not measured", "our finding"
RESAMPLES = 1000


class NotMeasured(Exception):
    """A folder cannot judge a case. If it has trials of that case, the message says why."""


class Case(NamedTuple):
    dataset: str
    baseline: str  # a sketch's name
    gamma: float | None = None  # if the claim is about one alone


class Estimate(NamedTuple):
    """With a 95% interval."""

    value: float
    low: float
    high: float
    trials: int


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A sentence of the paper's, which holds if its measure lies between two limits.

    With no limit it is a finding of our own, and no verdict on the paper.
    """

    number: int  # its place in the table of verdicts
    name: str
    quote: str = ""  # the paper's own words, if it has any on this
    place: str = ""  # where they stand
    rule: str  # what is measured, and when the claim holds
    quantity: str  # what is measured, in a phrase that makes sense beside its values
    needs: str  # the config that measures it
    cases: tuple[Case, ...]
    measure: Callable[[Results, Case], Estimate]
    at_least: float = -np.inf
    at_most: float = np.inf
    can_tie: bool = (
        False  # The measure is a ratio of speeds, which refutes nothing if it is near 1.
    )
    unit: Literal["×", "%", ""] = "×"
    datasets_needed: Literal["every", "half", "one"] = "every"  # as the paper qualifies it
    authors: Mapping[Case, float] = field(default_factory=dict)  # the measure, on their timings

    @property
    def source(self) -> str:
        return f"“{self.quote}” ({self.place})" if self.quote else "The paper does not claim this"

    @property
    def is_finding(self) -> bool:
        return (self.at_least, self.at_most) == (-np.inf, np.inf)

    @property
    def test(self) -> str:
        """The limit, and on how many datasets it must be met. A finding has none."""
        limit = f"≤ {self.at_most:.3g}" if self.at_most < np.inf else f"≥ {self.at_least:.3g}"
        where = {"every": "every dataset", "half": "half the datasets", "one": "one dataset"}
        return "" if self.is_finding else f"{limit}{self.unit} on {where[self.datasets_needed]}"

    def verdict(self, estimate: Estimate) -> str:
        """On one dataset. The whole interval must lie on one side of the limit."""
        if self.at_least <= estimate.low and estimate.high <= self.at_most:
            return FINDING if self.is_finding else HOLDS
        if (
            estimate.high < (1 / TIE if self.can_tie else self.at_least)
            or estimate.low > self.at_most
        ):
            return FAILS
        return TIED if self.can_tie and is_tie(estimate.value) else CLOSE

    def overall(self, verdicts: list[str]) -> str:
        """The best verdict that enough of the datasets reach, against one baseline."""
        judged = len(verdicts) - verdicts.count(UNMEASURED)
        if not judged:
            return UNMEASURED
        needed = {"every": judged, "half": judged / 2, "one": 1}[self.datasets_needed]
        for verdict in (FINDING, HOLDS, TIED, CLOSE):
            needed -= verdicts.count(verdict)
            if needed <= 0:
                return verdict
        return FAILS


def cases(
    datasets: Iterable[str], baselines: Iterable[str], gammas: Iterable[float | None] = (None,)
) -> tuple[Case, ...]:
    return tuple(map(Case._make, product(datasets, baselines, gammas)))


@np.errstate(all="ignore")
def bootstrap(statistic: Callable[..., Array], *samples: Array) -> Estimate:
    """A statistic of some samples, with its 95% interval from resampling the trials.

    Each sample has a row for each trial. Trials of one number share their rows of the data, so
    samples of one length are resampled with the same draws.

    The statistic is given all the resamples at once, along a new second axis. So it must reduce
    the trials as axis 0, and any columns as axis -1.
    """
    draws = (np.random.default_rng(0).choice(each, (RESAMPLES, len(each))) for each in samples)
    values = statistic(*(drawn.swapaxes(0, 1) for drawn in draws)).reshape(RESAMPLES)
    low, high = np.quantile(values, [0.025, 0.975], method="nearest")
    return Estimate(float(statistic(*samples)), float(low), float(high), min(map(len, samples)))


def percentage(flags: Array) -> Array:
    return 100 * flags.mean(axis=0)


def ratio(top: Array, bottom: Array) -> Array:
    """Two times that are both infinite are a tie."""
    return np.where(top == bottom, 1.0, top / bottom)
