"""Sketch-and-solve (Sarlós, 2006): solve the small problem on SA and Sb, after one pass over the data."""

from itertools import islice

import numpy as np

from ihsbench.matrices.inputs import as_matrix
from ihsbench.solvers.exact import exact
from ihsbench.solvers.run import Guess, Run, Steps
from ihsbench.solvers.stopping import Judge, Step


def sketch_and_solve(run: Run) -> Steps:
    """Its error is about √(d/(m − d)) · ‖b − Ax*‖, and one pass can estimate that but never certify it."""
    with run.timed("t_sketch"):
        SA, Sb = run.draw().apply_with_target(run.A)
    small = Run(as_matrix(run.A.finite(SA), Sb), run.problem, run.x, 1e-12, run.seed, "exact", times=run.times)
    judge = Judge(small.A, run.problem, small.tol)
    for step in islice(exact(small), 50):
        assert isinstance(step, Step)
        end = step.end
        if judge(step)[1]:
            break
    spare = run.m - run.A.d
    # The sketched residual is too small by the factor √(spare / m).
    error = np.sqrt(run.A.d * run.m * end.rss / end.fit) / spare if spare and end.fit else np.inf
    yield Guess(end.x, float(error), run.problem.objective(end))
