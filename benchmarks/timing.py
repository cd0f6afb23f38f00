"""Warm, interleaved timing, and the rows of the report."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

import ihsbench as ib
from ihsbench.datasets.prepare import power_of_two, unit_variance
from ihsbench.datasets.sources import find
from ihsbench.tables.dataset import Dataset
from ihsbench.units import duration, is_tie, times

Call = Callable[[], object]

LASSO = ib.L1(5.0)
PAUSE = 0.15  # seconds before each turn
LONG = 20.0  # seconds for three rounds
TURN = 0.15  # seconds that a quick call is repeated for


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    measured: str
    target: str
    met: bool
    speed_up: float | None = None  # their time over ours
    is_bound: bool = False  # if so, they were stopped, and it is larger


def medians(calls: Mapping[str, Call], seconds: float = 8.0) -> dict[str, float]:
    """Each call's median time. The calls take turns, for five rounds, or three if they are long.

    Idle BLAS and OpenMP threads spin for a while after a call, and would slow whoever came next. So
    each turn starts with a pause, and quick calls are then repeated, with the first one untimed.
    """
    samples: dict[str, list[float]] = {name: [] for name in calls}
    repeats = {name: _repeats(call) for name, call in calls.items()}
    began = time.perf_counter()
    rounds, spent = 0, 0.0
    while rounds < (5 if spent < LONG else 3) or spent < seconds:
        for name, call in calls.items():
            time.sleep(PAUSE)
            turn = [timed(call) for _ in range(repeats[name] + 1)]
            samples[name] += turn[1:] or turn
        rounds, spent = rounds + 1, time.perf_counter() - began
    return {name: float(np.median(values)) for name, values in samples.items()}


def _repeats(call: Call) -> int:
    """Warm the call up, and say how often it fits in a turn."""
    return 0 if timed(call) > LONG / 10 else min(9, int(TURN / timed(call)))


def timed(call: Call) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def faster(work: str, ours: float, rival: str, theirs: float, target: float) -> Row:
    """The row for a target of being at least so many times faster than a rival."""
    measured = f"{_lead(theirs / ours)} ({duration(ours)} against {duration(theirs)})"
    return Row(
        work, rival, measured, f"≥ {target:g}×", bool(theirs / ours >= target), theirs / ours
    )


def _lead(ratio: float) -> str:
    if is_tie(ratio):
        return f"a tie, at {ratio:.2f}×"
    return f"{times(ratio)} faster" if ratio > 1 else f"{times(1 / ratio)} slower"


def within(work: str, ours: float, yardstick: str, theirs: float, target: float) -> Row:
    """The row for a target of taking at most so many times as long as a yardstick."""
    measured = f"{ours / theirs:.2f}× its time ({duration(ours)} against {duration(theirs)})"
    return Row(
        work, yardstick, measured, f"≤ {target:g}×", bool(ours / theirs <= target), theirs / ours
    )


def sampled(name: str, scaled: bool = True) -> Dataset:
    """A dataset cut to a power of two of rows, by default with columns of unit variance."""
    dataset = find(name).load()
    return power_of_two(unit_variance(dataset) if scaled else dataset, seed=0)
