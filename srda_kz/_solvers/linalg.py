"""Solving with a Gram matrix: by eigenpairs, a Cholesky factor or a tridiagonal form."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array
from srda_kz._matrices.base import chunks
from srda_kz._matrices.machine import LIMITS, blas_for_syrk, limit_blas

EPSILON = float(np.finfo(float).eps)
# A symmetric eigensolver errs by some tens of units in the last place of the largest eigenvalue.
ROUNDING = 1e-14
# How far residuals can be reduced in each precision before rounding takes over.
SINGLE_PRECISION, DOUBLE_PRECISION = 1e-6, 1e-13
_LAPACK_BLOCK = 64  # The largest block size of `dormqr`, which sets the size of its work space.

Operator = Callable[[Array], Array]  # A linear map from shape (order, k) to the same shape.


class Eigenpairs(NamedTuple):
    """Ascending `values` of shape (rank,), and orthonormal `vectors` of shape (order, rank)."""

    values: Array
    vectors: Array


def nonzero_eigenpairs(gram: Array, cutoff: float = ROUNDING) -> Eigenpairs:
    """Those above the share `cutoff` of the largest."""
    values, vectors = np.linalg.eigh(gram)
    is_nonzero = values > cutoff * values.max(initial=0)
    return Eigenpairs(values[is_nonzero], vectors[:, is_nonzero])


def whitening(gram: Array, cutoff: float = ROUNDING) -> Array:
    """The W of shape (order, rank) with ``Wᴴ gram W = I``, from the `nonzero_eigenpairs`.

    If `gram` holds the inner products of the columns of V, then V W is an orthonormal basis of
    their span.
    """
    values, vectors = nonzero_eigenpairs(gram, cutoff)
    return vectors / np.sqrt(values)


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
        cutoff = 10 * max(n, 100) * EPSILON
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


class Tridiagonal:
    """``gram = Q T Qᵀ``. Adding alpha to the diagonal changes only T, which is solved in O(n).

    Right-hand sides and solutions have the shape (n, n_rhs).
    """

    def __init__(self, gram: Array) -> None:
        work = int(la.lapack.dsytrd_lwork(len(gram), lower=1)[0])
        reduced = la.lapack.dsytrd(gram, lower=1, lwork=work)
        packed, self.diagonal, self.off_diagonal, self.tau, _ = reduced
        self.reflectors = np.asfortranarray(packed[1:, :-1])

    def eigenvalues(self) -> Array:
        if len(self.diagonal) == 1:
            return self.diagonal
        return la.eigvalsh_tridiagonal(self.diagonal, self.off_diagonal, lapack_driver="sterf")

    def solve(self, alpha: float, rhs: Array) -> Array:
        """``(T + αI)⁻¹ rhs``."""
        if len(self.diagonal) == 1:
            return rhs / (self.diagonal + alpha)
        bands = np.stack([self.diagonal + alpha, np.append(self.off_diagonal, 0)])
        return la.solveh_banded(bands, rhs, lower=True, check_finite=False)

    def to_basis(self, V: Array) -> Array:
        """Qᵀ V."""
        return self._reflect("T", V)

    def from_basis(self, V: Array) -> Array:
        """Q V."""
        return self._reflect("N", V)

    @limit_blas(1)  # For a few vectors, threads only wait for each other.
    def _reflect(self, transpose: str, V: Array) -> Array:
        if len(V) == 1:
            return V
        work = _LAPACK_BLOCK * (V.shape[1] + _LAPACK_BLOCK + 1)
        # Q leaves the first coordinate alone.
        others = la.lapack.dormqr("L", transpose, self.reflectors, self.tau, V[1:], work)[0]
        return np.vstack([V[:1], others])
