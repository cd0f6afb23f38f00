"""Time to a true error of 1e-10 on LASSO, against the fastest form of the fastest library."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import ihsbench as ib
from benchmarks.timing import LASSO, Row, faster, medians, sampled, within
from ihsbench.experiments import rivals
from ihsbench.experiments.config import Stop, parse_config
from ihsbench.experiments.convergence import climb
from ihsbench.experiments.grid import trials
from ihsbench.experiments.instance import Instance

ERROR = 1e-10
OWN = {"exact": {"method": "exact"}} | {f"ihs-fixed({g})": {"method": "ihs-fixed", "gamma": g} for g in (8, 16, 32)}


def race(name: str, label: str, target: float) -> Iterator[Row]:
    data, config = sampled(name), parse_config({"datasets": name})
    instance = Instance(data, config, trials(config, name)[0])
    ours = {key: _loosest(instance, how) for key, how in ({"auto": {}} | OWN).items()}
    peers = _contenders(instance)
    t = medians(ours | peers)
    peer, own = min(peers, key=t.__getitem__), min(OWN, key=t.__getitem__)
    work = f"auto ({ours['auto']().method}), {label}"
    yield faster(work, t["auto"], peer, t[peer], target)
    yield within(work, t["auto"], f"our best: {own}", t[own], 1.3)


def _loosest(instance: Instance, how: dict) -> partial:
    """Our solver climbs the same ladder as the peers."""
    for tol in rivals.LADDER[6:]:
        solve = partial(ib.solve, instance.A, instance.b, LASSO, tol=tol, **how)
        if instance.measure(solve().x)["error"] <= ERROR:
            return solve
    raise AssertionError(f"{how} did not reach {ERROR}")


def _contenders(instance: Instance) -> dict[str, partial]:
    """Each form at the loosest tolerance that gets there, unless it takes over 1.5 times as long as the quickest."""
    found, budget = {}, 60.0
    start = {"iteration": 0, "seconds": 0.0, **instance.measure(np.zeros(instance.matrix.d))}
    for library in ("sklearn", "skglm", "celer"):
        for form, solve in rivals.forms(library, instance.A, instance.b, instance.problem):
            solve(1.0), solve(rivals.LADDER[0])  # compiles
            outcome = climb(instance.measure, solve, dict(start), Stop(seconds=budget, error=ERROR))
            if outcome.status == "converged":
                seconds, tol = outcome.rows[-1]["seconds"], rivals.LADDER[len(outcome.rows) - 2]
                found[f"{library} {form}, tol {tol:g}"] = seconds, partial(solve, tol)
                budget = min(budget, 2 * seconds + 0.05)
    quickest = min(seconds for seconds, _ in found.values())
    return {key: solve for key, (seconds, solve) in found.items() if seconds <= 1.5 * quickest + 0.02}


def real() -> Iterator[Row]:
    for name, target in (("w8a", 20), ("w4a", 5), ("abtaha", 2)):
        yield from race(name, name, target)


def narrow() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=90,correlation=0.9", "synthetic 262144 × 90", 1.3)


def wide() -> Iterator[Row]:
    yield from race("gaussian:n=262144,d=1000,correlation=0.9", "synthetic 262144 × 1000", 2.5)
