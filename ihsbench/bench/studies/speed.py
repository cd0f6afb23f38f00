"""Our estimator, called as a user would call it, against the fastest of all the rivals."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ihsbench.bench.experiments import trace
from ihsbench.bench.experiments.entries import BEST_RIVAL, ESTIMATOR
from ihsbench.bench.studies import convergence, overview, race, style
from ihsbench.bench.studies.lead import Contest, Lead
from ihsbench.bench.studies.results import ROUGH, Results
from ihsbench.bench.studies.study import Figures, View


def contests(results: Results) -> list[Contest]:
    found = []
    for panel in results.panels:
        lead = Lead.of(panel.rows, panel.rows.method == ESTIMATOR, results.target)
        if lead and lead.ratios:
            own = results.ledger.query("dataset == @panel.dataset and problem == @panel.problem")
            notes = own.note[own.method == lead.other.method].str.extract("fastest form: ([^,]+)")
            against = notes[0].fillna(lead.other.label).mode()[0]
            aim = results.config.for_dataset(panel.dataset, "speed_up")
            found.append(Contest(panel, lead, against, aim))
    return found


def target_met(contest: Contest) -> str:
    """Whether the lead reached its aim or, with separate runs, in how many of them."""
    if not contest.speed_up:
        return "no target"
    met = [ratio >= contest.speed_up for ratio in contest.lead.ratios]
    outcome = f"met in {sum(met)} of {len(met)} runs" if len(met) > 1 else ["missed", "met"][met[0]]
    return f"target {contest.speed_up:g}×, {outcome}"


def advice(results: Results) -> list[str]:
    lines = [
        f"{x.name}: against {x.against}, {x.lead}; {target_met(x)}." for x in contests(results)
    ]
    return lines + race.not_installed(results)


def figure(found: list[Contest]) -> style.Figure:
    caption = "Our estimator against the best rival."
    return overview.figure(found, "our speed, over the best rival's", caption)


def figures(results: Results, view: View) -> Figures:
    if found := contests(results):
        yield "figure-speed", figure(found)


STUDY = replace(
    convergence.STUDY,
    title="Our speed against the best rival's",
    unused_keys=("sketches", "gammas", "subproblem"),
    defaults={
        "methods": [ESTIMATOR, BEST_RIVAL],
        "scale": "none",
        "subsample": "none",
        "intercept": True,
        "trials": 5,
        "stop": {"seconds": 10, "error": ROUGH},
    },
    measure=partial(trace.measure, whole_ladder=False),
    times_centring=True,
    advice=advice,
    figures=figures,
    claims=(),
)
