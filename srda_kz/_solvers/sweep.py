"""Kaczmarz sweeps over a sparse matrix, for many responses at once.

A start with ``x = Aᴴz/σ`` satisfies the column equations of ``[σI A; Aᴴ −σI][z; x] = [b; 0]``,
and projections on its rows keep them satisfied. So the solver begins with **shuffled sweeps**: it
draws the rows without replacement, returns to those with the largest residuals, and adds momentum.

Those slow down as alpha shrinks beside the rows, fail at alpha = 0, and end at the limit of single
precision. What they leave is done by **accelerated sweeps**: there and back over the columns, under
block conjugate gradients. Column sweeps do not keep x in the row space of A, where the solution
lies; if alpha is too small to pull it there, accelerated row sweeps project it.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from srda_kz._matrices import SparseMatrix
from srda_kz._matrices.base import squares
from srda_kz._solvers import costs
from srda_kz._solvers.conjugate import (
    DOUBLE_PRECISION,
    SINGLE_PRECISION,
    conjugate_gradients,
    improves,
)
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._solvers.stopping import norms, stray_bound
from srda_kz._solvers.sweeper import Equations, Sweeper, extrapolate
from srda_kz._typing import Array

_WORST_SHARE = 16  # A sweep returns to one row in this many.


class Sweep:
    def __init__(self, problem: Problem, options: Options) -> None:
        assert isinstance(problem.A, SparseMatrix)
        self.A, self.alpha, self.options = problem.A, problem.alpha, options
        self.stiffness = costs.stiffness(problem)
        self.rows = None
        if self.stiffness <= costs.STIFF and self.A.dtype.kind == "f":
            # In this unit the entries, and alpha, are well within the range of float32.
            self.unit = math.sqrt(self.alpha * (1 + self.stiffness))
            self.rows = Equations(self.A, self.alpha, np.float32, self.unit)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        return numbered(self._both_stages(problem))

    def _both_stages(self, problem: Problem) -> Iterator[Iterate]:
        x = problem.start()
        if self.rows is not None:
            x = yield from self._shuffled(problem, self.rows)
        yield from self._accelerated(problem, x)

    def _shuffled(self, problem: Problem, rows: Equations) -> Generator[Iterate, None, Array]:
        rng, m = np.random.default_rng(self.options.seed), self.A.shape[0]
        b = problem.b()
        sizes, rhs_sizes = norms(b), norms(problem.rhs)
        sweeper = Sweeper(rows, b / sizes)
        if problem.x0 is not None:
            y, x = _dual_start(problem, problem.x0)
            sweeper.place(y * self.unit**2 / sizes, x * self.unit / sizes)

        def current() -> Array:
            return sweeper.x() * (sizes / self.unit)

        # A plain sweep removes this share of the error, and heavy-ball momentum its square root.
        gain = math.sqrt(1 - math.exp(-2 / (1 + self.stiffness)))
        momentum = (1 - gain) / (1 + gain)
        returns = min(int(math.sqrt(self.stiffness)), 4) or 1
        state, previous = sweeper.state.ravel(), sweeper.state.flatten()
        before, best, idle = 1.0, math.inf, 0
        while best > SINGLE_PRECISION and idle < 10 / gain:
            extrapolate(state, previous, np.float32(momentum))
            sweeper.visit(rng.permutation(m))
            squared = np.square(sweeper.residuals)  # Summed by BLAS, as its rows are short.
            estimate = np.sqrt((np.ones(m, np.float32) @ squared)[: sweeper.k])
            scores = squared @ np.ones(squared.shape[1], np.float32) * rows.inverse
            worst = np.argpartition(-scores, m // _WORST_SHARE)[: m // _WORST_SHARE]
            for _ in range(returns):
                sweeper.visit(rng.permutation(worst))
            # Those residuals were met on the way. The sweep has shrunk them about as the last did.
            shrinkage, before = min(estimate.max() / before, 1), estimate.max()
            yield Iterate(current, estimate=shrinkage * estimate * rhs_sizes)
            if estimate.max() > 2 * best:
                momentum /= 2  # It is amplifying the noise of the shuffle.
            best, idle = (estimate.max(), 0) if estimate.max() < best / 2 else (best, idle + 1)
        return current()

    def _accelerated(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        A, alpha = self.A, self.alpha
        columns = Equations(A.H, alpha, float)
        rhs_sizes, tol = norms(problem.rhs), max(self.options.tol, DOUBLE_PRECISION)
        # The solution differs from this point by a vector in the row space.
        anchor = problem.start() if alpha == 0 else np.zeros_like(x)
        residual = problem.residual(x)
        while True:
            start, astray = x, False
            for change, running in conjugate_gradients(
                lambda P: A.gram_times(P) + alpha * P,
                columns.symmetric_sweep,
                residual,
                DOUBLE_PRECISION,
            ):
                x, estimate = start + change, norms(running)
                moved = norms(x - anchor) > math.sqrt(tol) * norms(x)
                astray = bool(np.any(moved & (estimate > stray_bound(x, alpha, tol))))
                yield Iterate(x.view, estimate=estimate, provisional=astray)
                # Unless alpha will soon pull x into the row space, projecting it there is quicker.
                pull = alpha * norms(change)
                solved = estimate <= np.maximum(tol / 10 * rhs_sizes, pull)
                if astray and solved.all() and np.any(pull < 1e-4 * norms(residual)):
                    break
            if astray:
                x = anchor = yield from self._to_row_space(x, anchor, rhs_sizes)
            before, residual = residual, problem.residual(x)
            if not improves(residual, before):
                return

    def _to_row_space(
        self, x: Array, anchor: Array, rhs_sizes: Array
    ) -> Generator[Iterate, None, Array]:
        """Find the point nearest to `anchor` with the fitted values of x."""
        A = self.A
        fitted = A.times(x - anchor)
        unit = rhs_sizes / norms(A.times(x)).clip(np.finfo(float).tiny)
        y = np.zeros_like(fitted)

        def current() -> Array:
            return anchor + A.adjoint_times(y)

        project = Equations(A, 0.0, float).symmetric_sweep
        for y, running in conjugate_gradients(A.H.gram_times, project, fitted, 1e-11):  # noqa: B007
            yield Iterate(current, estimate=unit * norms(running))
        return current()


def _dual_start(problem: Problem, x0: Array) -> tuple[Array, Array]:
    """A pair (y, Aᴴy) near x0: the multiple of ``b − A x0`` that is closest to the solution.

    If x0 solves the problem for another alpha, that alpha is not needed, and no start can be
    worse than zero.
    """
    z = problem.misfit(x0)
    x = problem.A.adjoint_times(z)
    energy = squares(x) + problem.alpha * squares(z)
    multiple = np.einsum("ij,ij->j", problem.b(), z) / energy.clip(np.finfo(float).tiny)
    return multiple * z, multiple * x
