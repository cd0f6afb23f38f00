"""The paper's claims about convergence, each judged from a trace by a stated rule."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.trace import RUNAWAY
from ihsbench.bench.studies.claims import (
    Case,
    Claim,
    Estimate,
    NotMeasured,
    bootstrap,
    cases,
    percentage,
    ratio,
)
from ihsbench.bench.studies.labels import DENSE_SKETCHES, TUNED_SKETCHES
from ihsbench.bench.studies.protocol import FIGURE_1, LOGISTIC_FIGURE_1, Protocol, by_trial
from ihsbench.bench.studies.results import TARGET, Results, arrivals, jumps_back
from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels.arrays import Array
from ihsbench.solvers.result import Status
from ihsbench.units import TIE

PAPER_PRECISION = 1e-16  # what the paper calls machine precision, in ‖A(x − x*)‖²/n


def _times(rows: pd.DataFrame, target: float = TARGET, column: str = "error") -> Array:
    """Seconds to reach the target, by trial and γ. It is infinite for a trial that never did."""
    trials = arrivals(rows, target, column)
    return by_trial(trials, trials.time)


def _lead(first: Array, second: Array) -> Estimate:
    """The second's median time over the first's, each at its better γ."""
    if all(np.isinf(np.median(each, axis=0)).all() for each in (first, second)):
        raise NotMeasured("neither side reached 1e-10 within the budget")
    return bootstrap(lambda *both: ratio(*map(_best_median, both[::-1])), first, second)


def _best_median(times: Array) -> Array:
    return np.median(times, axis=0).min(axis=-1)


def _lead_of(name: str, protocol: Protocol, results: Results, case: Case) -> Estimate:
    return _lead(*map(_times, protocol.trials(results, case.dataset, name, case.baseline)))


def _gain_from_larger_gamma(results: Results, case: Case) -> Estimate:
    times = _times(*FIGURE_1.trials(results, case.dataset, case.baseline))
    return _lead(times[:, 1:], times[:, :1])


def _digits_from_larger_gamma(results: Results, case: Case) -> Estimate:
    (rows,) = FIGURE_1.trials(results, case.dataset, case.baseline)
    first, last = (rows.drop_duplicates("id", keep=end) for end in ("first", "last"))
    digits = np.log10(first.error.to_numpy() / last.error.clip(lower=1e-16))
    rates = by_trial(last, digits / last.iteration)
    if (np.median(rates, axis=0) <= 0).any():
        raise NotMeasured("too few iterations fit in the budget to show a rate")
    return bootstrap(lambda rates: ratio(*np.median(rates, axis=0).clip(0).T[::-1]), rates)


def _steps_meanwhile(results: Results, case: Case) -> Estimate:
    ours, theirs = FIGURE_1.trials(results, case.dataset, "countsketch", case.baseline)
    early = theirs[theirs.iteration.between(1, 2)].drop_duplicates("id", keep="last")

    def steps(finish: Array, seconds_per_step: Array) -> Array:
        return (np.median(finish, axis=0) / np.median(seconds_per_step, axis=0)).min(axis=-1)

    finish = _times(ours, PAPER_PRECISION, "sq_error")
    return bootstrap(steps, finish, by_trial(early, early.seconds / early.iteration))


def _share_that_jump_back(results: Results, case: Case) -> Estimate:
    (rows,) = FIGURE_1.trials(results, case.dataset, case.baseline)
    rows = rows[rows.gamma == case.gamma]
    return bootstrap(percentage, jumps_back(rows).groupby(rows.trial).any().to_numpy())


def _share_that_diverge(results: Results, case: Case) -> Estimate:
    (rows,) = FIGURE_1.trials(results, case.dataset, case.baseline)
    endings = rows[rows.gamma == case.gamma].groupby("trial").status.last()
    return bootstrap(percentage, (endings == Status.DIVERGED).to_numpy())


def _share_of_time(part: str, results: Results, case: Case) -> Estimate:
    (rows,) = FIGURE_1.trials(results, case.dataset, case.baseline)
    trials = rows.groupby(["gamma", "trial"], as_index=False).agg({part: "sum", "seconds": "max"})
    shares = by_trial(trials, trials[part] / trials.seconds)
    return bootstrap(lambda shares: 100 * np.median(shares, axis=0).max(axis=-1), shares)


_CLEARLY_OVER_1 = f"is over {TIE}. Within that factor of 1 it is a tie."
_LARGER_SKETCHES = "Faster convergence is seen when sketch sizes are larger"
FASTEST_SKETCH = Claim(
    number=7,
    name="CountSketch tends to converge fastest",
    quote="CountSketch tends to be the overall fastest method to converge on a solution",
    place="section 3, Conclusion",
    rule="The baseline's median time to an error of 1e-10 over CountSketch's, each at its better "
    f"γ, {_CLEARLY_OVER_1}",
    at_least=TIE,
    can_tie=True,
    datasets_needed="half",
    quantity="the baseline's time to converge over CountSketch's",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES[1:]),
    measure=partial(_lead_of, "countsketch", FIGURE_1),
)
LARGER_BY_ITERATIONS = Claim(
    number=8,
    name="A larger sketch converges faster, by iterations",
    quote=_LARGER_SKETCHES,
    place="section 3, Results",
    rule=f"The median digits gained an iteration at γ = 10, over those at γ = 5, {_CLEARLY_OVER_1}",
    at_least=TIE,
    can_tie=True,
    datasets_needed="half",
    quantity="digits gained a step at γ = 10, over γ = 5",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES),
    measure=_digits_from_larger_gamma,
)
LARGER_BY_SECONDS = Claim(
    number=9,
    name="A larger sketch converges faster, by seconds",
    quote=_LARGER_SKETCHES,
    place="section 3, Results",
    rule=f"The median time to an error of 1e-10 at γ = 5, over that at γ = 10, {_CLEARLY_OVER_1}",
    at_least=TIE,
    can_tie=True,
    datasets_needed="half",
    quantity="time at γ = 5 over time at γ = 10",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES),
    measure=_gain_from_larger_gamma,
)
WITHIN_TWO_STEPS = Claim(
    number=10,
    name="CountSketch often converges within two steps of a dense sketch",
    quote="often IHS with CountSketch converges to machine precision before the competing "
    "methods have completed even two iteration steps",
    place="section 1",
    rule="While CountSketch reaches the paper's machine precision, ‖A(x − x*)‖²/n ≤ 1e-16, the "
    "baseline takes at most 2 steps, at the γ where it takes fewer.",
    at_most=2,
    unit="",
    datasets_needed="half",
    quantity="the baseline's steps while CountSketch converges",
    needs="lasso or textbook",
    cases=cases(PAPER, DENSE_SKETCHES),
    measure=_steps_meanwhile,
)
SMALL_OVERHEAD = Claim(
    number=13,
    name="Solving the QP is a small overhead",
    quote="with some (small) additional overhead to solve the QP",
    place="appendix A.1, Iteration Time Costs",
    rule="Solving the subproblem takes at most a third of the time, at the γ where it takes more. "
    "The paper counts forming the Hessian apart.",
    at_most=100 / 3,
    unit="%",
    quantity="the QP's share of the time",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES[:2]),
    measure=partial(_share_of_time, "t_solve"),
)
AGAINST_EXACT = Claim(
    number=14,
    name="IHS against an exact solve",
    rule="The median time of IHS to an error of 1e-10, at its better γ, over the exact method's.",
    quantity="the time of IHS over the exact method's",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES[:1]),
    measure=partial(_lead_of, "exact", FIGURE_1),
)
HESSIAN_SHARE = Claim(
    number=15,
    name="The cost of the sketched Hessian",
    rule="The share of the time that forming (SA)ᵀSA takes, at the γ where it takes more.",
    unit="%",
    quantity="its share of the time",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES[:2]),
    measure=partial(_share_of_time, "t_hessian"),
)
JUMPS = Claim(
    number=16,
    name="Errors that jump back",
    rule="The share of the trials that lose two digits which they had gained. "
    "The theorem's premise fails in such a step, so this does not contradict it. It happens when a "
    "sketch puts two rows of leverage one in one bucket, and the method ihs-safe prevents it.",
    unit="%",
    quantity="the share of trials that lose two digits",
    needs="lasso",
    cases=cases(PAPER, TUNED_SKETCHES, FIGURE_1.gammas),
    measure=_share_that_jump_back,
)
DIVERGENCES = replace(
    JUMPS,
    number=22,
    name="Trials that diverge",
    rule=f"The share of the trials that end with over {RUNAWAY} times their first error.",
    quantity="the share of trials that diverge",
    measure=_share_that_diverge,
)
WITH_CLASSES = ["w4a", "w6a", "w8a"]
LOGISTIC_SKETCHES = Claim(
    number=19,
    name="With the logistic loss, CountSketch against other sketches",
    rule="The baseline's median time to an error of 1e-10 over CountSketch's, at the better γ.",
    quantity="the baseline's time to converge over CountSketch's",
    needs="logistic",
    cases=cases(WITH_CLASSES, TUNED_SKETCHES[1:]),
    measure=partial(_lead_of, "countsketch", LOGISTIC_FIGURE_1),
)
LOGISTIC_AGAINST_EXACT = replace(
    AGAINST_EXACT,
    number=20,
    name="With the logistic loss, IHS against exact Newton",
    needs="logistic",
    cases=cases(WITH_CLASSES, TUNED_SKETCHES[:1]),
    measure=partial(_lead_of, "exact", LOGISTIC_FIGURE_1),
)
CLAIMS = (
    *(FASTEST_SKETCH, LARGER_BY_ITERATIONS, LARGER_BY_SECONDS, WITHIN_TWO_STEPS, SMALL_OVERHEAD),
    *(AGAINST_EXACT, HESSIAN_SHARE, JUMPS, DIVERGENCES),
    *(LOGISTIC_SKETCHES, LOGISTIC_AGAINST_EXACT),
)
