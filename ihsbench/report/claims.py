"""The paper's claims, each judged from the result files by a stated rule.

A claim about the paper's datasets rests on those datasets alone. Its evidence comes from a single folder, so times
from different runs are never set against each other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.report.results import Results
from ihsbench.report.studies import with_nonzeros
from ihsbench.report.summaries import CELL, TARGETS, typical

DENSE_SKETCHES = ["srht", "gaussian"]
DENSE_DATA = ["year"]
SPARSE_DATA = [name for name in PAPER if name not in DENSE_DATA]


@dataclass(frozen=True)
class Finding:
    holds: bool
    ours: str
    datasets: list[str]
    weight: int  # how much evidence there was


@dataclass(frozen=True)
class Claim:
    name: str
    paper: str
    rule: str
    needs: str
    judge: Callable[[Results], Finding | None]


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    verdict: str  # "holds", "does not hold" or "not measured"
    ours: str
    basis: str


def verdicts(everything: list[Results]) -> list[Verdict]:
    out = []
    for claim in CLAIMS:
        found = [(finding, results) for results in everything if (finding := claim.judge(results))]
        if not found:
            out.append(Verdict(claim, "not measured", "–", f"needs {claim.needs}"))
            continue
        finding, results = max(found, key=lambda pair: (len(pair[0].datasets), pair[0].weight))
        basis = f"{', '.join(finding.datasets)}, in {results.name}"
        out.append(Verdict(claim, "holds" if finding.holds else "does not hold", finding.ours, basis))
    return out


def _spread(values: pd.Series, unit: str = "×") -> str:
    def shown(value: float) -> str:
        return "∞" if value == np.inf else f"{value:.0f}" if value >= 10 else f"{value:.2f}"

    return f"{shown(values.median())}{unit} ({shown(values.min())} to {shown(values.max())})"


def _finding(holds: bool, ours: str, cases: pd.Series, rows: pd.DataFrame) -> Finding:
    return Finding(bool(holds), ours, [name for name in PAPER if name in cases.index.unique("dataset")], len(rows))


def _draws(results: Results, datasets: list[str], column: str, average: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rows of a sketch-error run, and their average by dataset and γ where there is something to compare."""
    if "frobenius_error" not in results.rows:
        return pd.DataFrame(), pd.DataFrame()
    rows = results.rows[results.rows.dataset.isin(datasets)]
    table = rows.groupby(["dataset", "gamma", "sketch"])[column].agg(average).unstack()
    return rows, table.reindex(columns=["countsketch", *DENSE_SKETCHES]).dropna()


def _traces(results: Results) -> pd.DataFrame:
    if "sq_error" not in results.rows:
        return pd.DataFrame()
    paper = results.rows.dataset.isin(list(PAPER)) & (results.rows.gamma >= 5)
    return results.rows[paper].query("method == 'ihs' and problem == 'lasso'")


def _speed_up(datasets: list[str], claimed: float, results: Results) -> Finding | None:
    rows, times = _draws(results, datasets, "seconds", "median")
    if times.empty:
        return None
    over = times[DENSE_SKETCHES].div(times.countsketch, axis=0)
    ours = f"{_spread(over.srht)} faster than SRHT, and {_spread(over.gaussian)} faster than Gaussian"
    return _finding(over.min(axis=1).median() >= claimed / 2, ours, over.srht, rows)


def _accuracy(results: Results) -> Finding | None:
    rows, errors = _draws(results, list(PAPER), "frobenius_error", "mean")
    if errors.empty:
        return None
    ratios = errors.countsketch / errors[DENSE_SKETCHES].min(axis=1)
    return _finding(ratios.median() <= 1.25, f"{_spread(ratios)} the better dense sketch's error", ratios, rows)


def _fastest(results: Results) -> Finding | None:
    if (rows := _traces(results)).empty:
        return None
    times = typical(rows, TARGETS[-1]).seconds.groupby(["dataset", "sketch"]).min().unstack()
    times = times.reindex(columns=["countsketch", "sjlt", *DENSE_SKETCHES]).dropna()
    if (leads := (times.drop(columns="countsketch").min(axis=1) / times.countsketch).dropna()).empty:
        return None
    ours = f"fastest on {(leads > 1).sum()} of {len(leads)}; the best other sketch takes {_spread(leads)} its time"
    return _finding((leads > 1).mean() > 0.5, ours, leads, rows)


def _larger_gamma(results: Results) -> Finding | None:
    if (rows := _traces(results)).empty:
        return None
    cells = typical(rows, TARGETS[-1]).groupby(["dataset", "sketch"])
    ratios = (cells.last() / cells.first())[cells.size() > 1].dropna()
    if ratios.empty:
        return None
    sooner, fewer = (ratios.seconds < 1).sum(), (ratios.iteration < 1).sum()
    ours = (
        f"sooner in {sooner} of {len(ratios)} cases, at {_spread(ratios.seconds)} the time; fewer iterations in {fewer}"
    )
    return _finding(sooner > len(ratios) / 2, ours, ratios.seconds, rows)


def _two_steps(results: Results) -> Finding | None:
    if (rows := _traces(results)).empty:
        return None
    early = rows[rows.iteration.isin([1, 2])]
    # A trial that ran out of time after one step would have needed about as long again.
    two = (early.seconds * 2 / early.iteration).groupby([early[key] for key in (*CELL, "trial")]).last()
    two = two.groupby(["dataset", "gamma", "sketch"]).median().unstack().reindex(columns=DENSE_SKETCHES).dropna()
    done = typical(rows, 1e-16, "sq_error").seconds.groupby(["dataset", "gamma", "sketch"]).min().unstack()
    steps = (2 / two).mul(done.reindex(columns=["countsketch"]).countsketch, axis=0).dropna().groupby("dataset").min()
    if steps.empty:
        return None
    ours = f"meanwhile SRHT takes {_spread(steps.srht, ' steps')}, and Gaussian {_spread(steps.gaussian, ' steps')}"
    return _finding((steps.max(axis=1) < 2).mean() >= 0.5, ours, steps.srht, rows)


def _geometric(results: Results) -> Finding | None:
    if (rows := _traces(results)).empty:
        return None
    fits = {}
    for key, trial in rows[rows.iteration > 0].groupby([*CELL, "trial"]):
        if len(trial) >= 5:
            logs = np.log(trial.error.fillna(1e200).clip(1e-20, 1e200))
            slope = np.polyfit(trial.iteration, logs, 1)[0]
            fits[key] = np.exp(slope), logs.std() > 0 and slope < 0 and logs.corr(trial.iteration) ** 2 >= 0.95
    if not fits:
        return None
    table = pd.DataFrame(fits.values(), pd.MultiIndex.from_tuples(fits, names=[*CELL, "trial"]), ["rate", "straight"])
    rates = _spread(table.rate, "")
    ours = f"in {table.straight.sum()} of {len(table)} trials; each iteration multiplies the error by {rates}"
    if not table.straight.all():
        ours += f"; the others are on {', '.join(table[~table.straight.astype(bool)].index.unique('dataset'))}"
    return _finding(table.straight.mean() >= 0.9, ours, table.rate, rows)


def _proportional(results: Results) -> Finding | None:
    if results.experiment != "scaling":
        return None
    rows = with_nonzeros(results).query("sketch == 'countsketch'")
    times = rows.groupby("nnz").seconds.median()
    if len(times) < 4 or times.index.max() < 10 * times.index.min():
        return None
    (slope, _), covariance = np.polyfit(np.log(times.index), np.log(times), 1, cov=True)
    each = _spread(1e9 * times / times.index, " ns")
    ours = f"time ∝ nnz^{slope:.2f} (± {np.sqrt(covariance[0, 0]):.2f}); {each} a nonzero"
    made = "synthetic designs" if rows.dataset.str.endswith("(synthetic)").any() else "datasets"
    return Finding(bool(0.8 <= slope <= 1.2), ours, [f"{rows.dataset.nunique()} {made}"], len(rows))


_SPEED = "CountSketch beats the faster dense sketch at least {}-fold, in the median over datasets and γ."
_GRID = "configs/lasso.yaml on one of the paper's datasets"
CLAIMS = (
    Claim(
        "Sketching is about 100× faster on sparse data",
        "roughly 100×",
        _SPEED.format(50),
        "'ihsbench sketch-error' on one of the paper's sparse datasets",
        partial(_speed_up, SPARSE_DATA, 100),
    ),
    Claim(
        "Sketching is about 10× faster on dense data",
        "10×",
        _SPEED.format(5),
        "'ihsbench sketch-error' on the real YearPredictionMSD",
        partial(_speed_up, DENSE_DATA, 10),
    ),
    Claim(
        "CountSketch is as accurate as the dense sketches at equal m",
        "“comparable accuracy”",
        "Its mean Frobenius error is at most 1.25 times the better dense sketch's, in the median over datasets and γ.",
        "'ihsbench sketch-error' on one of the paper's datasets",
        _accuracy,
    ),
    Claim(
        "CountSketch is the fastest to converge",
        "“tends to be the overall fastest”",
        "At each sketch's best γ, its median time to 1e-10 is the lowest of the four on more than half the datasets.",
        _GRID,
        _fastest,
    ),
    Claim(
        "A larger γ converges faster",
        "γ = 10 beats γ = 5",
        "The largest γ has a lower median time to 1e-10 than the smallest (of 5 or more) for more than half the "
        "pairs of dataset and sketch where either gets there.",
        _GRID,
        _larger_gamma,
    ),
    Claim(
        "IHS with CountSketch converges before the dense sketches finish two steps",
        "“often”",
        "On at least half the datasets, CountSketch reaches the paper's machine precision, ‖A(x − x*)‖²/n ≤ 1e-16, "
        "before either dense sketch of the same γ has finished two iterations.",
        _GRID,
        _two_steps,
    ),
    Claim(
        "Convergence is geometric",
        "error ε₀ᴺ after N iterations",
        "In at least 90% of the trials with γ ≥ 5 and five or more iterations, the logarithm of the error falls along "
        "a straight line with R² ≥ 0.95.",
        _GRID,
        _geometric,
    ),
    Claim(
        "Sketching time is proportional to the nonzeros",
        "O(nnz(A))",
        "Over a range of at least tenfold, CountSketch's time grows as a power of nnz between 0.8 and 1.2.",
        "configs/scaling.yaml",
        _proportional,
    ),
)
