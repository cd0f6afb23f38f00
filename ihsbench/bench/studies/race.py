"""A trace of several methods as a race: who gets there first, and whether sketching pays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.config import Config, parse_config
from ihsbench.bench.experiments.ours import PARTS
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.experiments.trial import SKIPPED
from ihsbench.bench.studies import STUDIES, curves, style
from ihsbench.bench.studies.payoff import BREAKS_EVEN, PAYS, Payoff, finishes
from ihsbench.bench.studies.results import ROUGH, SERIES, TARGET, Results
from ihsbench.bench.studies.study import Summary
from ihsbench.problems.spec import ProblemSpec
from ihsbench.solvers.result import Status
from ihsbench.units import TIE, duration, is_tie, span, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW = 3  # trials
COLOURS = {
    "sketched": "#0072B2",
    "ours, with no sketch": "#009E73",
    "rivals": "#999999",
}


def config_for(
    dataset: dict[str, Any], spec: ProblemSpec, loss: str, intercept: bool, scale: bool
) -> Config:
    """A quick race on all of one dataset, against the rivals that take the problem."""
    scaling = "unit-variance" if intercept else "unit-variance-uncentred"
    rivals = [name for name, rival in RIVALS.items() if spec.kind in rival.kinds(loss)]
    content = {
        "datasets": [dataset],
        "problem": spec.model_dump(by_alias=True, exclude_none=True),
        "loss": loss,
        "intercept": intercept,
        "scale": scaling if scale else "none",
        "subsample": "none",
        "methods": ["auto", "exact", "ihs", "ihs-fixed", *rivals],
        "sketches": "countsketch",
        "gammas": 10,
        "trials": 5,
        "stop": {"seconds": 3, "error": TARGET},
        "minutes": 0.8,
    }
    return parse_config(content, STUDIES)


def standings(results: Results) -> Summary:
    """Of a race on one problem."""
    table, rough = finishes(results.rows), finishes(results.rows, ROUGH).set_index("label").seconds
    lines = [
        [
            f"{place}. {row.label}",
            duration(row.seconds),
            times(row.seconds / table.seconds.min()) if row.seconds < np.inf else "–",
            f"{row.arrived}/{row.trials}",
            f"{row.error:.0e}",
            duration(rough[row.label]),
        ]
        for place, row in enumerate(table.itertuples(), 1)
    ]
    header = ["method", "time", "against the best", "trials that got there", "final error"]
    title = f"{curves.panels_of(results)[0].title}: median time to an error of 1e-10"
    return Summary(title, [*header, "time to 1e-6"], lines)


def advice(results: Results) -> list[str]:
    """For each problem on each dataset, the result and then its cause. Then who was left out."""
    panels = [each for each in curves.panels_of(results) if (each.rows.method == "exact").any()]
    lines = list(filter(None, (_whether_it_pays(panel.title, panel.rows) for panel in panels)))
    return lines + _left_out(results) if lines else []


def _left_out(results: Results) -> list[str]:
    skipped = results.ledger[results.ledger.status == SKIPPED]
    installed = results.record.software[-1].versions if results.record else {}
    absent = [
        rival.package
        for name, rival in RIVALS.items()
        if rival.package
        and rival.package not in installed
        and skipped.problem[skipped.method == name].isin(rival.kinds(results.loss)).any()
    ]
    if not absent:
        return []
    remedy = f"'pip install {' '.join(absent)}' adds them to the next race."
    return [f"These rivals were left out, as they are not installed: {', '.join(absent)}. {remedy}"]


def _whether_it_pays(title: str, rows: pd.DataFrame) -> str:
    """In ratios. The times themselves stand in the table and the figure."""
    payoff, name = Payoff.of(rows), title.replace(": ", ", ")
    if payoff is None:
        return ""
    if not payoff.gains:
        return f"On {name} no method got there in the time allowed, so nothing can be said."
    if payoff.is_bound and payoff.outcome == BREAKS_EVEN:
        return f"On {name} {_comparison(payoff)}. A config can allow more, under 'stop'."
    best, rival = payoff.sketched, payoff.unsketched
    text = f"Sketching {payoff.outcome} on {name}: {_comparison(payoff)}."
    if best.seconds == np.inf:
        return text + _why_none_arrived(rows, rival) + _if_rougher(rows, payoff)
    steps = rows[(rows[SERIES] == best[SERIES]).all(axis=1) & (rows.iteration > 0)]
    rough = f" That rests on {best.trials} trial(s), so it is rough." if best.trials < FEW else ""
    doubt = _rivals_that_failed(rows) if payoff.outcome == PAYS else ""
    return text + doubt + _cause(steps, rival) + _if_rougher(rows, payoff) + rough


def _rivals_that_failed(rows: pd.DataFrame) -> str:
    """A win means less if a rival broke down, and did not merely run out of time."""
    table = finishes(rows)
    behind = table.method[table.method.isin(RIVALS) & (table.arrived == 0)]
    broke = rows.method[rows.status.isin([Status.DIVERGED, Status.STALLED])]
    if not (names := sorted(set(behind) & set(broke))):
        return ""
    return f" But {', '.join(names)} stalled or diverged, so the lead may be less than it seems."


def _comparison(payoff: Payoff) -> str:
    """The winner is named first."""
    best, rival, gains = payoff.sketched.label, payoff.unsketched.label, payoff.gains
    best = "auto with its sketch" if best == "auto" else best
    if payoff.outcome == BREAKS_EVEN and payoff.is_bound:
        return f"time ran out too soon to tell {best} from {rival}"
    if payoff.outcome == BREAKS_EVEN:
        why = "" if all(map(is_tie, gains)) else ", since the runs disagree"
        return f"{best} ties with {rival}, at {span(gains)} its speed{why}"
    if min(gains) == np.inf:
        return f"{best} got there and {rival} did not"
    if max(gains) == 0:
        return f"{rival} got there and no sketched method did"
    if payoff.outcome == PAYS:
        lead = payoff.gain_in_words
        return f"{best} is {lead} as fast as {rival}, the best method with no sketch"
    leads = [1 / gain if gain else np.inf for gain in gains]
    lead = f"over {times(min(leads))}" if payoff.is_bound else span(leads)
    return f"{rival} is {lead} as fast as {best}, the best sketched method"


def _if_rougher(rows: pd.DataFrame, payoff: Payoff) -> str:
    rough = Payoff.of(rows, ROUGH)
    if rough is None or rough.outcome == payoff.outcome:
        return ""
    return f" To an error of only 1e-6, it {rough.outcome}: {_comparison(rough)}."


def _cause(steps: pd.DataFrame, rival: pd.Series) -> str:
    """What alone would lose it the race, or else its largest cost. A rival's are not known."""
    m, n = (steps.gamma * steps.d).max(), steps.n.max()
    if m >= n:
        return f" The sketch has {m:,.0f} rows and the data {n:,.0f}, so it saves nothing."
    spent = steps[list(PARTS)].sum()
    if not spent.sum() > 0:
        return ""
    passes = steps.groupby("trial").size().median()
    reading = steps.groupby("trial").t_gradient.sum().median() / rival.seconds
    if reading >= TIE:
        alone = f"Sketching's {passes:.0f} passes over the data alone"
        return f" {alone} take {times(reading)} as long as that whole solve."
    costs = {
        "forming sketches": spent.t_sketch,
        f"its {passes:.0f} passes over the data": spent.t_gradient,
        "the sketched Hessian and its subproblems": spent.t_hessian + spent.t_solve,
    }
    largest = max(costs, key=costs.__getitem__)
    share = costs[largest] / steps.groupby("trial").seconds.max().sum()
    return f" Sketching spends {share:.0%} of its time on {largest}."


def _why_none_arrived(rows: pd.DataFrame, rival: pd.Series) -> str:
    sketch = f"sketch of its {rows.d.max():,.0f} columns"
    steps = rows[(rows.gamma > 0) & (rows.iteration == 1)]
    if steps.empty:
        return f" No {sketch} was run."
    first = steps.seconds.min() / rival.seconds
    if first < 1:
        return f" Their least error was {rows.error[rows.gamma > 0].min():.0e}."
    return f" The first step with a {sketch} takes {times(first)} as long as that whole solve."


def figure(results: Results) -> Figure:
    """Ranked bars of the time to accuracy."""
    panels = curves.panels_of(results)
    tables = [finishes(panel.rows) for panel in panels]
    columns = min(2, len(panels))
    drawn, places = style.panels(len(panels), 0.8 + 0.25 * max(map(len, tables)), columns)
    drawn.set_figwidth(max(6.4, 5.2 * columns))
    for panel, table, axes in zip(panels, tables, places, strict=True):
        _draw_bars(axes, table)
        axes.set_title(style.title(panel.title))
    caption = (
        "Median time to an error of 1e-10, on a logarithmic scale. "
        "A hollow bar did not get there, and shows the time spent and the error left."
    )
    if any(table.arrived.between(1, table.trials - 1).any() for table in tables):
        caption += " In brackets are the trials that got there, if not all did."
    if results.pooled:
        caption += f" Whiskers span the medians of {len(results.pooled)} separate runs."
    if any((np.isfinite(table.seconds) & (table.high == np.inf)).any() for table in tables):
        caption += " An arrow means that one run's median never got there."
    return style.finish(drawn, caption)


def _kind(row: Any) -> str:
    if row.sketches:
        return "sketched"
    return "ours, with no sketch" if row.method in ("auto", "exact") else "rivals"


def _draw_bars(axes: Axes, table: pd.DataFrame) -> None:
    lengths = table.seconds.where(np.isfinite(table.seconds), table.spent).clip(lower=1e-5)
    for place, row in enumerate(table.itertuples()):
        kind, length, got_there = _kind(row), lengths[place], row.seconds < np.inf
        look: style.Look = {"edgecolor": COLOURS[kind], "facecolor": "white"}
        text = f"error {row.error:.0e}" if row.error < np.inf else "diverged"
        if got_there:
            look |= {"facecolor": COLOURS[kind], "label": kind}
            text = duration(length)
        if 0 < row.arrived < row.trials:
            text += f" ({row.arrived}/{row.trials})"
        axes.barh(place, length, height=0.7, **look)
        if got_there and row.low < row.high:
            is_open = row.high == np.inf
            length = 1.5 * length if is_open else row.high
            head: style.Look = {"marker": ">", "markevery": [1], "markersize": 4} if is_open else {}
            axes.plot([row.low, length], [place, place], color="black", linewidth=1, **head)
        axes.annotate(text, (length, place), (4, 0), textcoords="offset points", va="center")
    low, high = np.fmin(lengths, table.low.clip(lower=1e-5)).min() / 2, lengths.max()
    room = 0.8 if table.arrived.between(1, table.trials - 1).any() else 0.45  # for the labels
    axes.set(xscale="log", xlim=(low, high * (high / low) ** room))
    axes.set_yticks(range(len(table)), map(style.literal, table.label))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    style.time_axis(axes.xaxis)
