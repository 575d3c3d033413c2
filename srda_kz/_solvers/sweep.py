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

from srda_kz._common import Array, draw_seed
from srda_kz._matrices import SparseMatrix, norms, squares
from srda_kz._matrices.base import inner_products
from srda_kz._solvers import costs
from srda_kz._solvers.linalg import DOUBLE_PRECISION, SINGLE_PRECISION
from srda_kz._solvers.probe import hidden_error
from srda_kz._solvers.problem import Iterate, Problem, Request, numbered
from srda_kz._solvers.stopping import Restarts, stray_bound
from srda_kz._solvers.subspace import conjugate_gradients
from srda_kz._solvers.sweep_passes import Equations, Sweeper

# A sweep returns to the worst row in every 16, up to four times, which adds at most a quarter to
# its work. `python -m experiments.shortcuts sweeps` times it without returns and without momentum.
_ROWS_PER_RETURN, _MAX_RETURNS = 16, 4
# Shuffled sweeps end if they fail to halve the residual in this many times the expected sweeps.
_PATIENCE = 10
_ROW_SPACE_REDUCTION = 1e-11  # The rows are often dependent, so this stays clear of rounding.
# If alpha accounts for less than this share of the first residual, conjugate gradients would need
# as many digits again to bring x into the row space, so a projection is quicker.
_WEAK_PULL = 1e-4

Stage = Generator[Iterate, None, Array]  # It yields its steps, and returns where it ended.


class Sweep:
    """`rows` are the equations of the shuffled sweeps, or None if that stage is skipped."""

    def __init__(self, problem: Problem, request: Request) -> None:
        assert isinstance(problem.A, SparseMatrix)
        self.A, self.seed = problem.A, draw_seed(request.random_state)
        self.tol = max(request.tolerance, DOUBLE_PRECISION)
        self.rows: Equations | None = None
        if problem.stiffness <= costs.STIFF and self.A.dtype.kind == "f":
            # unit² is alpha plus the mean squared length of a row.
            # In this unit the entries, and alpha, are well within the range of float32.
            unit = math.sqrt(problem.alpha * (1 + problem.stiffness))
            self.rows = Equations(self.A, problem.alpha, np.float32, unit)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        """An iterate after each sweep; see `problem.Method`."""
        return numbered(self._both_stages(problem))

    def _both_stages(self, problem: Problem) -> Iterator[Iterate]:
        x = problem.start()
        if self.rows is not None:
            x = yield from shuffled_sweeps(problem, self.rows, self.seed)
        yield from accelerated_sweeps(problem, self.A, x, self.tol)


def shuffled_sweeps(problem: Problem, rows: Equations, seed: int) -> Stage:
    """Every row in random order, then the worst of them again, and momentum between sweeps."""
    rng, m, b = np.random.default_rng(seed), rows.shape[0], problem.b()
    b_norms, rhs_norms = norms(b), norms(problem.rhs)
    # Each b is scaled to length 1, which suits single precision. With the rows divided by `unit`,
    # the sweeper then holds y · unit² / ‖b‖ and x · unit / ‖b‖.
    sweeper, schedule = Sweeper(rows, b / b_norms), _Schedule(problem.stiffness)
    if problem.x0 is not None:
        y, x = _dual_start(problem, problem.x0)
        sweeper.place(y * rows.unit**2 / b_norms, x * rows.unit / b_norms)

    def current() -> Array:
        return sweeper.x() * (b_norms / rows.unit)

    state, previous = sweeper.state, sweeper.state.copy()
    while schedule.is_gaining():
        move, previous[:] = state - previous, state
        state += np.multiply(move, np.float32(schedule.momentum), out=move)
        sweeper.visit(rng.permutation(m))
        met, worst_rows = _review_sweep(sweeper)
        for _ in range(schedule.returns):
            sweeper.visit(rng.permutation(worst_rows))
        yield Iterate(current, estimate=schedule.record(met) * rhs_norms, probe=hidden_error)
    return current()


def accelerated_sweeps(problem: Problem, A: SparseMatrix, x: Array, tol: float) -> Stage:
    """Conjugate gradients, preconditioned by a sweep over the columns and back."""
    sweep, restarts = Equations(A.H, problem.alpha, float).symmetric_sweep, Restarts()
    guard = _RowSpaceGuard(problem, tol)

    def multiply(P: Array) -> Array:
        return A.gram_times(P) + problem.alpha * P

    while restarts.is_worthwhile(residual := problem.residual(x)):
        start, astray = x, False
        for change, running in conjugate_gradients(multiply, sweep, residual, DOUBLE_PRECISION):
            x, estimate = start + change, norms(running)
            astray = guard.may_be_astray(x, estimate)
            yield Iterate(x.view, estimate=estimate, provisional=astray, probe=hidden_error)
            if astray and guard.should_project(change, estimate, residual):
                break
        if astray:
            x = guard.anchor = yield from _to_row_space(problem, A, x, guard.anchor)
    return x


def _to_row_space(problem: Problem, A: SparseMatrix, x: Array, anchor: Array) -> Stage:
    """Find the point nearest to `anchor` with the fitted values of x, by accelerated row sweeps."""
    fitted = A.times(x - anchor)
    to_residual = norms(problem.rhs) / norms(A.times(x)).clip(np.finfo(float).tiny)
    sweep, y = Equations(A, 0.0, float).symmetric_sweep, np.zeros_like(fitted)

    def current() -> Array:
        return anchor + A.adjoint_times(y)

    for y, running in conjugate_gradients(A.H.gram_times, sweep, fitted, _ROW_SPACE_REDUCTION):  # noqa: B007
        yield Iterate(current, estimate=to_residual * norms(running), probe=hidden_error)
    return current()


class _Schedule:
    """The tuning of the shuffled sweeps: their momentum, their returns, and when to give up."""

    def __init__(self, stiffness: float) -> None:
        # Each of the m steps of a sweep removes at least the share 1 / (m (1 + stiffness)) of the
        # squared error, on average (Strohmer and Vershynin, 2009). With the returns, a sweep does
        # about twice as well, which leaves exp(−2 / (1 + stiffness)).
        # So a plain sweep removes the share gain² of the error. With Nesterov's momentum for
        # the condition number 1 / gain², it removes the share gain.
        gain = math.sqrt(1 - math.exp(-2 / (1 + stiffness)))
        self.momentum = (1 - gain) / (1 + gain)
        self.returns = min(int(math.sqrt(stiffness)), _MAX_RETURNS) or 1
        self._patience, self._idle = _PATIENCE / gain, 0
        self._last, self._best = 1.0, math.inf

    def is_gaining(self) -> bool:
        return self._best > SINGLE_PRECISION and self._idle < self._patience

    def record(self, met: Array) -> Array:
        """From the residual norms that a sweep met on its way, guess at those that it left.

        Both have the shape (k,). The guess is that they shrank as much as in the sweep before.
        """
        worst = met.max()
        shrinkage, self._last = min(worst / self._last, 1), worst
        if worst > 2 * self._best:
            self.momentum /= 2  # It is amplifying the noise of the shuffle.
        self._idle += 1
        if worst < self._best / 2:
            self._best, self._idle = worst, 0
        return shrinkage * met


def _review_sweep(sweeper: Sweeper) -> tuple[Array, Array]:
    """The norm of the residuals that each response met, and the rows that were farthest off."""
    squared = np.square(sweeper.residuals)
    m, width = squared.shape  # Summed by BLAS, as NumPy is slow along rows this short.
    met = np.sqrt((np.ones(m, np.float32) @ squared)[: sweeper.k])
    distances = squared @ np.ones(width, np.float32) * sweeper.equations.inverse
    return met, np.argpartition(-distances, m // _ROWS_PER_RETURN)[: m // _ROWS_PER_RETURN]


class _RowSpaceGuard:
    """Watches for a part of x outside the row space of A, where the solution lies."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.alpha, self.tol, self.rhs_norms = problem.alpha, tol, norms(problem.rhs)
        # The solution differs from this point by a vector in the row space.
        self.anchor = problem.start() if problem.alpha == 0 else np.zeros_like(problem.rhs)

    def may_be_astray(self, x: Array, estimate: Array) -> bool:
        """Whether residuals of the norms `estimate` leave room for such a part above √tol."""
        moved = norms(x - self.anchor) > math.sqrt(self.tol) * norms(x)
        return bool(np.any(moved & (estimate > stray_bound(x, self.alpha, self.tol))))

    def should_project(self, change: Array, estimate: Array, first_residual: Array) -> bool:
        """Whether the fit is done, and alpha too weak to pull x into the row space soon."""
        pull = self.alpha * norms(change)
        fitted = estimate <= np.maximum(self.tol / 10 * self.rhs_norms, pull)
        return bool(fitted.all() and np.any(pull < _WEAK_PULL * norms(first_residual)))


def _dual_start(problem: Problem, x0: Array) -> tuple[Array, Array]:
    """A pair (y, Aᴴy) near x0: the multiple of ``b − A x0`` that is closest to the solution.

    If x0 solves the problem for another alpha, that alpha is not needed, and no start can be
    worse than zero.
    """
    z = problem.misfit(x0)
    x = problem.A.adjoint_times(z)
    energy = squares(x) + problem.alpha * squares(z)
    multiple = inner_products(problem.b(), z) / energy.clip(np.finfo(float).tiny)
    return multiple * z, multiple * x
