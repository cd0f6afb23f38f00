"""Time to a true error of 1e-10 on LASSO, against the fastest form of the fastest library."""

from collections.abc import Callable, Iterator
from functools import partial

import ihsbench as ib
from benchmarks.peers import contenders, every_form
from benchmarks.timing import LASSO, Row, faster, medians, sampled, within
from ihsbench.bench.experiments.config import parse_config
from ihsbench.bench.experiments.grid import trials
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.studies import STUDIES
from ihsbench.tabular.sample import Sample

ERROR = 1e-10
OWN = {
    "exact": {"method": "exact"},
    "ihs-fixed(8)": {"method": "ihs-fixed", "gamma": 8},
    "ihs-fixed(16)": {"method": "ihs-fixed", "gamma": 16},
    "ihs-fixed(32)": {"method": "ihs-fixed", "gamma": 32},
}


def race(name: str, label: str, target: float) -> Iterator[Row]:
    config = parse_config({"datasets": name}, STUDIES)
    instance = Instance(Sample(sampled(name)), config, trials(config, name)[0])
    auto = _loosest(instance)
    own = {key: _loosest(instance, **options) for key, options in OWN.items()}
    forms = every_form(instance.data, instance.problem)
    peers = contenders(forms, lambda x: instance.errors_of(x).error, ERROR)
    times = medians({"auto": auto} | own | peers)
    best_peer = min(peers, key=times.__getitem__)
    best_own = min(own, key=times.__getitem__)
    work = f"{label}, the paper's LASSO, to 1e-10"
    yield faster(work, times["auto"], best_peer, times[best_peer], target)
    yield within(work, times["auto"], f"our best: {best_own}", times[best_own], 1.2)


def _loosest(instance: Instance, **options: object) -> Callable[[], ib.Result]:
    """Our solver at the loosest tolerance that gets there."""
    for tol in (10.0**-k for k in range(7, 17)):
        solve = partial(ib.solve, instance.A, instance.data.b, LASSO, tol=tol, **options)
        if instance.errors_of(solve().x).error <= ERROR:
            return solve
    raise AssertionError(f"{options} did not reach {ERROR}")


def real() -> Iterator[Row]:
    for name, target in (("w8a", 8), ("w4a", 5), ("abtaha", 2)):
        yield from race(name, name, target)


def narrow() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=90,correlation=0.9", "synthetic 262144 × 90", 1.3)


def wide() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=1000,correlation=0.9", "synthetic 262144 × 1000", 2.5)
