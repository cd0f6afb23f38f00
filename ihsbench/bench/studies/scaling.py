"""How the time to sketch grows with the nonzeros of A. Its trials are those of `sketch_error`."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ihsbench.bench.studies import sketch_error, style
from ihsbench.bench.studies.claims import Case, Claim, Estimate, NotMeasured, bootstrap, cases
from ihsbench.bench.studies.protocol import require_trials
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, View
from ihsbench.kernels.arrays import Array

POWERS = np.arange(10, 41) / 20


def figures(results: Results, view: View) -> Figures:
    rows = results.with_nonzeros().query("gamma == gamma.min()")
    figure, (axes,) = style.panels(1)
    style.plot_by_sketch(axes, rows, "nnz", "seconds", view.average, joined=False)
    best_rate = (rows.seconds / rows.nnz).min()
    ends = np.array([rows.nnz.min(), rows.nnz.max()])
    axes.plot(ends, best_rate * ends, color="grey", linestyle=":", label="time ∝ nonzeros")
    axes.set(xscale="log", yscale="log", xlabel="nonzeros of A", ylabel="seconds to sketch")
    axes.set_title(results.joint_title)
    style.log_ticks(axes.yaxis)
    caption = f"The {view.average} time at γ = {rows.gamma.min():g}; bars span the draws."
    yield "figure-scaling", style.finish(figure, caption)


def _growth(results: Results, case: Case) -> Estimate:
    """The power of nnz that best fits the sketch's times, over datasets of varied n and nnz."""
    if results.config.experiment != "scaling" or case.baseline not in set(results.rows.sketch):
        raise NotMeasured
    rows = results.with_nonzeros().query("sketch == @case.baseline")
    cells = rows.groupby(["dataset", "gamma"])
    sizes = cells[["n", "nnz", "m", "d"]].first()
    if sizes.nnz.nunique() < 5 or sizes.nnz.max() < 10 * sizes.nnz.min():
        raise NotMeasured("it needs five datasets whose nonzeros span a factor of ten")
    for (dataset, _), cell in cells:
        require_trials(cell.trial, dataset)
    seconds = rows.pivot(index="trial", columns=["dataset", "gamma"], values="seconds")
    samples = seconds[sizes.index].dropna().to_numpy()
    terms = sizes.n.to_numpy(), sizes.nnz.to_numpy(), (sizes.m * sizes.d).to_numpy()
    return bootstrap(
        lambda drawn: np.apply_along_axis(_best_power, -1, np.median(drawn, axis=0), *terms),
        samples,
    )


def _best_power(seconds: Array, n: Array, nnz: Array, sketch_size: Array) -> float:
    """The p in a·n + b·nnzᵖ + c·md that has the least relative error. A tie goes to the lower."""
    terms = np.stack(np.broadcast_arrays(n, nnz ** POWERS[:, None], sketch_size), axis=-1)
    terms = terms / seconds[:, None]
    terms /= terms.max(axis=1, keepdims=True)
    misfits = [nnls(each, np.ones(len(seconds)))[1] for each in terms]
    return POWERS[np.argmin(np.round(misfits, 9))]


WITHIN_THE_BOUND = Claim(
    number=12,
    name="Sketching time grows no faster than the nonzeros",
    quote="the time to compute a CountSketch transform is proportional to nnz(A) and s · nnz(A) "
    "for the general sparse embedding",
    place="section 2, and as O(nnz(A)) in Theorem 1",
    rule="In a fit of the time as a·n + b·nnzᵖ + c·md, the power p is at most 1.2.",
    at_most=1.2,
    unit="",
    quantity="p, where time grows as nonzeros to the power p",
    needs="scaling",
    cases=cases(["synthetic designs"], ["countsketch", "sjlt"]),
    measure=_growth,
)

STUDY = replace(
    sketch_error.STUDY,
    title="Sketching time against nonzeros",
    figures=figures,
    claims=(WITHIN_THE_BOUND,),
)
