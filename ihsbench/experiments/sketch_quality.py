"""How well a sketch keeps the geometry of A: the paper's Figure 2, and the quantities in its theorem."""

import time

import numpy as np
import scipy.linalg as la

from ihsbench.experiments import plugins
from ihsbench.experiments.config import Stop
from ihsbench.experiments.convergence import Outcome
from ihsbench.experiments.grid import Trial
from ihsbench.experiments.instance import Instance
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.gram import gram
from ihsbench.sketches import api as sketches
from ihsbench.sketches.api import draw_and_apply
from ihsbench.sketches.base import Sketch
from ihsbench.solvers.driver import iterate, prepare
from ihsbench.solvers.result import Status


def sketch_error(instance: Instance, trial: Trial, seed: int, stop: Stop) -> Outcome:
    """One draw. Its time is that of `ihsbench.sketch`, input checks included."""
    m, family = sketches.size(trial.gamma, instance.matrix.d), plugins.sketch_family(trial.sketch)
    with threads.serial_blas():
        began = time.perf_counter()
        SA = draw_and_apply(instance.A, family, m, seed)
        seconds = time.perf_counter() - began
        G, H = instance.gram, gram(SA)
        row = {
            "m": m,
            "seconds": seconds,
            "frobenius_error": float(la.norm(H - G) / la.norm(G)),
            "spectral_error": float(np.abs(la.eigvalsh(H - G)).max() / la.eigvalsh(G)[-1]),
            "distortion": float(np.abs(la.eigvalsh(_excess(instance, H))).max()),
        }
    return Outcome("done", [row])


def theorem(instance: Instance, trial: Trial, seed: int, stop: Stop) -> Outcome:
    """The paper's iteration, with each sketch's Z₁ and Z₂ beside the contraction that it gave.

    Both are taken over the whole column space, which contains the tangent cone. With v the unit vector along the
    present error, Z₁ = min ‖Su‖² and Z₂ = max |uᵀ(SᵀS − I)v|, and the contraction is at most Z₂/Z₁.
    """
    drawn: list[Sketch] = []

    def recording(m: int, n: int, key: int) -> Sketch:
        drawn.append(plugins.sketch_family(trial.sketch)(m, n, key))
        return drawn[-1]

    with threads.serial_blas():
        run = prepare(instance.matrix, None, instance.problem, method="ihs", gamma=trial.gamma, tol=0.0, seed=seed)
        run.family, x, rows = recording, run.x, []
        error, spent = instance.measure(x)["error"], [0.0]
        for k, now in enumerate(iterate(run, stop.iterations, lambda: sum(spent) >= stop.seconds)):
            excess = _excess(instance, gram(drawn[k].apply(instance.matrix)))
            v = instance.whitener.T @ instance.matrix.times(x - instance.optimum.x)[0]
            values, before = la.eigvalsh(excess), error
            x, error = now.x, instance.measure(now.x)["error"]
            spent.extend(now.times.values())
            rows.append(
                {
                    "m": run.m,
                    "iteration": k + 1,
                    "error": error,
                    "contraction": error / before,
                    "distortion": float(np.abs(values).max()),
                    "z1": float(1 + values[0]),
                    "z2": float(la.norm(excess @ v) / la.norm(v)),
                }
            )
            if error <= stop.error:
                return Outcome(Status.CONVERGED, rows)
    return Outcome(now.status or Status.STALLED, rows)


def _excess(instance: Instance, H: Array) -> Array:
    """UᵀSᵀSU − I, for an orthonormal basis U of the column space."""
    W = instance.whitener
    return W.T @ H @ W - np.eye(W.shape[1])
