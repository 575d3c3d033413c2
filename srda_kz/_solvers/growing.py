"""A Cholesky factor that grows by rows, and never moves the rows that it has."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._typing import Array


class _Panel(NamedTuple):
    """Some rows of the factor L: `left` of the diagonal, and the triangular `corner` on it."""

    rows: slice
    left: Array
    corner: Array


class GrowingCholesky:
    """The factor L of ``G = L Lᵀ``, where G gains rows and columns.

    If G is bordered by the rows ``[B C]``, then L gains the rows ``[B L⁻ᵀ  chol(C − B G⁻¹ Bᵀ)]``.
    """

    def __init__(self) -> None:
        self.order = 0
        self._panels: list[_Panel] = []

    def extend(self, rows: Array) -> None:
        """Add the rows ``[B C]``, of shape (n_new, order + n_new).

        Raises `numpy.linalg.LinAlgError` if G is then no longer positive definite.
        """
        left = self._solve_lower(rows[:, : self.order].T).T
        corner = la.cholesky(rows[:, self.order :] - left @ left.T, lower=True, check_finite=False)
        self._panels.append(_Panel(slice(self.order, self.order + len(rows)), left, corner))
        self.order += len(rows)

    def solve(self, rhs: Array) -> Array:
        """``G⁻¹ rhs``, for `rhs` of shape (order, n_columns)."""
        x = self._solve_lower(rhs)
        for rows, left, corner in reversed(self._panels):
            x[rows] = la.solve_triangular(
                corner, x[rows], lower=True, trans="T", check_finite=False
            )
            x[: rows.start] -= left.T @ x[rows]
        return x

    def _solve_lower(self, rhs: Array) -> Array:
        """``L⁻¹ rhs``, as a new array."""
        x = np.empty(rhs.shape)
        for rows, left, corner in self._panels:
            remainder = rhs[rows] - left @ x[: rows.start]
            x[rows] = la.solve_triangular(corner, remainder, lower=True, check_finite=False)
        return x
