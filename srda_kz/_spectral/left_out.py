"""What a ridge regression would predict for each row, had it not seen that row.

With ``A = U diag(√e) Vᵀ``, it keeps the share ``f = e / (e + α)`` of each direction, and row i's
leverage is ``wᵢ/Σw + Σⱼ Uᵢⱼ² fⱼ``. Left out, a row's error is its residual over one less that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srda_kz._caching import cached_property
from srda_kz._matrices import Matrix, chunks
from srda_kz._spectral.calibration import rein_in
from srda_kz._spectral.spectrum import ROUNDING
from srda_kz._typing import Array

_STEEPNESS = 4  # Of the smooth step that stands for an error, at a margin of typical size.


class Directions(NamedTuple):
    """The nonzero eigenvalues e of AAᵀ, and its eigenvectors U."""

    values: Array
    vectors: Array

    @classmethod
    def of(cls, A: Matrix) -> "Directions":
        M = A.short_side()
        own = cls.of_gram(M.gram())
        return own if M is not A else cls(own.values, A.times(own.vectors / np.sqrt(own.values)))

    @classmethod
    def of_gram(cls, gram: Array) -> "Directions":
        values, vectors = np.linalg.eigh(gram)
        kept = values > ROUNDING * max(values[-1], 0)
        return cls(values[kept], vectors[:, kept])


@dataclass(frozen=True)
class LeftOut:
    """Leave-one-out predictions of the responses ``table[codes]``, at any alpha.

    Attributes
    ----------
    copies : array of shape (m,), or 1
        The weight that leaves with each row, over its own.
    """

    directions: Directions
    table: Array
    codes: Array
    weights: Array
    copies: Array | float

    def predictions(self, alphas: Array) -> Array:
        """An array of shape (n_alphas, m, n_responses).

        Leaving a row out also tilts the mean of the responses against its class. That is an
        artefact, which would swamp a weak signal, so it is taken off.
        """
        responses, roots = self.table[self.codes], np.sqrt(self.weights)[:, None]
        (m, r), kept = responses.shape, self._kept(alphas)
        spread = (self._along[:, None] * kept.T[:, :, None]).reshape(-1, len(alphas) * r)
        fitted = self.directions.vectors @ spread / np.where(roots > 0, roots, 1)
        residuals = responses - fitted.reshape(m, -1, r).swapaxes(0, 1)
        own_share = self.copies * self.weights / self.weights.sum()
        spare = 1 - own_share - self.copies * (kept @ self._squares.T)
        residuals /= spare.clip(1e-15)[:, :, None]
        return responses / (1 - own_share).clip(1e-15)[:, None] - residuals

    def losses(self, alphas: Array) -> Array:
        """The squared error of the responses, times the root of a smooth error rate.

        The first is steady, but knows nothing of priors and whitening. The second judges the
        Gaussian rule itself, but is noisy. Their product chooses better than either.
        """
        losses = np.empty(len(alphas))
        for some in chunks(len(alphas), 2**19 // (len(self.codes) * len(self.table))):
            predicted = rein_in(self.predictions(alphas[some]), self.table)
            rates = self._error_rates(predicted, alphas[some])
            losses[some] = self._squared_errors(predicted) * np.sqrt(rates)
        return losses

    def _squared_errors(self, predicted: Array) -> Array:
        """Predictions that are too bold are first scaled down, since LDA does not mind that."""
        flat, roots = predicted.reshape(len(predicted), -1), np.sqrt(self.weights)[:, None]
        agreement = flat @ (roots * self._targets).ravel()
        size = np.square(flat) @ np.repeat(self.weights, predicted.shape[2])
        scale = np.clip(agreement / size.clip(1e-300), 0, 1)
        return np.maximum(1 - scale * (2 * agreement - scale * size) / (len(self.table) - 1), 0)

    def _error_rates(self, predicted: Array, alphas: Array) -> Array:
        # With H = ȲᵀŶ, the scatter of the fitted responses within classes is H(I − H), and their
        # class means are table · H.
        H = self._along.T * self._kept(alphas)[:, None] @ self._along
        within = (1 + 1e-12) * np.eye(H.shape[1]) - H
        rule = self.weights.sum() * np.linalg.inv(within) @ self.table.T
        counts = np.bincount(self.codes, self.weights, len(self.table))
        offsets = np.log(counts) - np.einsum("ark,kr->ak", H @ rule, self.table) / 2
        # By class and then by row, as NumPy is slow along an axis as short as the classes.
        scores = rule.swapaxes(1, 2) @ predicted.swapaxes(1, 2) + offsets[:, :, None]
        truth = slice(None), self.codes, np.arange(len(self.codes))
        margins, shares = scores[truth], self.weights / self.weights.sum()
        scores[truth] = -np.inf
        margins -= scores.max(axis=1)
        typical = (np.abs(margins) @ shares).clip(1e-300)[:, None]
        return (1 - np.tanh(_STEEPNESS / 2 * margins / typical)) @ shares / 2

    def _kept(self, alphas: Array) -> Array:
        return self.directions.values / np.add.outer(alphas, self.directions.values)

    @cached_property
    def _targets(self) -> Array:
        return np.sqrt(self.weights)[:, None] * self.table[self.codes]

    @cached_property
    def _along(self) -> Array:
        return self.directions.vectors.T @ self._targets

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.directions.vectors)
