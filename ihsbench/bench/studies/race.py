"""A trace of several methods as a race: who gets there first, and whether sketching pays."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.entries import BEST_RIVAL, MethodEntry
from ihsbench.bench.experiments.methods import PARTS
from ihsbench.bench.experiments.rivals import RIVALS, TO_INSTALL
from ihsbench.bench.studies import curves, style
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, Contest, Lead, finishes
from ihsbench.bench.studies.results import ROUGH, Panel, Results, arrivals
from ihsbench.solvers import METHODS
from ihsbench.solvers.result import Status
from ihsbench.units import TIE, accuracy, duration, is_tie, times

FEW = 3  # trials
PAYS = {WINS: "pays", TIES: "breaks even", LOSES: "does not pay"}


def payoff(rows: pd.DataFrame, target: float) -> Lead | None:
    """The lead of the best sketched method over the best with no sketch."""
    return Lead.of(rows, rows.sketched, target)


def contest(panel: Panel, target: float) -> Contest | None:
    """Sketching against the rest, unless one side is missing or nobody reached the target."""
    if not (lead := payoff(panel.rows, target)) or not lead.ratios:
        return None
    is_ours = lead.other.method in ("auto", "exact")
    return Contest(panel, lead, "our exact method" if is_ours else lead.other.label)


def advice(results: Results) -> list[str]:
    """For each panel that has our exact method, the result and its cause. Then who was left out."""
    lines = [
        _whether_it_pays(panel, lead, results.target)
        + _undeclared(finishes(arrivals(panel.rows, results.target)))
        for panel in results.panels
        if "exact" in set(panel.rows.method) and (lead := payoff(panel.rows, results.target))
    ]
    return lines + not_installed(results) if lines else []


def not_installed(results: Results) -> list[str]:
    """A line on the rivals that were asked for, and would have taken the problem."""
    asked, versions = set(results.ledger.method), results.record.software[-1].versions
    kinds = {spec.kind for spec in results.config.problem if not results.config.folds}
    absent = [
        name
        for name, rival in RIVALS.items()
        if asked & {name, BEST_RIVAL} and kinds & rival.kinds(results.config.loss).keys()
        if rival.package and rival.package not in versions
    ]
    fault = f"These rivals were left out, as they are not installed: {', '.join(absent)}."
    return [f"{fault} {TO_INSTALL}"] if absent else []


def _whether_it_pays(panel: Panel, lead: Lead, target: float) -> str:
    """In ratios. The times themselves stand in the table and the figure."""
    name, rows = panel.title.replace(": ", ", "), panel.rows
    if not lead.ratios:
        return f"On {name} no method got there in the time allowed, so nothing can be said."
    if lead.is_bound and lead.outcome == TIES:
        return f"On {name} {_comparison(lead)}. A config can allow more, under 'stop'."
    text = f"Sketching {PAYS[lead.outcome]} on {name}: {_comparison(lead)}."
    if lead.outcome == WINS and (broken := _rivals_that_broke_down(rows)):
        text += f" But {broken} stalled or diverged, so the lead may be less than it seems."
    text += _cause(rows[(rows.label == lead.best.label) & (rows.iteration > 0)], lead)
    rough = payoff(rows, max(ROUGH, target))
    if rough and rough.outcome != lead.outcome:
        text += f" To an error of only 1e-6, it {PAYS[rough.outcome]}: {_comparison(rough)}."
    few = f" That rests on {lead.best.trials} trial(s), so it is rough."
    return text + few if lead.best.trials < FEW else text


def _undeclared(table: pd.DataFrame) -> str:
    """A sentence on the best plug-in that does not say whether it sketches, if there is one."""
    unknown = table[table.sketched.isna() & ~table.method.isin(MethodEntry.built_in)]
    if unknown.empty:
        return ""
    own, best = unknown.iloc[0], table.dropna(subset="sketched").iloc[0]
    ratio = f"takes {times(own.time / best.time)} as long as {best.label}"
    took = ratio if max(own.time, best.time) < np.inf else f"ends at an error of {own.error:.0e}"
    remedy = "To count it on either side, give it 'sketched: true' or 'sketched: false'."
    return f" That leaves out {own.label}, which {took}. {remedy}"


def _rivals_that_broke_down(rows: pd.DataFrame) -> str:
    """Those that never got there, and did not merely run out of time."""
    broke = set(rows.method[rows.status.isin([Status.DIVERGED, Status.STALLED])])
    converged = set(rows.method[rows.status == Status.CONVERGED])
    return ", ".join(sorted(broke & RIVALS.keys() - converged))


def _comparison(lead: Lead) -> str:
    """The winner is named first."""
    best, other = lead.best.label, lead.other.label
    best = f"{best} with its sketch" if lead.best.method == "auto" else best
    if lead.outcome == TIES and lead.is_bound:
        return f"time ran out too soon to tell {best} from {other}"
    if lead.outcome == TIES:
        why = "" if all(map(is_tie, lead.ratios)) else ", since the runs disagree"
        return f"{best} ties with {other}, at {lead.margin} its speed{why}"
    winner, loser, side = best, other, "the best method with no sketch"
    if lead.outcome == LOSES:
        winner, loser, side = other, best, "the best sketched method"
    if lead.margin.endswith("∞"):
        return f"{winner} got there and {loser}, {side}, did not"
    return f"{winner} is {lead.margin} as fast as {loser}, {side}"


def _cause(steps: pd.DataFrame, lead: Lead) -> str:
    """Why sketching did as it did: a cost that by itself loses the race, or else the largest."""
    m, n, trials = (steps.gamma * steps.d).max(), steps.n.max(), steps.groupby("trial")
    if m >= n and lead.best.method in METHODS:
        return f" The sketch has {m:,.0f} rows and the data {n:,.0f}, so it saves nothing."
    spent, passes = steps[list(PARTS)].sum(), f"{trials.size().median():.0f} passes over the data"
    alone = {
        "first step takes": trials.seconds.first().median() * (lead.best.time == np.inf),
        f"{passes} alone take": trials.t_gradient.sum().median(),
    }
    for what, seconds in alone.items():
        if seconds >= TIE * lead.other.time:
            return f" Its {what} {times(seconds / lead.other.time)} as long as that whole solve."
    costs = {
        "forming sketches": spent.t_sketch,
        f"its {passes}": spent.t_gradient,
        "the sketched Hessian and its subproblems": spent.t_hessian + spent.t_solve,
    }
    largest = max(costs, key=costs.__getitem__)
    share = costs[largest] / trials.seconds.max().sum()
    return f" Sketching spends {share:.0%} of its time on {largest}." if share else ""


def figure(results: Results) -> style.Figure:
    """The methods of each panel, ranked by their time to accuracy."""
    lines, most = curves.lines_of(results.rows), max(x.rows.label.nunique() for x in results.panels)
    drawn, places = style.panels(len(results.panels), 3.4, style.dot_height(most))
    for panel, axes in zip(results.panels, places, strict=True):
        trials = arrivals(panel.rows, results.target)
        by_run = trials.groupby(["label", "run"], observed=True).time.median().unstack()
        arrived = np.isfinite(trials.time).groupby(trials.label, observed=True).sum()
        spread = {"low": by_run.min(axis=1), "high": by_run.max(axis=1), "arrived": arrived}
        table = finishes(trials).join(pd.DataFrame(spread), on="label")
        missed = table.time == np.inf
        notes = table.time.map(duration).mask(missed, table.error.map("error {:.0e}".format))
        counts = " (" + table.arrived.astype(str) + "/" + table.trials.astype(str) + ")"
        drew = table.sketched.fillna(False).astype(bool) & (table.method == "auto")
        value = table.time.mask(missed, table.spent)
        marks = table.assign(
            name=table.label.astype(str).mask(drew, "auto, with its sketch"),
            value=value,
            low=table.low.mask(missed, value),
            high=table.high.mask(missed, value),
            is_bound=missed,
            colour=[lines[label]["color"] for label in table.label],
            note=notes + counts.where(table.arrived.between(1, table.trials - 1), ""),
        )
        style.dot_chart(axes, marks, {})
        style.log_ticks(axes.xaxis)
        axes.set(title=panel.title, xlabel=f"seconds to {accuracy(results.target)}")
    caption = (
        f"Median time to an error of {accuracy(results.target)}. A hollow dot did not get there, "
        "and shows the time spent and the error left. In brackets are the trials that got there, "
        "if only some did."
    )
    runs = f" Lines span the medians of {len(results.pooled)} separate runs."
    return style.finish(drawn, caption + runs * bool(results.pooled))
