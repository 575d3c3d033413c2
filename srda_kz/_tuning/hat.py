"""The hat matrix, and with it the exact predictions for rows and groups that are left out.

Write the centred, weighted rows as ``A = U diag(√e) Vᵀ``, and let q be the unit vector along the
roots of the weights. Ridge regression with an intercept takes the responses to their residuals by

    N = I − qqᵀ − U diag(e / (e + α)) Uᵀ,

which is the identity less the hat matrix. If the rows of a group g are left out of the fit, their
residuals grow from ``r_g`` to ``N_gg⁻¹ r_g`` (Allen's PRESS, for blocks).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from srda_kz._common import Array
from srda_kz._lda.labels import Sample
from srda_kz._lda.training import as_one_alpha
from srda_kz._matrices import DenseMatrix, Matrix, chunks, norms
from srda_kz._matrices.machine import blas_for, limit_blas
from srda_kz._solvers.linalg import ROUNDING, Eigenpairs, Factor, nonzero_eigenpairs
from srda_kz._tuning.criterion import Curve, Estimate, HeldOut, candidate_alphas, moments_of
from srda_kz._tuning.holding_out import has_peer, members_by_size

_BATCH_ENTRIES = 2**19  # The predictions that are made at once, to stay within the cache.
ENTRY_ROUNDING = 1e-15  # The error of an entry of N, which keeps its blocks invertible.


@dataclass(frozen=True)
class Hat:
    """The hat matrix at each of some alphas, held as ``N = I − qqᵀ + U diag(factors) Uᵀ``.

    Attributes
    ----------
    U : array of shape (n_samples, rank)
    factors : array of shape (n_alphas, rank)
    q : array of shape (n_samples,)
    is_complete : bool
        Whether U and q span everything, so that the rows can be fitted exactly. N is then the last
        term alone, with the factors ``α / (e + α)``, which keeps its digits however small it is.
    """

    U: Array
    factors: Array
    q: Array
    is_complete: bool

    @classmethod
    def of(cls, eigenpairs: Eigenpairs, weights: Array, alphas: Array) -> Self:
        """At many alphas, from the `row_eigenpairs` of rows with positive weights."""
        (values, U), column = eigenpairs, alphas[:, None]
        is_complete = len(values) >= len(weights) - 1
        factors = (column if is_complete else -values) / (values + column)
        return cls(U, factors, np.sqrt(weights / weights.sum()), is_complete)

    @classmethod
    def at(cls, A: Matrix, weights: Array, alpha: float | Array, is_wide: bool) -> Self:
        """At one alpha, or one for each feature. Unless A `is_wide`, a Cholesky factor serves."""
        q = np.sqrt(weights / weights.sum())
        if not is_wide:
            U = _whitened_rows(A, alpha)
            return cls(U, -np.ones((1, U.shape[1])), q, False)
        common, divisors = as_one_alpha(A, alpha)
        with blas_for(A.shape, A.threads):
            values, U = np.linalg.eigh(A.divide_columns(divisors).H.gram())
        factors, is_spanned = np.ones((1, len(values))), values > ROUNDING * values[-1]
        factors[0, is_spanned] = common / (values[is_spanned] + common)
        U -= np.outer(q, q @ U)
        lengths = norms(U)  # One vector was q itself, or several shared it.
        return cls(U / lengths.clip(ENTRY_ROUNDING), factors * lengths**2, q, True)

    def residuals(self, columns: Array) -> Array:
        """``N columns``, from shape (n_samples, n_columns) to (n_alphas, n_samples, n_columns)."""
        (n_samples, n_columns), (n_alphas, rank) = columns.shape, self.factors.shape
        coordinates = self.factors.T[:, :, None] * (self.U.T @ columns)[:, None, :]
        product = self.U @ coordinates.reshape(rank, n_alphas * n_columns)  # One serves all alphas.
        product = product.reshape(n_samples, n_alphas, n_columns).swapaxes(0, 1)
        if self.is_complete:
            return product
        return product + (columns - np.outer(self.q, self.q @ columns))

    def blocks(self, members: Array) -> Array:
        """N's blocks for `members` of shape (n_groups, size): (n_alphas, n_groups, size, size)."""
        U, q, size = self.U[members], self.q[members], members.shape[1]
        if size == 1:
            blocks = (self.factors @ np.square(U[:, 0]).T)[:, :, None, None]
        else:
            blocks = np.stack([(U * factors) @ U.swapaxes(1, 2) for factors in self.factors])
        return blocks if self.is_complete else blocks + (np.eye(size) - q[:, :, None] * q[:, None])

    def leave_out(self, responses: Array, rows: Sample) -> Array:
        """Predict centred responses of shape (n_samples, n_responses), each without its group.

        The result has the shape (n_alphas, n_samples, n_responses). As in `HeldOut`, it lacks the
        intercept.
        """
        roots, shares_out = np.sqrt(rows.weights)[:, None], 1 / rows.repeats
        residuals = self.residuals(roots * responses)
        for members in members_by_size(rows.groups):
            N, own, size = self.blocks(members), residuals[:, members], members.shape[1]
            if size == 1:  # To leave out a share of a row is to take that share of its leverage.
                share = shares_out[members][:, :, None]
                residuals[:, members] = own / np.maximum(1 - share + share * N, ENTRY_ROUNDING)
            else:
                N += size * ENTRY_ROUNDING * np.eye(size)
                residuals[:, members] = np.linalg.solve(N, own)
        return responses - _intercepts(responses, rows) - residuals / roots


class ExactEstimate(Estimate):
    """Leaves out each group in turn. `eigenpairs` are the `row_eigenpairs` of `rows`."""

    def __init__(self, eigenpairs: Eigenpairs, table: Array, rows: Sample) -> None:
        self.eigenpairs, self.table, self.rows = eigenpairs, table, rows
        self._is_scored = has_peer(rows)

    def curve(self) -> Curve:
        values, scored = self.eigenpairs.values, self.rows.take(self._is_scored)
        alphas = candidate_alphas(values.sum(), values.min()) if values.size else np.ones(1)
        batch_size = _BATCH_ENTRIES // (self.rows.n_rows * self.table.shape[1])
        moments = [
            moments_of(self._predict(alphas[batch]), self.table[scored.codes], scored.weights)
            for batch in chunks(len(alphas), batch_size)
        ]
        return Curve.of(alphas, np.hstack(moments), scored.effective_size, self.table.shape[1])

    def held_out(self, alpha: float) -> HeldOut:
        # Without a penalty the formula is 0/0 on wide data, and its limit is what is meant.
        alphas = np.array([max(alpha, 1e-6 * self.eigenpairs.values.min(initial=1e100))])
        return HeldOut(self._predict(alphas)[0], self.rows.take(self._is_scored), self.table)

    def _predict(self, alphas: Array) -> Array:
        hat = Hat.of(self.eigenpairs, self.rows.weights, alphas)
        return hat.leave_out(self.table[self.rows.codes], self.rows)[:, self._is_scored]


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


def _intercepts(responses: Array, rows: Sample) -> Array:
    """For each row, the mean of the responses that remain when it is left out."""
    weights_out, groups = rows.weights / rows.repeats, rows.groups
    sums_out = np.zeros((groups.max() + 1, responses.shape[1]))
    np.add.at(sums_out, groups, weights_out[:, None] * responses)
    remaining = rows.weights.sum() - np.bincount(groups, weights_out)
    # All responses sum to zero, so the others sum to minus those that are left out.
    return -(sums_out / np.maximum(remaining, ENTRY_ROUNDING)[:, None])[groups]


def _whitened_rows(A: Matrix, alpha: float | Array) -> Array:
    """Z with ``ZZᵀ = A (AᵀA + α)⁺ Aᵀ``."""
    with blas_for(A.shape, A.threads):
        factor = Factor(A.gram(), alpha)
    if not isinstance(A, DenseMatrix):
        return A.times(factor.whiten(np.eye(A.shape[1])))
    whitened = np.empty((A.shape[0], factor.rank))
    with limit_blas(A.threads):  # A triangular solve is half the work of a product.
        for rows, block in A.blocks():
            whitened[rows] = factor.whiten(block)
    return whitened
