"""How much of a path's speed comes from sketching its Hessians, and how much from reusing them."""

from __future__ import annotations

from dataclasses import replace

from ihsbench.bench.experiments.entries import ESTIMATOR, PATHS
from ihsbench.bench.studies import overview, speed
from ihsbench.bench.studies.lead import Contest, Lead
from ihsbench.bench.studies.results import Panel, Results
from ihsbench.bench.studies.study import Figures, View

GAINS = {  # the methods with a shortcut, and without
    "a sketch alone": ("path-sketched", "path-exact"),
    "reuse alone": ("path-exact-reused", "path-exact"),
    "a sketch on top of reuse": ("path-sketched-reused", "path-exact-reused"),
    "our defaults": (ESTIMATOR, "path-exact"),
}


def gains(panel: Panel, target: float) -> dict[str, Contest]:
    """Those of `GAINS` for which both methods ran."""
    found = {}
    for name, (taken, spared) in GAINS.items():
        lead = Lead.of(panel.rows, panel.rows.method.map({taken: True, spared: False}), target)
        if lead and lead.ratios:
            found[name] = Contest(panel._replace(work=name, sample=""), lead, spared)
    return found


def contests(results: Results) -> list[Contest]:
    return [x for panel in results.panels for x in gains(panel, results.target).values()]


def advice(results: Results) -> list[str]:
    return [f"{x.name}: against {x.against}, {x.lead}." for x in contests(results)]


def figures(results: Results, view: View) -> Figures:
    if found := contests(results):
        caption = "Choosing λ with a shortcut to its Hessians, against without."
        yield "figure-shortcuts", overview.figure(found, "speed-up", caption)


STUDY = replace(
    speed.STUDY,
    title="What sketching and reuse each gain in a path",
    unused_keys=(*speed.STUDY.unused_keys, "speed_up"),
    defaults={
        **(speed.STUDY.defaults or {}),
        "methods": [ESTIMATOR, *PATHS],
        "loss": "logistic",
        "problem": {"kind": "lasso", "lambda_fraction": 0.01},
        "folds": 5,
        "stop": {"seconds": 600, "error": 1e-3},
    },
    advice=advice,
    figures=figures,
)
