"""The figure of `ihsbench solve --cv --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ihsbench.bench.report.figures import drawing_names
from ihsbench.bench.studies import style
from ihsbench.files import printable, replacing
from ihsbench.kernels.arrays import Array
from ihsbench.models.cv import Curve
from ihsbench.tabular.report import FitReport

NAMED, DRAWN = 8, 300  # the largest coefficients


def save(answer: FitReport, path: Path) -> None:
    """The held-out error against λ, beside the coefficients' paths."""
    curve, paths, names = answer.model.curve, answer.model.path, answer.dataset.names()
    assert curve is not None and paths is not None
    if answer.classes and paths.ndim == 3:
        names = [f"{name} [{label}]" for name in names for label in answer.classes.labels]
        paths = paths.reshape(len(paths), -1)
    largest = np.lexsort((-np.abs(paths[-1]), -np.abs(paths[curve.best])))[:DRAWN]
    with drawing_names("".join([answer.label, *(names[j] for j in largest[:NAMED])])):
        figure, (left, right) = style.panels(2, 3.4)
        figure.set_figwidth(9.5)
        _draw_errors(left, curve, "squared error" if answer.loss == "squared" else "deviance")
        _draw_paths(right, curve.lambdas, paths[:, largest], [names[j] for j in largest])
        for axes in (left, right):
            axes.axvline(curve.lambdas[curve.best], color="black", linestyle=":", label="chosen λ")
            axes.set(xscale="log", xlabel="λ")
            axes.invert_xaxis()
        chosen = f"λ = {curve.lambdas[curve.best]:.4g}"
        caption = f"{style.literal(answer.label)}: {chosen}, by {curve.errors.shape[1]} folds."
        with replacing(path) as temporary:
            style.finish(figure, caption).savefig(temporary, format=path.suffix[1:].lower())


def _draw_errors(axes: Axes, curve: Curve, what: str) -> None:
    margin = curve.errors.std(axis=1, ddof=1) / np.sqrt(curve.errors.shape[1])
    axes.plot(curve.lambdas, curve.mse, color="#444444")
    axes.fill_between(
        curve.lambdas, curve.mse - margin, curve.mse + margin, color="#44444422", lw=0
    )
    axes.set(ylabel=f"held-out mean {what}", title="Error, ± one standard error")


def _draw_paths(axes: Axes, lambdas: Array, paths: Array, names: list[str]) -> None:
    if len(names) > NAMED:
        axes.plot(lambdas, paths[:, NAMED:], color="#bbbbbb", linewidth=0.5)
    for name, values, colour in zip(names[:NAMED], paths.T, style.COLOURS, strict=False):
        axes.plot(lambdas, values, color=colour, label=" " + style.literal(printable(name)[:30]))
    axes.set(ylabel="coefficient", title="Coefficients, with the largest named")
