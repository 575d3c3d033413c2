"""From the solutions of the regressions to the ordered, whitened directions of LDA."""

from typing import NamedTuple

import numpy as np

from srda_kz._machine.threads import blas_for_syrk
from srda_kz._solvers import Solution
from srda_kz._solvers.eigen import whitening
from srda_kz._typing import Array

# The least share of a direction's scatter that is taken to lie within the classes. Classes that
# collapse to points would otherwise be infinitely far apart, or as far as rounding has it.
_LEAST_WITHIN = 1e-10


class Rotation(NamedTuple):
    """``W @ matrix`` are the directions, and `ratios` their between- over within-class scatter."""

    matrix: Array
    ratios: Array


def rotate(solution: Solution, rhs: Array, total_weight: float) -> Rotation:
    """Solve the generalised eigenproblem of LDA within the span of the solution W.

    W solves ``(S_t + αI) W = rhs`` up to its residuals. Both scatters of the embedding follow from
    that without a pass over the data, and hold however inexact W is.
    """
    W = solution.x
    between_root = rhs.T @ W
    total = between_root.T - W.T @ solution.residuals
    # Class means that span fewer dimensions than there are responses leave W rank-deficient.
    to_white = whitening((total + total.T) / 2)
    between_root = between_root @ to_white
    with blas_for_syrk(between_root.shape[1]):
        shares, turn = np.linalg.eigh(between_root.T @ between_root)
    between, turn = shares[::-1].clip(0, 1), to_white @ turn[:, ::-1]
    within = 1 - between
    if np.any(within < _LEAST_WITHIN):
        # Alpha alone accounts for this much of it, which is reason to trust a smaller share.
        from_alpha = (solution.alpha * (W @ turn) ** 2).sum(axis=0)
        within = np.maximum(within, np.where(from_alpha > 1e-14, from_alpha, _LEAST_WITHIN))
    return Rotation(turn * np.sqrt(total_weight / within), between / within)
