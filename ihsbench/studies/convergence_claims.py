"""The paper's claims about convergence, each judged from a trace by a stated rule."""

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels.arrays import Array
from ihsbench.studies.claims import Case, Claim, Estimate, NotMeasured, bootstrap, cases, ratio
from ihsbench.studies.labels import DENSE_SKETCHES, TUNED_SKETCHES
from ihsbench.studies.protocol import FIGURE_1, by_trial
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import TARGET, arrival

PAPER_PRECISION = 1e-16  # what the paper calls machine precision, in ‖A(x − x*)‖²/n
SLOWEST_RATE = 0.75
STRAIGHT = 0.95  # R²
EACH = ["gamma", "trial"]


def _times(rows: pd.DataFrame, target: float = TARGET, column: str = "error") -> Array:
    """By trial and γ. A trial that never got there takes for ever."""
    return by_trial(arrival(rows, target, column).seconds.groupby(EACH).min())


def _require_an_arrival(*times: Array) -> None:
    if all(np.isinf(np.median(each, axis=0)).all() for each in times):
        raise NotMeasured("neither side reached 1e-10 within the budget")


def _lead_of_countsketch(results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_1.trials(results, case.dataset, ["countsketch", case.baseline])
    if rows is None:
        return None
    ours, theirs = map(_times, rows.values())
    _require_an_arrival(ours, theirs)

    def lead(ours: Array, theirs: Array) -> float:
        return ratio(np.median(theirs, axis=0).min(), np.median(ours, axis=0).min())

    return bootstrap(lead, ours, theirs)


def _gain_from_larger_gamma(results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_1.trials(results, case.dataset, [case.baseline])
    if rows is None:
        return None
    times = _times(rows[case.baseline])
    _require_an_arrival(times)
    return bootstrap(lambda times: ratio(*np.median(times, axis=0)), times)


def _steps_meanwhile(results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_1.trials(results, case.dataset, ["countsketch", case.baseline])
    if rows is None:
        return None
    finish = _times(rows["countsketch"], PAPER_PRECISION, "sq_error")
    early = rows[case.baseline].query("1 <= iteration <= 2").groupby(EACH).last()
    seconds_per_step = by_trial(early.seconds / early.iteration)

    def steps(finish: Array, seconds_per_step: Array) -> float:
        return (np.median(finish, axis=0) / np.median(seconds_per_step, axis=0)).min()

    return bootstrap(steps, finish, seconds_per_step)


def _share_geometric(results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_1.trials(results, case.dataset, [case.baseline])
    if rows is None:
        return None
    trials = rows[case.baseline].groupby(EACH)
    if trials.iteration.max().median() < 4:
        raise NotMeasured("too few iterations fit in the budget to show a rate")
    passes = trials.error.apply(_is_geometric)
    return bootstrap(lambda passes: 100 * passes.mean(), by_trial(passes))


def _is_geometric(errors: pd.Series) -> bool:
    logs = np.log(errors.fillna(1e200).clip(1e-20, 1e200).to_numpy())
    if len(logs) < 3 or not logs.std():
        return False
    iterations = np.arange(len(logs))
    rate = np.exp(np.polyfit(iterations, logs, 1)[0])
    return bool(rate <= SLOWEST_RATE and np.corrcoef(iterations, logs)[0, 1] ** 2 >= STRAIGHT)


def _overhead(results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_1.trials(results, case.dataset, [case.baseline])
    if rows is None:
        return None
    trials = rows[case.baseline].groupby(EACH)
    shares = (trials.t_hessian.sum() + trials.t_solve.sum()) / trials.seconds.max()
    return bootstrap(lambda shares: 100 * np.median(shares, axis=0).min(), by_trial(shares))


CLAIMS = (
    Claim(
        number=6,
        name="CountSketch tends to converge fastest",
        quote="CountSketch tends to be the overall fastest method to converge on a solution",
        place="section 3, Conclusion",
        rule="The baseline's median time to an error of 1e-10 over CountSketch's, each at its "
        "better γ, is at least 1.",
        at_least=1,
        datasets_needed="half",
        needs="lasso",
        cases=cases(PAPER, TUNED_SKETCHES[1:]),
        measure=_lead_of_countsketch,
    ),
    Claim(
        number=7,
        name="A larger sketch converges faster",
        quote="Faster convergence is seen when sketch sizes are larger",
        place="section 3, Results",
        rule="The sketch's median time to an error of 1e-10 at γ = 5 over that at γ = 10 is at "
        "least 1.",
        at_least=1,
        needs="lasso",
        cases=cases(PAPER, TUNED_SKETCHES),
        measure=_gain_from_larger_gamma,
    ),
    Claim(
        number=8,
        name="CountSketch often converges within two steps of a dense sketch",
        quote="often IHS with CountSketch converges to machine precision before the competing "
        "methods have completed even two iteration steps",
        place="section 1",
        rule="While CountSketch reaches the paper's machine precision, ‖A(x − x*)‖²/n ≤ 1e-16, the "
        "baseline takes at most 2 steps, at the γ where it takes fewer.",
        at_most=2,
        unit="",
        datasets_needed="half",
        needs="lasso or textbook",
        cases=cases(PAPER, DENSE_SKETCHES),
        measure=_steps_meanwhile,
    ),
    Claim(
        number=9,
        name="Convergence is geometric",
        quote="an error of ε₀ᴺ = ε can be achieved by choosing N = Θ(log(1/ε))",
        place="Theorem 1, under its premise",
        rule=f"In at least 90% of the trials, the error shrinks by a factor of {SLOWEST_RATE} or "
        f"better an iteration, and its logarithm falls in a line, with R² ≥ {STRAIGHT}.",
        at_least=90,
        unit="%",
        needs="lasso",
        cases=cases(PAPER, TUNED_SKETCHES[:2]),
        measure=_share_geometric,
    ),
    Claim(
        number=11,
        name="An iteration costs little beyond its passes over the data",
        quote="in time proportional to the number of nonzeros in the data. with some (small) "
        "additional overhead to solve the QP",
        place="appendix A.1, Iteration Time Costs",
        rule="Forming and solving the subproblem takes at most 50% of the time, at the γ where it "
        "takes less.",
        at_most=50,
        unit="%",
        needs="lasso",
        cases=cases(PAPER, TUNED_SKETCHES[:2]),
        measure=_overhead,
    ),
)
