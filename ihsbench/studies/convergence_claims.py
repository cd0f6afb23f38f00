"""The paper's claims about convergence, each judged from a trace by a stated rule."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.studies.claims import (
    DENSE_SKETCHES,
    Claim,
    Finding,
    complete_cases,
    paper_datasets,
    spread,
)
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import TARGET, TRIAL, median_arrival

PAPER_PRECISION = 1e-16  # what the paper calls machine precision, in ‖A(x − x*)‖²/n
SETTING = ["dataset", "gamma", "sketch"]


def _on_paper_runs(
    judge: Callable[[pd.DataFrame], Finding | None], results: Results
) -> Finding | None:
    """Show a judge only the paper's method on the paper's problem and data, with γ ≥ 5."""
    if "sq_error" not in results.rows:
        return None
    rows = results.rows.query("method == 'ihs' and problem == 'lasso' and gamma >= 5")
    rows = rows[rows.dataset.isin(list(PAPER))]
    return None if rows.empty else judge(rows)


def _countsketch_is_fastest(rows: pd.DataFrame) -> Finding | None:
    at_best_gamma = median_arrival(rows, TARGET).seconds.groupby(["dataset", "sketch"]).min()
    times = complete_cases(at_best_gamma, ["countsketch", "sjlt", *DENSE_SKETCHES])
    best_other = times.drop(columns="countsketch").min(axis=1)
    leads = (best_other / times.countsketch).dropna()  # NaN where no sketch got there
    if leads.empty:
        return None
    wins = int((leads > 1).sum())
    ours = (
        f"fastest on {wins} of {len(leads)}; the best other sketch takes {spread(leads)} its time"
    )
    return Finding(wins > len(leads) / 2, ours, paper_datasets(leads), len(rows))


def _larger_gamma_is_faster(rows: pd.DataFrame) -> Finding | None:
    by_gamma = median_arrival(rows, TARGET).groupby(["dataset", "sketch"])  # each in the order of γ
    largest_over_smallest = by_gamma.last() / by_gamma.first()
    ratios = largest_over_smallest[by_gamma.size() > 1].dropna()
    if ratios.empty:
        return None
    sooner = int((ratios.seconds < 1).sum())
    fewer = int((ratios.iteration < 1).sum())
    ours = (
        f"sooner in {sooner} of {len(ratios)} cases, at {spread(ratios.seconds)} the time; "
        f"fewer iterations in {fewer}"
    )
    return Finding(sooner > len(ratios) / 2, ours, paper_datasets(ratios), len(rows))


def _done_within_two_steps(rows: pd.DataFrame) -> Finding | None:
    """How many steps each dense sketch takes while CountSketch reaches the paper's precision."""
    finish = _time_to_precision(rows, "countsketch")
    seconds_per_step = complete_cases(_time_per_step(rows), DENSE_SKETCHES)
    steps_meanwhile = seconds_per_step.rdiv(finish, axis=0).dropna()
    steps = steps_meanwhile.groupby("dataset").min()  # at the γ that suits CountSketch best
    if steps.empty:
        return None
    within_two = steps.max(axis=1) < 2
    srht, gaussian = spread(steps.srht, " steps"), spread(steps.gaussian, " steps")
    ours = f"meanwhile SRHT takes {srht}, and Gaussian {gaussian}"
    return Finding(bool(within_two.mean() >= 0.5), ours, paper_datasets(steps), len(rows))


def _time_to_precision(rows: pd.DataFrame, sketch: str) -> pd.Series:
    """The median trial's, by dataset and γ."""
    times = median_arrival(rows, PAPER_PRECISION, "sq_error").seconds.groupby(SETTING).min()
    return complete_cases(times, [sketch])[sketch]


def _time_per_step(rows: pd.DataFrame) -> pd.Series:
    """The median trial's, over its first two steps, or over one if it ran out of time then."""
    early = rows[rows.iteration.isin([1, 2])]
    early = early.assign(per_step=early.seconds / early.iteration)
    per_trial = early.groupby(TRIAL).per_step.last()
    return per_trial.groupby(SETTING).median()


def _convergence_is_geometric(rows: pd.DataFrame) -> Finding | None:
    trials = rows[rows.iteration > 0].groupby(TRIAL)
    fits = {key: _fit_rate(trial) for key, trial in trials if len(trial) >= 5}
    if not fits:
        return None
    index = pd.MultiIndex.from_tuples(fits, names=TRIAL)
    table = pd.DataFrame(fits.values(), index, columns=["rate", "straight"])
    ours = (
        f"in {table.straight.sum()} of {len(table)} trials; "
        f"each iteration multiplies the error by {spread(table.rate, '')}"
    )
    others = table[~table.straight]
    if not others.empty:
        ours += f"; the others are on {', '.join(others.index.unique('dataset'))}"
    return Finding(bool(table.straight.mean() >= 0.9), ours, paper_datasets(table), len(rows))


def _fit_rate(trial: pd.DataFrame) -> tuple[float, bool]:
    """The factor on the error in each iteration, and whether its logarithm falls in a line."""
    logs = np.log(trial.error.fillna(1e200).clip(1e-20, 1e200))
    slope, _ = np.polyfit(trial.iteration, logs, 1)
    falls = logs.std() > 0 and slope < 0
    straight = falls and logs.corr(trial.iteration) ** 2 >= 0.95
    return np.exp(slope), bool(straight)


_NEEDS = "configs/lasso.yaml on one of the paper's datasets"
CLAIMS = (
    Claim(
        number=4,
        name="CountSketch is the fastest to converge",
        paper="“tends to be the overall fastest”",
        rule="At each sketch's best γ, its median time to 1e-10 is the lowest of the four on more "
        "than half the datasets.",
        needs=_NEEDS,
        judge=partial(_on_paper_runs, _countsketch_is_fastest),
    ),
    Claim(
        number=5,
        name="A larger γ converges faster",
        paper="γ = 10 beats γ = 5",
        rule="The largest γ has a lower median time to 1e-10 than the smallest (of 5 or more) for "
        "more than half the pairs of dataset and sketch where either gets there.",
        needs=_NEEDS,
        judge=partial(_on_paper_runs, _larger_gamma_is_faster),
    ),
    Claim(
        number=6,
        name="IHS with CountSketch converges before the dense sketches finish two steps",
        paper="“often”",
        rule="On at least half the datasets, CountSketch reaches the paper's machine precision, "
        "‖A(x − x*)‖²/n ≤ 1e-16, before either dense sketch of the same γ has finished two "
        "iterations.",
        needs=_NEEDS,
        judge=partial(_on_paper_runs, _done_within_two_steps),
    ),
    Claim(
        number=7,
        name="Convergence is geometric",
        paper="error ε₀ᴺ after N iterations",
        rule="In at least 90% of the trials with γ ≥ 5 and five or more iterations, the logarithm "
        "of the error falls along a straight line with R² ≥ 0.95.",
        needs=_NEEDS,
        judge=partial(_on_paper_runs, _convergence_is_geometric),
    ),
)
