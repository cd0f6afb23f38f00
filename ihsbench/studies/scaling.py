"""How the time to sketch grows with the nonzeros of A. Its trials are those of `sketch_error`."""

import numpy as np

from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.studies import sketch_error, style
from ihsbench.studies.claims import Claim, Finding, spread
from ihsbench.studies.results import Results
from ihsbench.studies.study import Figures, Study, View


def figures(results: Results, view: View) -> Figures:
    rows = results.with_nonzeros()
    figure, (axes,) = style.panels(1, 3.6)
    style.plot_by_sketch(axes, rows, "nnz", "seconds", view.average, joined=False)
    best_rate = (rows.seconds / rows.nnz).min()
    ends = np.array([rows.nnz.min(), rows.nnz.max()])
    axes.plot(ends, best_rate * ends, color="grey", linestyle=":", label="time ∝ nonzeros")
    axes.set(xscale="log", yscale="log", xlabel="nonzeros of A", ylabel="time to sketch")
    axes.set_title(style.joint_title(results.datasets()))
    style.time_axis(axes.yaxis)
    caption = f"{view.average.capitalize()} time; bars span the draws."
    yield "figure-scaling", style.finish(figure, caption)


def _time_is_proportional(results: Results) -> Finding | None:
    if results.experiment != "scaling":  # Only here are datasets chosen to differ in nnz alone.
        return None
    rows = results.with_nonzeros().query("sketch == 'countsketch'")
    times = rows.groupby("nnz").seconds.median()
    nnz = times.index
    if len(nnz) < 4 or nnz.max() < 10 * nnz.min():
        return None
    (power, _), covariance = np.polyfit(np.log(nnz), np.log(times), 1, cov=True)
    standard_error = np.sqrt(covariance[0, 0])
    per_nonzero = spread(1e9 * times / nnz, " ns")
    ours = f"time ∝ nnz^{power:.2f} (± {standard_error:.2f}); {per_nonzero} a nonzero"
    kind = "synthetic designs" if rows.dataset.str.endswith(SYNTHETIC).any() else "datasets"
    basis = f"{rows.dataset.nunique()} {kind}"
    return Finding(bool(0.8 <= power <= 1.2), ours, [basis], len(rows))


PROPORTIONAL = Claim(
    number=8,
    name="Sketching time is proportional to the nonzeros",
    paper="O(nnz(A))",
    rule="Over a range of at least tenfold, CountSketch's time grows as a power of nnz between "
    "0.8 and 1.2.",
    needs="configs/scaling.yaml",
    judge=_time_is_proportional,
)

STUDY = Study(
    title="Sketching time against nonzeros",
    table=sketch_error.DRAWS,
    measure=sketch_error.draw,
    unused_keys=sketch_error.SOLVER_KEYS,
    summarise=sketch_error.summarise,
    figures=figures,
    claims=(PROPORTIONAL,),
)
