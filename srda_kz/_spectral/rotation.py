"""From the solutions of the regressions to the ordered, whitened directions of LDA."""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.machine import blas_for_syrk
from srda_kz._solvers import Solution
from srda_kz._solvers.linalg import ROUNDING, nonzero_eigenpairs

# The least share of a direction's scatter that is taken to lie within the classes. Classes that
# collapse to points would otherwise be infinitely far apart, or as far as rounding has it.
_MIN_WITHIN_SHARE = 1e-10


class Rotation(NamedTuple):
    """The directions of LDA, in terms of the weights W.

    Attributes
    ----------
    matrix : array of shape (n_responses, n_directions)
        The directions are ``W @ matrix``, best first, with unit variance within the classes.
    ratios : array of shape (n_directions,)
        Each one's scatter between the classes over that within them.
    """

    matrix: Array
    ratios: Array


def rotate(solution: Solution, rhs: Array, covariance_divisor: float) -> Rotation:
    """Solve the generalised eigenproblem of LDA within the span of the solution W.

    W solves ``(S_t + αI) W = rhs`` up to its residuals. Both scatters of the embedding follow from
    that without a pass over the data, and hold however inexact W is. The covariance is the
    within-class scatter, with α, over `covariance_divisor`, which is usually the total weight.
    """
    W = solution.x
    # The between-class scatter is rhs rhsᵀ, and the equations give (S_t + αI) W = rhs − residuals.
    between_root = rhs.T @ W
    total = between_root.T - W.T @ solution.residuals
    # Class means that span fewer dimensions than there are responses leave W rank-deficient.
    scatters, axes = nonzero_eigenpairs((total + total.T) / 2)
    whitening = axes / np.sqrt(scatters)
    between_root = between_root @ whitening
    with blas_for_syrk(between_root.shape[1]):
        shares, axes = np.linalg.eigh(between_root.T @ between_root)

    # Each direction now has the total scatter 1, which splits into these two shares.
    between, directions = shares[::-1].clip(0, 1), whitening @ axes[:, ::-1]
    within = 1 - between
    if np.any(within < _MIN_WITHIN_SHARE):
        # Alpha alone accounts for this much of it, which is reason to trust a smaller share.
        from_alpha = (solution.alpha * (W @ directions) ** 2).sum(axis=0)
        within = np.maximum(within, np.where(from_alpha > ROUNDING, from_alpha, _MIN_WITHIN_SHARE))
    return Rotation(directions * np.sqrt(covariance_divisor / within), between / within)
