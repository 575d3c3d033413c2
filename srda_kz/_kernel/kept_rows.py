"""Kernel ridge regression of the class indicators, on a set of rows that changes.

With the indicators Y, the coefficients C and the intercept b solve

    (K + α diag(1 / w)) C + 1 bᵀ = Y,    1ᵀ C = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.sweeps import NOT_DEFINITE, solve_by_sweeps
from srda_kz._kernel.task import KernelTask, read_rows
from srda_kz._lda.labels import Sample
from srda_kz._matrices import chunks
from srda_kz._matrices.machine import LIMITS, map_threads
from srda_kz._solvers import Solution
from srda_kz._solvers.problem import worst_residual

# Adding r rows to a factor of n rows costs about r n². Sweeps start afresh, and cost about
# c n² √(k / α), where k is the kernel's mean diagonal: like conjugate gradients, they take as many
# steps as the root of the condition number. This is c. It was measured as 450 on Fashion-MNIST and
# 580 on MNIST, whose alphas differ thirtyfold.
_SWEEP_COST = 500
_PANEL_ROWS = 512  # The most that join the factor at once.
_ROWS_A_TASK = 128  # Enough for a product at BLAS's full speed.
# A lead above this is an overshoot, and no mere error of the solve.
_OVERSHOOT = 1.05
# Dropping rows lets the embedding stretch away from the boundary, so it waits until this share of
# the rows would go.
_MIN_DROPPED_SHARE = 0.1


class KeptRows:
    """The rows that a model is built on, and the regression on them.

    Attributes
    ----------
    coef : array of shape (n_kept, n_classes)
    intercept : array of shape (n_classes,)
    complaint : str or None
        Why the last solve fell short, if it did.
    """

    def __init__(self, task: KernelTask, X: Data, first: Sample) -> None:
        self.task, self.X, self.sample, self.values = task, X, first, read_rows(X, first)
        self.complaint: str | None = None
        self._factor = GrowingCholesky(task.threads)
        basis = Basis(task.kernel, task.basis_rows(first, self.values))
        K = basis.features(self.values, task.threads)
        self._mean_diagonal = float(np.mean(first.weights * K.diagonal()))
        self._solve()

    def __len__(self) -> int:
        return len(self.sample.rows)

    def add(self, more: Sample, may_drop: bool) -> None:
        """Solve again with more rows and, if `may_drop`, without those that overshoot."""
        if may_drop and len(self) + len(more.rows) > LIMITS.rows_to_drop:
            self._drop_overshooting()
        self.sample = Sample.join([self.sample, more])
        parts = [self.values, read_rows(self.X, more)]
        self.values = sp.vstack(parts, "csr") if sp.issparse(self.values) else np.concatenate(parts)
        self._solve()

    def predict(self, X: Data) -> Array:
        """The predicted indicators, of shape (n_rows, n_classes)."""
        return self.basis.affine(X, self.coef, self.intercept, np.asarray, self.task.threads)

    def solution(self, n_steps: int) -> Solution:
        """The coefficients, with the true residuals of their weighted equations."""
        roots, complaint = np.sqrt(self.sample.weights)[:, None], self.complaint
        residuals = roots * (self._fitted() - self.predict(self.values))
        history = {n_steps: worst_residual(residuals, roots * self._indicators())}
        alpha = float(self.task.alpha)
        return Solution("block", alpha, self.coef, residuals, history, not complaint, complaint)

    def _drop_overshooting(self) -> None:
        """A row whose class leads by more than 1 pulls the scores back towards the other classes.

        Where the kernel is too smooth to fit every row, as on a few columns, such rows keep the
        boundary blurred, and several times as many others then fall within the margin. Without
        them the loss is the squared hinge of a support vector machine.
        """
        codes = self.sample.codes
        overshoots = _leads(self._fitted(), codes) > _OVERSHOOT
        overshoots &= np.isin(codes, codes[~overshoots])  # No class may lose all its rows.
        if overshoots.mean() > _MIN_DROPPED_SHARE:
            self.sample, self.values = self.sample.take(~overshoots), self.values[~overshoots]
            self._factor = GrowingCholesky(self.task.threads)

    def _fitted(self) -> Array:
        """``K C + 1 bᵀ``, as the equations give it."""
        misfits = float(self.task.alpha) * self.coef / self.sample.weights[:, None]
        return self._indicators() - misfits

    def _indicators(self) -> Array:
        return (self.sample.codes[:, None] == np.arange(self.task.n_classes)).astype(float)

    def _solve(self) -> None:
        # The factor is a triangle of doubles, and three panels are at work beside it.
        factor_bytes = 8 * len(self) * (len(self) / 2 + 3 * _PANEL_ROWS)
        is_affordable = factor_bytes <= self.task.cache_bytes and self._is_factor_quicker()
        if is_affordable or len(self) <= LIMITS.block_rows:
            self._solve_by_factor()
        else:
            self._factor = GrowingCholesky(self.task.threads)  # The cache needs its memory.
            self._solve_by_sweeps()

    def _is_factor_quicker(self) -> bool:
        if len(self) <= LIMITS.factored_rows:
            return True
        n_new = len(self) - self._factor.order
        return (n_new / _SWEEP_COST) ** 2 * float(self.task.alpha) <= self._mean_diagonal

    def _solve_by_factor(self) -> None:
        self.basis = Basis(self.task.kernel, self.task.basis_rows(self.sample, self.values))
        self._extend_factor()
        self.complaint = None
        solved = self._factor.solve(np.column_stack([self._indicators(), np.ones(len(self))]))
        for_indicators, for_ones = solved[:, :-1], solved[:, -1:]
        self.intercept = for_indicators.sum(axis=0) / for_ones.sum()
        self.coef = for_indicators - for_ones * self.intercept

    def _extend_factor(self) -> None:
        # Rounding to float32 could make so large a matrix indefinite.
        precise = Basis(self.task.kernel.in_double(), self.basis.rows)
        while (start := self._factor.order) < len(self):
            panel = slice(start, min(start + _PANEL_ROWS, len(self)))
            rows = precise.features(self.values[panel], self.task.threads)[:, : panel.stop]
            rows[:, start:] += np.diag(float(self.task.alpha) / self.sample.weights[panel])
            try:
                self._factor.extend(rows)
            except np.linalg.LinAlgError:
                raise ValueError(NOT_DEFINITE) from None

    def _solve_by_sweeps(self) -> None:
        weights = self.sample.weights
        roots = np.sqrt(weights)[:, None]
        # Centred targets make the tolerance mean what it does for the responses.
        shares = np.average(self._indicators(), 0, weights)
        targets = roots * (self._indicators() - shares)
        quiet = replace(self.task, request=replace(self.task.request, verbose=False))
        found = solve_by_sweeps(quiet, self.X, self.sample, self.values, targets)
        self.basis, solution, intercept, _ = found
        self.coef, self.intercept = roots * solution.x, intercept + shares
        self.complaint = solution.complaint
        self.task = replace(self.task, kernel=self.basis.kernel)  # It may have needed float64.


def _leads(indicators: Array, codes: Array) -> Array:
    """By how much each row's own class is predicted above the best of the others."""
    is_own = codes[:, None] == np.arange(indicators.shape[1])
    return indicators[is_own] - np.where(is_own, -np.inf, indicators).max(axis=1)


class _Panel(NamedTuple):
    """Some rows of the factor L: the part `left` of the diagonal block, and that block's inverse.

    With the inverse, all solves are matrix products, which run in parallel on our own threads.
    """

    rows: slice
    left: Array
    inverse: Array


class GrowingCholesky:
    """The factor L of ``G = L Lᵀ``, where G gains rows and columns.

    If G is bordered by the rows ``[B, C]``, then L gains ``[B L⁻ᵀ, chol(C − B G⁻¹ Bᵀ)]``.
    """

    def __init__(self, threads: int) -> None:
        self.order, self.threads = 0, threads
        self._panels: list[_Panel] = []

    def extend(self, rows: Array) -> None:
        """Add the rows ``[B, C]``, of shape (n_new, order + n_new).

        Raises `numpy.linalg.LinAlgError` if G is then no longer positive definite.
        """
        B, C = rows[:, : self.order], rows[:, self.order :]
        parts = [B[part] for part in chunks(len(B), _ROWS_A_TASK)]
        left = np.vstack(map_threads(self._divide_by_upper, parts, self.threads))
        block = la.cholesky(C - left @ left.T, lower=True, check_finite=False)
        inverse = la.solve_triangular(block, np.eye(len(block)), lower=True, check_finite=False)
        self._panels.append(_Panel(slice(self.order, self.order + len(rows)), left, inverse))
        self.order += len(rows)

    def solve(self, rhs: Array) -> Array:
        """``G⁻¹ rhs``, for `rhs` of shape (order, n_columns)."""
        x = self._divide_by_upper(rhs.T)
        for rows, left, inverse in reversed(self._panels):
            x[:, rows] = x[:, rows] @ inverse
            x[:, : rows.start] -= x[:, rows] @ left
        return x.T

    def _divide_by_upper(self, B: Array) -> Array:
        """``B L⁻ᵀ``, by forward substitution a panel at a time."""
        x = np.empty(B.shape)
        for rows, left, inverse in self._panels:
            x[:, rows] = (B[:, rows] - x[:, : rows.start] @ left.T) @ inverse.T
        return x
