"""Leave-one-out scores of the Gaussian rule, from a hat matrix that knows nothing of the labels.

Let H be the hat matrix of ridge regression with an intercept. ``N = I − H`` takes the responses to
their misfits. The classes take a term of low rank off the total scatter, and leaving a row out
takes off one more. By Woodbury's identity every distance then follows from N's diagonal and from
the misfits.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import blas_for, limit_blas
from srda_kz._matrices import DenseMatrix, Matrix, squares
from srda_kz._solvers.factor import Factor
from srda_kz._spectral.responses import response_table
from srda_kz._spectral.spectrum import ROUNDING
from srda_kz._spectral.training import as_one_alpha
from srda_kz._typing import Array

# With less than this share of its variance left, a direction of the refit has lost its digits.
_LEAST_LEFT = 1e-7


class Scores(NamedTuple):
    """Of shapes (..., m, k) and (..., m). Where not `reliable`, only a refit can tell."""

    values: Array
    reliable: Array


class Misfit(NamedTuple):
    """N, by its diagonal and a matrix Z.

    ZZᵀ is N itself if `is_own_root`, which keeps the digits of rows that are fitted almost exactly.
    Otherwise it is the hat matrix of the centred rows.
    """

    root: Array
    diagonal: Array
    is_own_root: bool

    @classmethod
    def of(
        cls, A: Matrix, alpha: float | Array, weights: Array, n_classes: int, threads: int
    ) -> "Misfit":
        """For the centred and weighted rows A."""
        m, n = A.shape
        require_memory(24 * m * min(m, n), "The leverages of all rows", "Use cross-validation.")
        if not can_collapse(A, n_classes):
            return cls.beside(_hat_root(A, alpha, threads), weights)
        common, divisors = as_one_alpha(A, np.broadcast_to(alpha, n))
        with blas_for(A.shape, threads):
            values, vectors = np.linalg.eigh(A.divide_columns(divisors).H.gram())
        spanned, mean = values > ROUNDING * values[-1], np.sqrt(weights / weights.sum())
        vectors[:, spanned] *= np.sqrt(common / (values[spanned] + common))
        vectors -= np.outer(mean, mean @ vectors)
        return cls(vectors, squares(vectors.T), True)

    @classmethod
    def beside(cls, hat_root: Array, weights: Array) -> "Misfit":
        return cls(hat_root, 1 - weights / weights.sum() - squares(hat_root.T), False)

    def times(self, centred: Array) -> Array:
        product = _times(self.root, _times(self.root.T, centred))
        return product if self.is_own_root else centred - product


def can_collapse(A: Matrix, n_classes: int) -> bool:
    """Whether, once a row is left out, the others have no spread in some direction."""
    return A.shape[0] <= A.shape[1] + min(n_classes, A.shape[1])


def _hat_root(A: Matrix, alpha: float | Array, threads: int) -> Array:
    with blas_for(A.shape, threads):
        factor = Factor(A.gram(), alpha)
    if not isinstance(A, DenseMatrix):
        return A.times(factor.whiten(np.eye(A.shape[1])))
    root = np.empty((A.shape[0], factor.rank))
    with limit_blas(A.threads):  # A triangular solve is half the work of a product.
        for rows, block in A.blocks():
            root[rows] = factor.whiten(block)
    return root


def left_out_scores(
    N: Misfit, codes: Array, class_weights: Array, priors: Array | None, spread: float
) -> Scores:
    """The log-posteriors, up to a constant, of each row under the model of the others.

    `codes` may stack several labellings, all with the same class sizes. `spread` is the factor on
    the covariance, as in `Regression`.
    """
    k, first = len(class_weights), codes.reshape(-1, codes.shape[-1])[0]
    counts, weights = class_weights * np.bincount(first), class_weights[codes][..., None]
    table, is_own = response_table(counts), np.eye(k)[codes]
    targets = np.sqrt(weights) * table[codes]
    misfits = N.times(targets)
    # These are the shares of the scatter that lie within the classes. Whiten by them.
    within, axes = np.linalg.eigh(targets.swapaxes(-1, -2) @ misfits)
    unit = max(N.diagonal.mean(), 1e-20) if N.is_own_root else 1
    whitening = axes / np.sqrt(within.clip(1e-15 * unit))[..., None, :]
    centres, misfits = table @ whitening, misfits @ whitening / np.sqrt(weights)

    # The squared gaps from a row's class to each class, and its misfit along each of those gaps.
    among, along = centres @ centres.swapaxes(-1, -2), misfits @ centres.swapaxes(-1, -2)
    lengths = np.diagonal(among, axis1=-2, axis2=-1)
    gaps = is_own @ (lengths[..., :, None] + lengths[..., None, :] - 2 * among)
    along = np.sum(is_own * along, axis=-1, keepdims=True) - along
    spare = N.diagonal[:, None] / weights - np.sum(misfits**2, axis=-1, keepdims=True)

    # A row that is alone in its class adds nothing to the scatter, and takes its class with it.
    alone, left = (np.bincount(first)[codes] == 1)[..., None], counts - is_own * weights
    gone = alone & (is_own > 0)
    own_part = np.where(alone, 0, along * (along - 2 / weights) / spare.clip(1e-15 * unit))
    distances = gaps + own_part - 1 / np.where(gone, 1, left)
    with np.errstate(divide="ignore"):
        log_priors = np.log(np.where(gone, 0, left if priors is None else priors))
    values = log_priors - left.sum(axis=-1, keepdims=True) / spread * distances / 2
    has_digits = (alone | (weights * spare > _LEAST_LEFT * unit))[..., 0]
    return Scores(values, has_digits & (within[..., :1] > _LEAST_LEFT * unit))


def squared_errors(N: Misfit, codes: Array) -> Array:
    """The leave-one-out squared error of the responses, for each of a stack of labellings."""
    targets = response_table(np.bincount(codes[0]).astype(float))[codes]
    return np.sum(N.times(targets) ** 2, axis=-1) @ N.diagonal.clip(1e-15) ** -2


def _times(matrix: Array, stack: Array) -> Array:
    """``matrix @ stack`` as one product."""
    return np.moveaxis(np.tensordot(matrix, stack, (1, -2)), 0, -2)
