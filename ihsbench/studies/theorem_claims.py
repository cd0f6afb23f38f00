"""The theorem, judged on the iterations that are shown to meet its premise.

Our test of the premise is over the whole column space, and the theorem's over the tangent cone
inside it. So ours can show that the premise is met, and never that it fails.
"""

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.studies.claims import Case, Claim, Estimate, Finding, NotMeasured, bootstrap, cases
from ihsbench.studies.protocol import THEOREM, TRIALS
from ihsbench.studies.results import Results


def least_epsilon(rows: pd.DataFrame) -> pd.Series:
    """The least ε₀ with Z₁ ≥ 1 − ε₀ and Z₂ ≤ ε₀/2. The premise is that it is under ½."""
    return np.maximum(1 - rows.z1, 2 * rows.z2)


def _share_meeting_premise(results: Results, case: Case) -> Estimate | None:
    sketch, _, gamma = case.baseline.rstrip(")").partition("(")
    rows = THEOREM.trials(results, case.dataset, [sketch])
    if rows is None:
        return None
    cell = rows[sketch][rows[sketch].gamma == float(gamma)]
    shares = (least_epsilon(cell) < 0.5).groupby(cell.trial).mean()
    return bootstrap(lambda shares: 100 * shares.mean(), shares.to_numpy())


def _under_premise(results: Results, case: Case) -> pd.DataFrame | None:
    by_sketch = THEOREM.trials(results, case.dataset, [case.baseline])
    if by_sketch is None:
        return None
    rows = by_sketch[case.baseline]
    rows = rows[least_epsilon(rows) < 0.5]
    if rows.trial.nunique() < TRIALS:
        raise NotMeasured(f"fewer than {TRIALS} trials have a step shown to meet the premise")
    return rows


def _usual_contraction(results: Results, case: Case) -> Estimate | None:
    if (rows := _under_premise(results, case)) is None:
        return None
    logs = np.log(rows.contraction.clip(lower=1e-16)).groupby(rows.trial).mean()
    return bootstrap(lambda logs: np.exp(logs.mean()), logs.to_numpy())


def _worst_contraction(results: Results, case: Case) -> Estimate | None:
    if (rows := _under_premise(results, case)) is None:
        return None
    worst = (rows.contraction / least_epsilon(rows)).groupby(rows.trial).max()
    return bootstrap(np.max, worst.to_numpy())


GEOMETRIC = Claim(
    number=10,
    name="Under the theorem's premise, convergence is geometric",
    quote="an error of ε₀ᴺ = ε can be achieved by choosing N = Θ(log(1/ε))",
    place="Theorem 1, conditioned on Z₁ ≥ 1 − ε₀ and Z₂ ≤ ε₀/2 with ε₀ < ½",
    rule="Over the steps shown to meet the premise, at γ up to 20, the error is multiplied by at "
    "most ½ a step, as a geometric mean.",
    at_most=0.5,
    unit="",
    needs="theorem",
    cases=cases(PAPER, ["countsketch"]),
    measure=_usual_contraction,
)
PREMISE_SHOWN = Finding(
    number=16,
    name="Steps shown to meet the theorem's premise",
    rule="The share of the steps with Z₁ > ½ and Z₂ < ¼ over the whole column space. The theorem "
    "asks this only over the tangent cone, so a step that is not counted may still meet it.",
    unit="%",
    needs="theorem",
    cases=cases(PAPER, [f"countsketch({gamma})" for gamma in THEOREM.gammas]),
    measure=_share_meeting_premise,
)
OUR_CODE_OBEYS = Finding(
    number=17,
    name="A check of our code against the theorem",
    rule="Over the steps shown to meet the premise, the largest contraction over its ε₀. It is "
    "proved to be at most 1, so more would show a fault in our code, and not in the paper.",
    unit="",
    needs="theorem",
    cases=cases(PAPER, ["countsketch"]),
    measure=_worst_contraction,
)
CLAIMS = (GEOMETRIC, PREMISE_SHOWN, OUR_CODE_OBEYS)
