"""A Cholesky factor that grows by rows, and never moves the rows that it has."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array
from srda_kz._matrices import chunks
from srda_kz._matrices.machine import map_threads

_ROWS_A_TASK = 128  # Enough for a product at BLAS's full speed.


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
