"""Solving one problem for many values of alpha, with as much work shared as can be."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from srda_kz._solvers import costs
from srda_kz._solvers.conjugate import Operator
from srda_kz._solvers.dispatch import solve
from srda_kz._solvers.factor import Factor
from srda_kz._solvers.problem import Problem
from srda_kz._solvers.request import Request
from srda_kz._solvers.solution import Solution, worst_residual
from srda_kz._solvers.tridiagonal import Tridiagonal
from srda_kz._typing import Array

# A tridiagonal form costs about as much as this many Cholesky factorisations.
_BREAK_EVEN = 4
_WORTH_A_START = 10  # Below this stiffness, placing x0 costs `sweep` more than it saves.


def is_direct(problem: Problem, request: Request) -> bool:
    """Whether a path down to the problem's alpha should come from one Gram matrix."""
    chosen = request.solver == "block" or costs.choose_solver(problem) == "block"
    return request.allows_direct and chosen and costs.gram_fits(problem.A.short_side())


def solve_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Solutions for `alphas`, which descend, and for targets of norm 1."""
    direct = is_direct(replace(problem, alpha=alphas[-1]), request)
    return (_direct_path if direct else _warm_path)(problem, alphas, request)


def _warm_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Start each solve from the one before, where that helps."""
    last = None
    for alpha in alphas:
        own = replace(problem, alpha=alpha)
        # At alpha = 0 a start would bias the choice among the solutions.
        if last and alpha > 0 and (last.solver != "sweep" or own.stiffness > _WORTH_A_START):
            own = replace(own, x0=last.x)
        yield (last := solve(own, request))


def _direct_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """The exact projection of `block`, a direct solve, at each alpha from one Gram matrix."""
    A, M = problem.A, problem.A.short_side()
    gram, tol = M.gram(), request.resolve("block", math.inf).tol
    b = problem.rhs if M is A else problem.b()
    for alpha, inverse in zip(alphas, _inverses(gram, alphas), strict=True):
        own = replace(problem, alpha=alpha)
        x = inverse(b) if M is A else A.adjoint_times(inverse(b))
        residuals = own.residual(x, gram if M is A else None)
        worst = worst_residual(residuals, problem.rhs)
        if worst <= tol:
            yield Solution("block", alpha, x, residuals, {1: worst})
        else:  # The solver refines, and says so if that is not enough.
            yield solve(own, replace(request, solver="block", sample_ratio=1))


def _inverses(gram: Array, alphas: Array) -> Iterator[Operator]:
    # The tridiagonal form mixes all columns, so its rounding error is that of the longest.
    shared = alphas > 1e-9 * gram.diagonal().max()
    form = Tridiagonal(gram) if shared.sum() > _BREAK_EVEN and len(gram) > 2 else None
    for alpha, safe in zip(alphas, shared, strict=True):
        yield partial(form.solve, alpha) if form and safe else Factor(gram, alpha)
