"""Warm, interleaved timing, and the rows of the report."""

import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import ihsbench as ib
from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.prepare import power_of_two, unit_variance
from ihsbench.datasets.sources import find
from ihsbench.units import duration


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    measured: str
    target: str
    met: bool


def medians(calls: Mapping[Any, Callable[[], object]], seconds: float = 8.0) -> dict[Hashable, float]:
    """The calls take turns, for at least five rounds.

    Idle BLAS and OpenMP threads spin for a while after a call, and would slow whoever came next. So each turn starts
    with a pause, and the quick calls are then repeated, with the first of them untimed.
    """
    times: dict[Hashable, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()
    repeats = {name: min(9, int(0.15 / _timed(call))) for name, call in calls.items()}
    began, rounds = time.perf_counter(), 0
    while rounds < 5 or time.perf_counter() - began < seconds:
        for name, call in calls.items():
            time.sleep(0.15)
            turn = [_timed(call) for _ in range(repeats[name] + 1)]
            times[name] += turn[1:] or turn
        rounds += 1
    return {name: float(np.median(values)) for name, values in times.items()}


def _timed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def faster(work: str, ours: float, rival: str, theirs: float, target: float) -> Row:
    measured = f"{theirs / ours:.2f}× faster ({duration(ours)} against {duration(theirs)})"
    return Row(work, rival, measured, f"≥ {target:g}×", theirs / ours >= target)


def within(work: str, ours: float, yardstick: str, theirs: float, target: float) -> Row:
    measured = f"{ours / theirs:.2f}× its time ({duration(ours)} against {duration(theirs)})"
    return Row(work, yardstick, measured, f"≤ {target:g}×", ours / theirs <= target)


def sampled(name: str, scaled: bool = True) -> Dataset:
    dataset = find(name).load()
    return power_of_two(unit_variance(dataset) if scaled else dataset, seed=0)


LASSO = ib.L1(5.0)
