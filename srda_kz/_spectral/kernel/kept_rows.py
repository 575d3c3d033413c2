"""Kernel ridge regression of the class indicators, on a set of rows that grows.

With the indicators Y, the coefficients C and the intercept b solve

    (K + α diag(1 / w)) C + 1 bᵀ = Y,    1ᵀ C = 0.
"""

from dataclasses import replace

import numpy as np

from srda_kz._machine.threads import blas_for
from srda_kz._matrices import basis as bases
from srda_kz._matrices import chunks
from srda_kz._matrices.basis import Basis
from srda_kz._solvers.growing import GrowingCholesky
from srda_kz._solvers.row_blocks import NOT_DEFINITE, solve_rows
from srda_kz._solvers.solution import worst_residual
from srda_kz._spectral.data.sample import Sample
from srda_kz._spectral.kernel.all_rows import kernel_matrix, sweep_options
from srda_kz._spectral.kernel.task import KernelTask
from srda_kz._typing import Array, Data

# The factor costs the cube of the rows, and sweeps their square. Beyond this many rows, sweeps from
# the start are quicker than adding one sample's rows to the factor.
_MAX_FACTORED_ROWS = 12_000
_PANEL_ROWS = 512  # That join the factor at once. It is enough for BLAS's full speed.


class KeptRows:
    """The rows that a model is built on, and the regression on them.

    Attributes
    ----------
    coef : array of shape (n_kept, n_classes)
    intercept : array of shape (n_classes,)
    complaint : str or None
        Why the last solve fell short, if it did.
    """

    def __init__(self, task: KernelTask, X: Data, first: Sample, n_classes: int) -> None:
        self.task, self.X, self.sample, self.n_classes = task, X, first, n_classes
        self.complaint: str | None = None
        self._factor = GrowingCholesky()
        self._solve()

    def __len__(self) -> int:
        return len(self.sample.rows)

    def add(self, more: Sample) -> None:
        self.sample = self.sample.join(more)
        self._solve()

    def predict(self, X: Data) -> Array:
        """The predicted indicators, of shape (n_rows, n_classes)."""
        return self.basis.affine(X, self.coef, self.intercept, np.asarray, self.task.threads)

    def residual(self) -> float:
        """The relative residual of the worst class's equations, each row weighted."""
        Y, weights = self._indicators(), self.sample.weights[:, None]
        residuals = Y - self.predict(self.sample.X) - float(self.task.alpha) / weights * self.coef
        return worst_residual(np.sqrt(weights) * residuals, np.sqrt(weights) * Y)

    def _indicators(self) -> Array:
        return (self.sample.codes[:, None] == np.arange(self.n_classes)).astype(float)

    def _solve(self) -> None:
        # The factor is a triangle of doubles, and three panels are at work beside it.
        factor_bytes = 8 * len(self) * (len(self) / 2 + 3 * _PANEL_ROWS)
        is_affordable = len(self) <= _MAX_FACTORED_ROWS and factor_bytes <= self.task.cache_bytes
        if is_affordable or len(self) <= bases.BLOCK_ROWS:
            self._solve_by_factor()
        else:
            self._factor = GrowingCholesky()  # Its memory goes to the cache of tiles.
            self._solve_by_sweeps()

    def _solve_by_factor(self) -> None:
        self.basis = Basis(self.task.kernel, self.task.basis_rows(self.sample))
        with blas_for((len(self),), self.task.threads):
            self._extend_factor()
            solved = self._factor.solve(np.column_stack([self._indicators(), np.ones(len(self))]))
        for_indicators, for_ones = solved[:, :-1], solved[:, -1:]
        self.intercept = for_indicators.sum(axis=0) / for_ones.sum()
        self.coef = for_indicators - for_ones * self.intercept

    def _extend_factor(self) -> None:
        # Rounding to float32 could make so large a matrix indefinite.
        precise = Basis(replace(self.task.kernel, dtype=np.dtype(float)), self.basis.rows)
        new = self.sample.take(slice(self._factor.order, None))
        for part in chunks(len(new.rows), _PANEL_ROWS):
            start, panel = self._factor.order, new.take(part)
            stop = start + len(panel.rows)
            rows = precise.features(panel.X, self.task.threads)[:, :stop]
            rows[:, start:] += np.diag(float(self.task.alpha) / panel.weights)
            try:
                self._factor.extend(rows)
            except np.linalg.LinAlgError:
                raise ValueError(NOT_DEFINITE) from None

    def _solve_by_sweeps(self) -> None:
        roots = np.sqrt(self.sample.weights)[:, None]
        K = kernel_matrix(self.task, self.X, self.sample, roots[:, 0])
        options = replace(sweep_options(self.task, len(self)), verbose=False)
        # Centred targets make the tolerance mean what it does for the responses.
        shares = np.average(self._indicators(), 0, self.sample.weights)
        targets = roots * (self._indicators() - shares)
        solution, intercept, _ = solve_rows(K, targets, float(self.task.alpha), options)
        self.basis, self.complaint = K.basis, solution.complaint
        self.coef, self.intercept = roots * solution.x, intercept + shares
