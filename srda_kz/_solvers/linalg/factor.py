"""Solving with a Gram matrix that may be singular."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array
from srda_kz._matrices import chunks
from srda_kz._matrices.limits import LIMITS
from srda_kz._matrices.threads import blas_for_syrk


class Factor:
    """The pseudo-inverse of ``gram + diag(shift)``, by a Cholesky factorisation.

    The matrix is scaled to a unit diagonal first, so that the units of the columns affect neither
    the accuracy nor the rank. Unless the shift makes it safely definite, the factorisation pivots,
    and takes pivots at the level of rounding error for zero.

    Attributes
    ----------
    null : array of shape (n, d)
        An orthonormal basis of the null space, zero columns aside.
    """

    def __init__(self, gram: Array, shift: Array | float) -> None:
        n = len(gram)
        diagonal = gram.diagonal().real + shift
        self._scale = np.divide(1, np.sqrt(diagonal.clip(0)), out=np.zeros(n), where=diagonal > 0)
        self._kept: Array | slice = slice(None)
        self.null = np.empty((n, 0), gram.dtype)
        if np.all(shift >= 1e-9 * diagonal):
            with suppress(la.LinAlgError):
                self._lower = _cholesky(self._scaled(gram))
                return
        self._pivot(self._scaled(gram))

    def _scaled(self, gram: Array) -> Array:
        scaled = np.multiply(gram, self._scale, order="F")
        scaled *= self._scale[:, None]
        np.fill_diagonal(scaled, 1)
        return scaled

    def _pivot(self, scaled: Array) -> None:
        n = len(scaled)
        cutoff = 10 * max(n, 100) * np.finfo(float).eps
        pstrf = la.get_lapack_funcs("pstrf", (scaled,))
        with blas_for_syrk(n):
            lower, order, rank, _ = pstrf(scaled, tol=cutoff, lower=1, overwrite_a=1)
        self._kept, dependent = order[:rank] - 1, order[rank:] - 1
        self._lower = np.asfortranarray(lower[:rank, :rank])
        if rank < n:
            # Each dependent column, less the combination of kept columns that equals it.
            null = np.zeros((n, n - rank), lower.dtype)
            null[dependent] = np.eye(n - rank)
            null[self._kept] = -la.solve_triangular(
                self._lower, lower[rank:, :rank].conj().T, trans="C", lower=True, check_finite=False
            )
            self.null = la.qr(null * self._scale[:, None], mode="economic", check_finite=False)[0]

    @property
    def rank(self) -> int:
        return len(self._lower)

    @property
    def pivots(self) -> Array:
        """By column; zero for those that are taken to depend on others."""
        pivots, scale = np.zeros(len(self._scale)), self._scale[self._kept]
        pivots[self._kept] = (self._lower.diagonal().real / np.where(scale > 0, scale, np.inf)) ** 2
        return pivots

    def whiten(self, rows: Array) -> Array:
        """``rows Z``, where ZZᵀ is the pseudo-inverse, for real rows in the range of the matrix."""
        scaled = rows[:, self._kept] * self._scale[self._kept]
        return la.solve_triangular(
            self._lower, scaled.T, lower=True, overwrite_b=True, check_finite=False
        ).T

    def __call__(self, rhs: Array) -> Array:
        scale = self._scale[self._kept, None]
        scaled = scale * deflate(rhs, self.null)[self._kept]
        x = np.zeros_like(rhs)
        x[self._kept] = scale * la.cho_solve((self._lower, True), scaled, check_finite=False)
        return deflate(x, self.null)


def deflate(V: Array, basis: Array) -> Array:
    """V less its part in the span of an orthonormal basis."""
    return V - basis @ (basis.conj().T @ V) if basis.size else V


def _cholesky(A: Array) -> Array:
    """Factor in place. A panel at a time, since one long call to LAPACK would ignore Ctrl-C."""
    if len(A) <= 6 * LIMITS.panel_columns:
        return la.cholesky(A, lower=True, overwrite_a=True, check_finite=False)
    for panel in chunks(len(A), LIMITS.panel_columns):
        done, rest, below = slice(panel.start), slice(panel.start, None), slice(panel.stop, None)
        A[rest, panel] -= (A[panel, done].conj() @ A[rest, done].T).T
        A[panel, panel] = corner = la.cholesky(A[panel, panel], lower=True, check_finite=False)
        if panel.stop < len(A):
            trsm = la.get_blas_funcs("trsm", (A,))
            A[below, panel] = trsm(1, corner, A[below, panel], side=1, lower=1, trans_a=2)
    return A
