"""The exact method: its Hessian is AᵀA itself, in whichever form is cheapest.

| form          | for                                                  |
|---------------|------------------------------------------------------|
| `working_set` | many columns, of which few should be in use          |
| `conjugate`   | least squares or ridge on many columns               |
| `wide`        | least squares or ridge with more columns than rows   |
| `newton`      | everything else, and whatever the others give up on  |
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem
from ihsbench.solvers import costs
from ihsbench.solvers.conjugate import conjugate
from ihsbench.solvers.newton import newton
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Method, Start
from ihsbench.solvers.wide import wide
from ihsbench.solvers.working_set import working_set


def exact(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    for now in in_cheapest_form(A, problem, start, settings, newton):
        yield replace(now, reason="")


def in_cheapest_form(
    A: Matrix, problem: Problem, start: Start, settings: Settings, general: Method
) -> Iterator[Iterate]:
    """Use a form that suits the problem, if there is one, and otherwise the `general` method."""
    if not (start.gram or start.curvature):
        if problem.favours_zeros and costs.working_set_pays(A, problem, settings):
            yield from working_set(A, problem, start, settings, general)
            return
        if problem.is_smooth and costs.conjugate_pays(A, problem.ridge, settings):
            yield from conjugate(A, problem, start, settings)
        if problem.is_smooth and not np.ndim(problem.ridge) and costs.wide_pays(A):
            yield from wide(A, problem, start, settings)
    yield from general(A, problem, start, settings)
