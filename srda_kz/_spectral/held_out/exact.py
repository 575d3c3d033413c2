"""Exact leave-one-out and leave-group-out predictions, from one eigendecomposition.

Write the centred, weighted rows as ``A = U diag(√e) Vᵀ``, and let q be the unit vector along the
roots of the weights. Ridge regression with an intercept takes the responses to their residuals by

    N = (I − qqᵀ − UUᵀ) + U diag(α / (e + α)) Uᵀ,

which is the identity less the hat matrix. If the rows of a group g are left out of the fit, their
residuals grow from ``r_g`` to ``N_gg⁻¹ r_g`` (Allen's PRESS, for blocks).
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix, chunks
from srda_kz._solvers.linalg import Eigenpairs, nonzero_eigenpairs
from srda_kz._spectral.data.groups import has_peer, members_by_size
from srda_kz._spectral.held_out.criterion import (
    Curve,
    Estimate,
    HeldOut,
    candidate_alphas,
    held_out_loss,
)

_BATCH_ENTRIES = 2**19  # The predictions that are made at once, to stay within the cache.
_ROUNDING = 1e-15  # The error of an entry of N, which keeps its blocks invertible.


def row_eigenpairs(A: Matrix, weights: Array) -> Eigenpairs:
    """The nonzero eigenvalues e of AAᵀ and its eigenvectors U, from the smaller Gram matrix."""
    if A.short_side() is not A:
        return nonzero_eigenpairs(set_apart_intercept(A.H.gram(), weights))
    values, vectors = nonzero_eigenpairs(A.gram())
    return Eigenpairs(values, A.times(vectors / np.sqrt(values)))


def set_apart_intercept(row_gram: Array, weights: Array) -> Array:
    """AAᵀ, with the eigenvalue of q moved from zero to minus the mean diagonal entry.

    At zero, rounding would mix q into the eigenvectors of the smallest eigenvalues.
    """
    q = np.sqrt(weights / weights.sum())
    return row_gram - np.outer(row_gram.diagonal().mean() * q, q)


class _Blocks(NamedTuple):
    """The groups of one size.

    Attributes
    ----------
    rows : array of shape (n_groups, size)
    U : array of shape (n_groups, size, rank)
    unspanned : array of shape (n_groups, size, size)
        Each group's block of ``I − qqᵀ − UUᵀ``, the part of N that does not depend on alpha.
    """

    rows: Array
    U: Array
    unspanned: Array


class LeaveOut:
    """Leaves out each group in turn, for any responses. All weights must be positive."""

    def __init__(self, eigenpairs: Eigenpairs, weights: Array, groups: Array) -> None:
        self.eigenvalues, self.U = eigenpairs
        self.weights, self.groups = weights, groups
        # Where the rows can be fitted exactly, the first term of N is zero. Leaving out its
        # rounding error keeps the digits of the second term, which is tiny at a small alpha.
        self.interpolates = len(self.eigenvalues) >= len(weights) - 1
        self.blocks = [self._blocks_of(rows) for rows in members_by_size(groups)]

    def predict(self, responses: Array, alphas: Array) -> Array:
        """Held-out predictions of centred responses of shape (n_samples, n_responses).

        The result has the shape (n_alphas, n_samples, n_responses).
        """
        roots = np.sqrt(self.weights)[:, None]
        shrunk_away = alphas[:, None] / (self.eigenvalues + alphas[:, None])  # (n_alphas, rank)
        residuals = self._residuals(roots * responses, shrunk_away)
        for blocks in self.blocks:
            own = residuals[:, blocks.rows]
            residuals[:, blocks.rows] = _solve_blocks(blocks, shrunk_away, own)
        return responses - self._intercepts(responses) - residuals / roots

    def _residuals(self, targets: Array, shrunk_away: Array) -> Array:
        """``N targets`` at each alpha, of shape (n_alphas, n_samples, n_responses)."""
        (n_samples, n_responses), (n_alphas, rank) = targets.shape, shrunk_away.shape
        coordinates = self.U.T @ targets
        missed = shrunk_away.T[:, :, None] * coordinates[:, None, :]
        # One product serves all alphas.
        residuals = self.U @ missed.reshape(rank, n_alphas * n_responses)
        residuals = residuals.reshape(n_samples, n_alphas, n_responses).swapaxes(0, 1)
        return residuals + (0 if self.interpolates else targets - self.U @ coordinates)

    def _intercepts(self, responses: Array) -> Array:
        """For each row, the mean of the responses outside its group."""
        group_sums = np.zeros((self.groups.max() + 1, responses.shape[1]))
        np.add.at(group_sums, self.groups, self.weights[:, None] * responses)
        other_weight = self.weights.sum() - np.bincount(self.groups, self.weights)
        # All responses sum to zero, so the others sum to minus the group's own.
        return -(group_sums / np.maximum(other_weight, _ROUNDING)[:, None])[self.groups]

    def _blocks_of(self, rows: Array) -> _Blocks:
        U, identity = self.U[rows], np.eye(rows.shape[1])
        if self.interpolates:
            return _Blocks(rows, U, 0 * identity[None])
        q = np.sqrt(self.weights[rows] / self.weights.sum())
        unspanned = identity - q[:, :, None] * q[:, None, :] - U @ U.swapaxes(1, 2)
        return _Blocks(rows, U, unspanned)


def _solve_blocks(blocks: _Blocks, shrunk_away: Array, residuals: Array) -> Array:
    """``N_gg⁻¹ r_g``, for residuals of shape (n_alphas, n_groups, size, n_responses)."""
    size = blocks.rows.shape[1]
    if size == 1:
        diagonal = blocks.unspanned[:, 0, 0] + shrunk_away @ np.square(blocks.U[:, 0]).T
        return residuals / np.maximum(diagonal, _ROUNDING)[:, :, None, None]
    N = np.stack([(blocks.U * shares) @ blocks.U.swapaxes(1, 2) for shares in shrunk_away])
    return np.linalg.solve(N + blocks.unspanned + size * _ROUNDING * np.eye(size), residuals)


class ExactEstimate(Estimate):
    """Alphas are in the user's unit, and `weights` in that unit over `weight_unit`."""

    def __init__(
        self, leave_out: LeaveOut, table: Array, codes: Array, weight_unit: float = 1.0
    ) -> None:
        self.leave_out, self.table, self.codes = leave_out, table, codes
        self.weight_unit = weight_unit
        # No model can know the class of a row if the class has no other group.
        self.scored = np.flatnonzero(has_peer(codes, leave_out.groups))

    def curve(self) -> Curve:
        eigenvalues = self.weight_unit * self.leave_out.eigenvalues
        if not eigenvalues.size:
            return Curve(np.ones(1), np.ones(1), 1)
        alphas = candidate_alphas(eigenvalues.sum(), eigenvalues.min())
        batch_size = _BATCH_ENTRIES // (len(self.codes) * self.table.shape[1])
        losses = [self.losses(alphas[batch]) for batch in chunks(len(alphas), batch_size)]
        return Curve(alphas, np.concatenate(losses), len(self.codes))

    def losses(self, alphas: Array) -> Array:
        if not self.scored.size:
            return np.ones(len(alphas))
        predicted = self._predict(alphas)[:, self.scored]
        weights = self.leave_out.weights[self.scored]
        return held_out_loss(predicted, self.table[self.codes[self.scored]], weights)

    def loss(self, alpha: float) -> float:
        return float(self.losses(np.array([alpha]))[0])

    def held_out(self, alpha: float) -> HeldOut:
        predicted = self._predict(np.array([alpha]))[0]
        rows = HeldOut(predicted, self.codes, self.leave_out.weights, self.leave_out.groups)
        return rows.take(self.scored)

    def _predict(self, alphas: Array) -> Array:
        # Without a penalty the formula is 0/0 on wide data, and its limit is what is meant.
        least = 1e-6 * self.leave_out.eigenvalues.min(initial=1e100)
        own_alphas = np.maximum(alphas / self.weight_unit, least)
        return self.leave_out.predict(self.table[self.codes], own_alphas)
