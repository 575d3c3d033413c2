"""The matrix that takes responses to their residuals. It knows nothing of the labels."""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import DenseMatrix, Matrix
from srda_kz._matrices.machine import blas_for, limit_blas, require_memory
from srda_kz._solvers.linalg import ROUNDING, Factor
from srda_kz._spectral.data.training import as_one_alpha


class ResidualMaker(NamedTuple):
    """``N = I − H``, for the hat matrix H of ridge regression with an intercept.

    Attributes
    ----------
    root : array of shape (n_samples, rank)
        A matrix Z. If `is_own_root`, then ``N = ZZᵀ``, which keeps the digits of rows that are
        fitted almost exactly. Otherwise ``N = I − qqᵀ − ZZᵀ``.
    q : array of shape (n_samples,)
        The unit vector along the roots of the weights, which the intercept fits.
    """

    root: Array
    q: Array
    is_own_root: bool

    @classmethod
    def of(
        cls, A: Matrix, alpha: float | Array, weights: Array, n_classes: int, threads: int
    ) -> "ResidualMaker":
        """For the centred and weighted rows A."""
        require_room_for_leverages(A)
        q = np.sqrt(weights / weights.sum())
        if not can_collapse(A, n_classes):
            return cls(_hat_root(A, alpha, threads), q, False)
        common, divisors = as_one_alpha(A, np.broadcast_to(alpha, A.shape[1]))
        with blas_for(A.shape, threads):
            values, vectors = np.linalg.eigh(A.divide_columns(divisors).H.gram())
        is_spanned = values > ROUNDING * values[-1]
        vectors[:, is_spanned] *= np.sqrt(common / (values[is_spanned] + common))
        vectors -= np.outer(q, q @ vectors)
        return cls(vectors, q, True)

    @property
    def magnitude(self) -> float:
        """The size of the entries by which N's rounding error goes."""
        mean_diagonal = np.vdot(self.root, self.root) / len(self.root) if self.is_own_root else 1
        return max(float(mean_diagonal), 1e-20)

    def times(self, columns: Array) -> Array:
        """``N columns``, for an array of shape (n_samples, n_columns)."""
        product = self.root @ (self.root.T @ columns)
        if self.is_own_root:
            return product
        return columns - np.outer(self.q, self.q @ columns) - product

    def blocks(self, rows: Array) -> Array:
        """N's blocks for `rows` of shape (n_groups, size), in shape (n_groups, size, size)."""
        root, q = self.root[rows], self.q[rows]
        product = root @ root.swapaxes(1, 2)
        if self.is_own_root:
            return product
        return np.eye(rows.shape[1]) - q[:, :, None] * q[:, None, :] - product


def require_room_for_leverages(A: Matrix) -> None:
    n_bytes = 3 * 8 * A.shape[0] * min(A.shape)
    require_memory(n_bytes, "The leverages of all rows", "Use cross-validation, or a sample.")


def can_collapse(A: Matrix, n_classes: int) -> bool:
    """Whether, once a row is left out, the others have no spread in some direction.

    Their within-class scatter has a rank of at most ``n_samples − 1 − n_classes``.
    """
    n_samples, n_features = A.shape
    return n_samples - 1 - n_classes < n_features


def _hat_root(A: Matrix, alpha: float | Array, threads: int) -> Array:
    """Z with ``ZZᵀ = A (AᵀA + α)⁺ Aᵀ``."""
    with blas_for(A.shape, threads):
        factor = Factor(A.gram(), alpha)
    if not isinstance(A, DenseMatrix):
        return A.times(factor.whiten(np.eye(A.shape[1])))
    root = np.empty((A.shape[0], factor.rank))
    with limit_blas(A.threads):  # A triangular solve is half the work of a product.
        for rows, block in A.blocks():
            root[rows] = factor.whiten(block)
    return root
