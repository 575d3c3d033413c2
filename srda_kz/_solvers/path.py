"""Solving one problem for many values of alpha, with as much work shared as can be."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from srda_kz._common import Array
from srda_kz._solvers import costs
from srda_kz._solvers.dispatch import solve
from srda_kz._solvers.linalg.conjugate import Operator
from srda_kz._solvers.linalg.factor import Factor
from srda_kz._solvers.linalg.tridiagonal import Tridiagonal
from srda_kz._solvers.problem import Problem
from srda_kz._solvers.request import Request
from srda_kz._solvers.solution import Solution, worst_residual

# A tridiagonal form costs about as much as this many Cholesky factorisations: 4n³/3 against n³/3.
_FACTORS_PER_TRIDIAGONAL = 4
# The tridiagonal form mixes all columns, so its rounding error is that of the longest. It serves
# the alphas above this share of that column's squared norm, for which it keeps seven digits.
_LEAST_TRIDIAGONAL_ALPHA = 1e-9


def is_direct(problem: Problem, request: Request) -> bool:
    """Whether a path down to the problem's alpha should come from one Gram matrix."""
    chosen = request.solver == "block" or costs.choose_solver(problem) == "block"
    return request.allows_direct and chosen and costs.gram_fits(problem.A.short_side())


def solve_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Solutions for `alphas`, which descend, and for targets of norm 1."""
    direct = is_direct(replace(problem, alpha=alphas[-1]), request)
    return (_direct_path if direct else _warm_path)(problem, alphas, request)


def _warm_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Start each solve from the one before."""
    start = problem.x0
    for alpha in alphas:
        # At alpha = 0 a start would bias the choice among the solutions.
        solution = solve(replace(problem, alpha=alpha, x0=start if alpha else problem.x0), request)
        start = solution.x
        yield solution


def _direct_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """The exact projection of `block`, a direct solve, at each alpha from one Gram matrix."""
    A, M = problem.A, problem.A.short_side()
    gram, tol = M.gram(), replace(request, solver="block").tolerance
    b = problem.rhs if M is A else problem.b()
    for alpha, inverse in zip(alphas, _inverses(gram, alphas), strict=True):
        at_alpha = replace(problem, alpha=alpha)
        x = inverse(b) if M is A else A.adjoint_times(inverse(b))
        residuals = at_alpha.residual(x, gram if M is A else None)
        worst = worst_residual(residuals, problem.rhs)
        if worst <= tol:
            yield Solution("block", alpha, x, residuals, {1: worst})
        else:  # The solver refines, and says so if that is not enough.
            yield solve(at_alpha, replace(request, solver="block", sample_ratio=1))


def _inverses(gram: Array, alphas: Array) -> Iterator[Operator]:
    """The product with ``(gram + alpha I)⁻¹``, for each alpha."""
    is_safe = alphas > _LEAST_TRIDIAGONAL_ALPHA * gram.diagonal().max()
    form_pays = is_safe.sum() > _FACTORS_PER_TRIDIAGONAL and len(gram) > 2
    form = Tridiagonal(gram) if form_pays else None
    for alpha, safe in zip(alphas, is_safe, strict=True):
        yield partial(form.solve, alpha) if form and safe else Factor(gram, alpha)
