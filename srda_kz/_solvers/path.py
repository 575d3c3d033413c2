"""Solving one problem for many values of alpha, with as much work shared as can be."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la

from srda_kz._solvers import costs
from srda_kz._solvers.conjugate import Operator
from srda_kz._solvers.dispatch import solve
from srda_kz._solvers.factor import Factor
from srda_kz._solvers.options import Request
from srda_kz._solvers.problem import Problem
from srda_kz._solvers.stopping import Solution, worst_residual
from srda_kz._typing import Array

# A tridiagonal form costs about as much as this many Cholesky factorisations.
_BREAK_EVEN = 4


def is_direct(problem: Problem, request: Request) -> bool:
    """Whether a path down to the problem's alpha should come from one Gram matrix."""
    chosen = request.solver == "block" or costs.choose_solver(problem) == "block"
    return request.allows_direct and chosen and costs.gram_fits(costs.short_side(problem.A))


def solve_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Solutions for `alphas`, which descend, and for targets of norm 1."""
    A = problem.A
    if not is_direct(replace(problem, alpha=alphas[-1]), request):
        x = None
        for alpha in alphas:
            # At alpha = 0 a start would bias the choice among the solutions.
            start = x if alpha > 0 else None
            solution = solve(replace(problem, alpha=alpha, x0=start), request)
            x = solution.x
            yield solution
    elif costs.short_side(A) is A:
        yield from solve_gram(A.gram(), problem.rhs, alphas)
    else:
        b = problem.b()
        for alpha, inverse in zip(alphas, _inverses(A.H.gram(), alphas), strict=True):
            x = A.adjoint_times(inverse(b))
            yield _solution(alpha, x, replace(problem, alpha=alpha).residual(x), problem.rhs)


def solve_gram(gram: Array, rhs: Array, alphas: Array) -> Iterator[Solution]:
    """The exact projection of `block`, a direct solve, for a matrix known by AᵀA alone."""
    for alpha, inverse in zip(alphas, _inverses(gram, alphas), strict=True):
        x = inverse(rhs)
        yield _solution(alpha, x, rhs - gram @ x - alpha * x, rhs)


def _solution(alpha: float, x: Array, residuals: Array, rhs: Array) -> Solution:
    return Solution("block", alpha, x, residuals, {1: worst_residual(residuals, rhs)})


def _inverses(gram: Array, alphas: Array) -> Iterator[Operator]:
    # The tridiagonal form mixes all columns, so its rounding error is that of the longest.
    shared = alphas > 1e-9 * gram.diagonal().max()
    form = _Tridiagonal(gram) if shared.sum() > _BREAK_EVEN and len(gram) > 2 else None
    for alpha, safe in zip(alphas, shared, strict=True):
        yield partial(form.solve, alpha) if form and safe else Factor(gram, alpha)


class _Tridiagonal:
    """``gram = Q T Qᵀ``. Adding alpha to the diagonal changes only T, which is solved in O(n)."""

    def __init__(self, gram: Array) -> None:
        work = int(la.lapack.dsytrd_lwork(len(gram), lower=1)[0])
        packed, self.diagonal, self.beside, self.tau, _ = la.lapack.dsytrd(
            gram, lower=1, lwork=work
        )
        self.reflectors = np.asfortranarray(packed[1:, :-1])

    def solve(self, alpha: float, rhs: Array) -> Array:
        bands = np.stack([self.diagonal + alpha, np.append(self.beside, 0)])
        return self._turn("N", la.solveh_banded(bands, self._turn("T", rhs), lower=True))

    def _turn(self, transpose: str, V: Array) -> Array:
        """Q V or Qᵀ V. Q leaves the first coordinate alone."""
        work = 64 * (V.shape[1] + 65)
        turned = la.lapack.dormqr("L", transpose, self.reflectors, self.tau, V[1:], work)[0]
        return np.vstack([V[:1], turned])
