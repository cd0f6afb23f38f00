"""The figure of `ihsbench solve --cv --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ihsbench.bench.studies import style
from ihsbench.files import replacing
from ihsbench.kernels.arrays import Array
from ihsbench.models.cv import Curve
from ihsbench.tabular.fit import Fitted

NAMED, DRAWN = 8, 300  # the largest effects


def save(fitted: Fitted, path: Path) -> None:
    """The held-out error against λ, beside the coefficients' paths."""
    validated, classes = fitted.validated, fitted.sample.classes
    assert validated and validated.effects and validated.chosen is not None
    curve, paths, names = validated.curve, validated.effects(), fitted.sample.dataset.names()
    if classes and paths.ndim == 3:
        names = [f"{name} [{label}]" for name in names for label in classes.labels]
        paths = paths.reshape(len(paths), -1)
    largest = np.lexsort((-np.abs(paths[-1]), -np.abs(paths[validated.chosen])))[:DRAWN]
    chosen = curve.lambdas[validated.chosen]
    with style.settings():
        figure, (left, right) = style.panels(2, narrowest=3.0)
        _draw_errors(left, curve, "squared error" if fitted.spec.loss.quadratic else "deviance")
        _draw_paths(right, curve.lambdas, paths[:, largest], [names[j] for j in largest])
        for axes in (left, right):
            axes.axvline(chosen, color="black", linestyle=":", label="chosen λ")
            axes.set(xscale="log", xlabel="λ")
            axes.invert_xaxis()
        folds = curve.errors.shape[1]
        caption = f"{fitted.label}: λ = {chosen:.4g}, by {folds} folds"
        figure.suptitle(style.literal(caption, figure.get_figwidth()), fontsize="medium")
        with replacing(path) as temporary:
            style.finish(figure, caption).savefig(temporary, format=path.suffix[1:].lower())


def _draw_errors(axes: Axes, curve: Curve, what: str) -> None:
    margin = curve.margins
    axes.plot(curve.lambdas, curve.mean_errors, color="#444444")
    axes.fill_between(
        curve.lambdas,
        curve.mean_errors - margin,
        curve.mean_errors + margin,
        color="#44444422",
        lw=0,
    )
    axes.set(ylabel=f"held-out mean {what}", title="Error, ± one standard error")


def _draw_paths(axes: Axes, lambdas: Array, paths: Array, names: list[str]) -> None:
    if len(names) > NAMED:
        axes.plot(lambdas, paths[:, NAMED:], color="#bbbbbb", linewidth=0.5)
    for name, values in zip(names[:NAMED], paths.T, strict=False):
        axes.plot(lambdas, values, label=f" {name[:30]}")
    axes.set(
        ylabel="standardised coefficient",
        title="Effects, with the largest named",
    )
