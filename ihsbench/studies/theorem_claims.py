"""The theorem's premise and its conclusion, judged apart."""

from functools import partial

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.studies.claims import Case, Claim, Estimate, NotMeasured, bootstrap, cases
from ihsbench.studies.protocol import THEOREM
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


def _worst_contraction(results: Results, case: Case) -> Estimate | None:
    by_sketch = THEOREM.trials(results, case.dataset, [case.baseline])
    if by_sketch is None:
        return None
    rows = by_sketch[case.baseline]
    epsilon = least_epsilon(rows)
    if (epsilon < 0.5).sum() < 10:
        raise NotMeasured("fewer than ten iterations met the premise")
    worst = (rows.contraction / epsilon).where(epsilon < 0.5, 0.0).groupby(rows.trial).max()
    return bootstrap(partial(np.max, axis=0), worst.to_numpy())


CLAIMS = (
    Claim(
        number=12,
        name="The theorem's premise is met at the paper's γ",
        quote="Our choice of projection dimension m is guided by our theoretical analysis (which "
        "requires ε < ½) and calibration experiments",
        place="section 3, Experimental Setup",
        rule="At least 90% of the iterations have Z₁ > ½ and Z₂ < ¼. Both are taken over the whole "
        "column space, which is stricter than the theorem's tangent cone.",
        at_least=90,
        unit="%",
        needs="theorem",
        cases=cases(PAPER, ["countsketch(5)", "countsketch(10)"]),
        measure=_share_meeting_premise,
    ),
    Claim(
        number=13,
        name="Under its premise, the theorem's conclusion follows",
        quote="Conditioned on the event that Z₁ ≥ 1 − ε₀ and Z₂ ≤ ε₀/2 for every iteration",
        place="Theorem 1",
        rule="Over the iterations that meet the premise, at γ up to 20, the largest contraction "
        "over its ε₀ is at most 1.",
        at_most=1,
        unit="",
        needs="theorem",
        cases=cases(PAPER, ["countsketch"]),
        measure=_worst_contraction,
    ),
)
