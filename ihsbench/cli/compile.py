"""The command that compiles the kernels ahead of their first use."""

from typing import Any

import click


@click.command("compile")
@click.option(
    "--all", "everything", is_flag=True, help="Also the other losses, the sketches and float32."
)
def compile_ahead(everything: bool) -> None:
    """Compile the kernels of least squares now, as when building an image.

    They are kept for this kind of processor, beside the package or in NUMBA_CACHE_DIR.
    """
    import logging

    import numpy as np
    import scipy.sparse as sp

    from ihsbench import load

    logging.getLogger("ihsbench.compiling").setLevel(logging.WARNING)
    values, b = load("gaussian:n=400,d=12,density=0.1")
    values = sp.csr_array(values)
    for precision in (np.float64, np.float32)[: 1 + everything]:
        layouts = {"dense": values.toarray().astype(precision)}
        for bits in (32, 64):
            pointers = (each.astype(f"int{bits}") for each in (values.indices, values.indptr))
            A = sp.csr_array((values.data.astype(precision), *pointers), values.shape)
            layouts[f"sparse, with indices of {bits} bits,"] = A
        for name, A in layouts.items():
            click.echo(f"{name} {precision.__name__}")
            _least_squares(A, b)
            if everything:
                _the_rest(A, b)


def _least_squares(A: Any, b: Any) -> None:
    """A small problem needs few of the passes that a large one does, so each is asked for."""
    import numpy as np

    from ihsbench import L1, L1Ball, fit, solve
    from ihsbench.matrices.api import as_problem_data
    from ihsbench.qp import coordinates, triangular

    data = as_problem_data(A, b, intercept=True)
    for part in (data, data.columns(np.arange(2))):
        for precision in (None, np.float32, np.float64):
            part.summarise(precision)
        part.times(np.ones(part.d))
        part.qr_factor()
    triangular.move(np.eye(2), np.arange(2), 0, 1)
    if coordinates.takes(data):
        terms = L1(1.0).with_weights(data.d).terms()
        coordinates.minimise(coordinates.Columns.of(data), terms, 0.0, np.zeros(data.d), 1e-6)
    solve(A, b, L1Ball(1.0))
    solve(A, b, L1(1.0))
    fit(A, problem="lasso", cv=2).predict(A)


def _the_rest(A: Any, b: Any) -> None:
    import numpy as np

    from ihsbench import L2, solve
    from ihsbench.sketches import FAMILIES

    classes = 1.0 * (b > np.median(b))
    for loss in ("logistic", "multinomial", "poisson", "gamma", "tweedie:1.5"):
        solve(A, classes + (loss == "gamma"), L2(1.0), loss=loss, intercept=True)
    for sketch in FAMILIES:
        solve(A, b, L2(1.0), sketch=sketch)
