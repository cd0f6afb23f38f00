"""The same series in two runs, side by side: the ratio of each measure, and a figure of both."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.record import differences
from ihsbench.bench.report import tables
from ihsbench.bench.studies import style
from ihsbench.bench.studies.claims import CLOSE, Estimate, bootstrap, ratio
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, outcome
from ihsbench.bench.studies.race import FEW
from ihsbench.bench.studies.results import Results
from ihsbench.units import TIE, is_tie

COLOURS = {"old": "#999999", "new": "C0"}
CAPTION = (
    "Medians over trials, and their ratios, with 95% intervals. The verdict is on the first "
    f"measure, and needs its whole interval to lie beyond {TIE}×. Times drift between runs by more "
    "than one run's interval shows."
)


def compared(old: Results, new: Results, error: float | None) -> pd.DataFrame:
    """A long frame, as in `tables`: the first measure in each run, and every measure's ratio."""
    errors, rows = [error or max(old.target, new.target)], []
    before = {_identity(old, names): trials for names, trials in tables.cells(old, errors)}
    for names, now in tables.cells(new, errors):
        was = before.get(_identity(new, names))
        if was is None or not (shared := [measure for measure in now if measure in was]):
            continue
        ratios = {measure: _ratio(was[measure], now[measure]) for measure in shared}
        names = names | {"ended": "", "verdict": _verdict(shared[0], ratios[shared[0]])}
        for side, trials in (("old", was), ("new", now)):
            rows.append(
                names | {"measure": f"{shared[0]}, {side}"} | tables.median_of(trials[shared[0]])
            )
        for measure, (value, low, high, count) in ratios.items():
            numbers = {"median": value, "low": low, "high": high, "trials": count, "reached": count}
            rows.append(names | {"measure": f"{measure}, new/old"} | numbers)
    return pd.DataFrame(rows).drop(columns="ended", errors="ignore")


def caveats(old: Results, new: Results) -> list[str]:
    """How the two runs differ, other than in their code and seeds."""
    reseeded = new.config.model_copy(update={"seed": old.config.seed})
    was, now = old.record.datasets, new.record.datasets
    changed = [
        f"the data of {name} differs" for name in now if was.get(name, now[name]) != now[name]
    ]
    return differences(old.record, replace(new.record, config=reseeded)) + changed


def _identity(results: Results, names: dict) -> tuple:
    """A problem is known by its parameters, since its name depends on what else was swept."""
    problem = results.record.problems.get(names["problem"])
    return names["dataset"], str(problem), names["method"], names["sketch"], names["gamma"]


@np.errstate(all="ignore")
def _ratio(old: pd.Series, new: pd.Series) -> Estimate:
    """The new median over the old, with an interval that spans every pair of separate runs."""
    pairs = product(*([run.to_numpy() for _, run in each.groupby("run")] for each in (new, old)))
    each = [
        bootstrap(lambda *both: ratio(*(np.median(x, axis=0) for x in both)), *p) for p in pairs
    ]
    ends = min(x.low for x in each), max(x.high for x in each)
    return Estimate(float(np.divide(new.median(), old.median())), *ends, min(len(old), len(new)))


def _verdict(measure: str, change: Estimate) -> str:
    if np.isnan(change.value):
        return "neither got there"
    if change.trials < FEW:
        return "too few trials"
    words = {WINS: LOSES, LOSES: WINS} if "seconds" in measure else {WINS: "higher", LOSES: "lower"}
    return words.get(outcome(change.low, change.high), TIES if is_tie(change.value) else CLOSE)


def figure(long: pd.DataFrame) -> style.Figure:
    """Each series' first measure, in both runs."""
    measure, _, side = long.measure.str.rpartition(", ").T.to_numpy()
    marks = long.assign(name=long.label, value=long["median"], colour=side, note="").replace(
        {"colour": COLOURS}
    )
    panels = marks.assign(is_bound=marks.value == np.inf)[side != "new/old"].groupby(
        "panel", sort=False
    )
    drawn, places = style.panels(len(panels), 3.4, style.dot_height(panels.size().max() // 2))
    for (title, own), axes in zip(panels, places, strict=True):
        style.dot_chart(axes, own, COLOURS)
        axes.set(title=title, xlabel=measure[0])
        style.log_ticks(axes.xaxis)
    return style.finish(drawn, "Medians, with 95% intervals. A hollow dot never got there.")
