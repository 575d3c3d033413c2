"""Leave-one-out scores of the Gaussian rule, from a hat matrix that knows nothing of the labels.

Let T be the total scatter plus the penalty, and ``H = X T⁻¹ Xᵀ``. The classes take a term of low
rank off T, and leaving a row out takes off one more. By Woodbury's identity every distance then
follows from H's diagonal and from the fitted responses.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import blas_for
from srda_kz._matrices import Matrix, squares
from srda_kz._solvers.factor import Factor
from srda_kz._spectral.left_out import Directions
from srda_kz._spectral.responses import response_table
from srda_kz._spectral.training import as_one_alpha
from srda_kz._typing import Array

# With less than this share of its variance left, a direction of the refit has lost its digits.
_LEAST_LEFT = 1e-7


class Scores(NamedTuple):
    """Of shapes (..., m, k) and (..., m). Where not `reliable`, only a refit can tell."""

    values: Array
    reliable: Array


def hat_root(A: Matrix, alpha: float | Array, threads: int) -> Array:
    """Z, such that ZZᵀ is the hat matrix of the centred and weighted rows A."""
    m, n = A.shape
    require_memory(16 * m * min(m, n), "The leverages of all rows", "Use cross-validation.")
    with blas_for(A.shape, threads):
        if m > n:
            return A.times(Factor(A.gram(), alpha).inverse_root())
        common, divisors = as_one_alpha(A, np.broadcast_to(alpha, n))
        values, vectors = Directions.of(A.divide_columns(divisors))
        return vectors * np.sqrt(values / (values + common))


def left_out_scores(
    root: Array, codes: Array, class_weights: Array, priors: Array | None
) -> Scores:
    """The log-posteriors, up to a constant, of each row under the model of the others.

    `codes` may stack several labellings, all with the same class sizes.
    """
    k, first = len(class_weights), codes.reshape(-1, codes.shape[-1])[0]
    counts, weights = class_weights * np.bincount(first), class_weights[codes]
    table, roots, is_own = response_table(counts), np.sqrt(weights)[..., None], np.eye(k)[codes]
    along = _times(root.T, roots * table[codes])
    M = along.swapaxes(-1, -2) @ along  # Its eigenvalues are the shares of scatter between classes.
    shares, axes = np.linalg.eigh(M)
    R = axes / np.maximum(1 - shares, _LEAST_LEFT)[..., None, :] @ axes.swapaxes(-1, -2)

    # With C the within-class scatter plus the penalty, and d a row less its class mean:
    fitted, centroids = _times(root, along) / roots, is_own @ (table @ M)
    spread = fitted - centroids
    own_size = squares(root.T) / weights - np.sum((fitted + spread) * table[codes], axis=-1)
    own_size += np.sum(spread @ R * spread, axis=-1)  # dᵀC⁻¹d
    with_means = spread @ R @ table.T  # dᵀC⁻¹μ, for each class
    among_means = table @ M @ R @ table.T  # μᵀC⁻¹μ
    lengths = np.diagonal(among_means, axis1=-2, axis2=-1)
    gaps = is_own @ (lengths[..., :, None] + lengths[..., None, :] - 2 * among_means)
    towards = np.sum(is_own * with_means, axis=-1, keepdims=True) - with_means

    # Without the row, its class mean moves away by this factor, and C loses a term ddᵀ.
    left = counts - is_own * weights[..., None]
    alone = np.bincount(first)[codes] == 1
    stretch = np.where(alone, 0, counts[codes] / np.where(alone, 1, counts[codes] - weights))
    kept = 1 - weights * stretch * own_size
    cross = own_size[..., None] + towards
    distances = (
        cross + towards + gaps + (weights * stretch / kept.clip(_LEAST_LEFT))[..., None] * cross**2
    )
    distances *= 1 + is_own * (stretch[..., None] ** 2 - 1)
    with np.errstate(divide="ignore"):
        log_priors = np.log(
            np.where(is_own * alone[..., None], 0, left if priors is None else priors)
        )
    values = log_priors - left.sum(axis=-1, keepdims=True) * distances / 2
    return Scores(values, (kept > _LEAST_LEFT) & (shares[..., -1:] < 1 - _LEAST_LEFT))


def squared_errors(root: Array, codes: Array) -> Array:
    """The leave-one-out squared error of the responses, for each of a stack of labellings."""
    targets = response_table(np.bincount(codes[0]).astype(float))[codes]
    spare = np.maximum(1 - 1 / len(root) - squares(root.T), 1e-15)
    return np.sum((targets - _times(root, _times(root.T, targets))) ** 2, axis=-1) @ spare**-2


def _times(matrix: Array, stack: Array) -> Array:
    """``matrix @ stack`` as one product."""
    return np.moveaxis(np.tensordot(matrix, stack, (1, -2)), 0, -2)
