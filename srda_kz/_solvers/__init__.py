"""Ridge and least-squares solvers. They know matrices, and nothing of classes."""

from srda_kz._solvers.dispatch import solve
from srda_kz._solvers.lstsq import LstsqResult, lstsq
from srda_kz._solvers.path import is_direct, solve_path
from srda_kz._solvers.problem import Problem
from srda_kz._solvers.registry import SOLVERS
from srda_kz._solvers.request import Request
from srda_kz._solvers.solution import Solution

__all__ = [
    "SOLVERS",
    "LstsqResult",
    "Problem",
    "Request",
    "Solution",
    "is_direct",
    "lstsq",
    "solve",
    "solve_path",
]
