"""Time to a true error of 1e-10 on LASSO, against the fastest form of the fastest library."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import ihsbench as ib
from benchmarks.timing import LASSO, Call, Row, faster, medians, sampled, within
from ihsbench.experiments import rivals
from ihsbench.experiments.clock import climb, first_row
from ihsbench.experiments.config import Stop, parse_config
from ihsbench.experiments.grid import trials
from ihsbench.experiments.instance import Instance
from ihsbench.studies import STUDIES

ERROR = 1e-10
OWN = {
    "exact": {"method": "exact"},
    "ihs-fixed(8)": {"method": "ihs-fixed", "gamma": 8},
    "ihs-fixed(16)": {"method": "ihs-fixed", "gamma": 16},
    "ihs-fixed(32)": {"method": "ihs-fixed", "gamma": 32},
}


class _Contender(NamedTuple):
    name: str
    seconds: float
    solve: Call


def race(name: str, label: str, target: float) -> Iterator[Row]:
    config = parse_config({"datasets": name}, STUDIES)
    instance = Instance(sampled(name), config, trials(config, name)[0])
    auto = _loosest(instance)
    own = {key: _loosest(instance, **options) for key, options in OWN.items()}
    peers = _contenders(instance)
    times = medians({"auto": auto} | own | peers)
    best_peer = min(peers, key=times.__getitem__)
    best_own = min(own, key=times.__getitem__)
    work = f"auto ({auto().method}), {label}"
    yield faster(work, times["auto"], best_peer, times[best_peer], target)
    yield within(work, times["auto"], f"our best: {best_own}", times[best_own], 1.2)


def _loosest(instance: Instance, **options: object) -> Callable[[], ib.Result]:
    """Our solver at the loosest tolerance that gets there."""
    for tol in (10.0**-k for k in range(7, 17)):
        solve = partial(ib.solve, instance.A, instance.b, LASSO, tol=tol, **options)
        if instance.errors_of(solve().x).error <= ERROR:
            return solve
    raise AssertionError(f"{options} did not reach {ERROR}")


def _contenders(instance: Instance) -> dict[str, Call]:
    """Each form at the loosest tolerance that gets there, if it is within 1.5× of the quickest."""
    found = []
    budget = 60.0
    first = first_row(instance)
    for library in ("sklearn", "skglm", "celer"):
        rivals.warm_up(library, instance.for_rivals(), instance.problem)
        for form, solve in rivals.forms(library, instance.for_rivals(), instance.problem):
            outcome = climb(instance, solve, first, Stop(seconds=budget, error=ERROR))
            if outcome.status != "converged":
                continue
            seconds = outcome.rows[-1].seconds
            tol = outcome.rows[-1].tol
            found.append(_Contender(f"{library} {form}, tol {tol:g}", seconds, partial(solve, tol)))
            budget = min(budget, 2 * seconds + 0.05)
    cutoff = 1.5 * min(each.seconds for each in found) + 0.02
    return {each.name: each.solve for each in found if each.seconds <= cutoff}


def real() -> Iterator[Row]:
    for name, target in (("w8a", 8), ("w4a", 5), ("abtaha", 2)):
        yield from race(name, name, target)


def narrow() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=90,correlation=0.9", "synthetic 262144 × 90", 1.3)


def wide() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=1000,correlation=0.9", "synthetic 262144 × 1000", 2.5)
