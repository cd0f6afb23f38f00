"""Penalties and constraints: each has a value, an exact quadratic step and an optimality test."""

from ihsbench.problems.base import Problem, Statement
from ihsbench.problems.budget import L1Ball, Simplex
from ihsbench.problems.hessian import Hessian, StepFailure
from ihsbench.problems.l2_ball import L2Ball
from ihsbench.problems.polytope import Polytope
from ihsbench.problems.separable import L1, L2, Box, ElasticNet, Separable

__all__ = [
    "L1",
    "L2",
    "Box",
    "ElasticNet",
    "Hessian",
    "L1Ball",
    "L2Ball",
    "Polytope",
    "Problem",
    "Separable",
    "Simplex",
    "Statement",
    "StepFailure",
]
