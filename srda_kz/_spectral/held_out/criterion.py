"""The criterion behind the automatic choices: the held-out squared error of the responses.

Each row's responses are predicted by a regression that has seen neither the row nor its group. All
predictions are then multiplied by the one factor that suits them best, since a classifier does not
mind their overall size. The loss is the squared error that remains, over that of predicting zero.

`SRDAKaczmarzCV` alone ranks by the user's score. The map of regimes, on which the rules here are
judged, is `experiments/regimes` in the repository.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array

# The largest factor on the predictions. With none allowed, the loss favours a small alpha for
# the size of its predictions, and on the map of regimes loses up to 0.19 of accuracy. With no
# bound, it accepts an alpha so large that an uncalibrated rule follows the priors.
_MAX_RESCALING = 2.0
# A prediction is an outlier beyond this multiple of the upper quartile of the lengths. For
# one-dimensional Gaussian predictions that is 4.6 standard deviations.
_OUTLIER_LENGTH = 4.0

ALPHAS_PER_DECADE = 4
# The candidates end this far below the trace, where rounding decides the eigenvalues.
_DECADES = 13


class HeldOut(NamedTuple):
    """The responses of some rows, as predicted by models that had not seen their groups.

    The predictions have no intercept. That of a model without the row is tilted against the row's
    class, which would swamp a weak signal.

    Attributes
    ----------
    predicted : array of shape (n_rows, n_responses)
    codes, weights, groups : arrays of shape (n_rows,)
        Each row's class, weight and group. A row without replicates is a group of its own.
    """

    predicted: Array
    codes: Array
    weights: Array
    groups: Array

    @classmethod
    def join(cls, parts: list["HeldOut"]) -> "HeldOut":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array | slice) -> "HeldOut":
        return HeldOut(*(field[rows] for field in self))


class Curve(NamedTuple):
    """The loss at each of some alphas, which descend, as measured on `n_rows` rows."""

    alphas: Array
    losses: Array
    n_rows: int

    @property
    def best_alpha(self) -> float:
        """The alpha of least loss or, if another minimum is as good, the largest of those.

        With about as many rows as features the loss is very noisy near an exact fit, and often has
        a second minimum there by chance. The standard error of a mean of n squared errors is about
        that mean over √n.
        """
        is_minimum = (self.losses <= np.append(self.losses[1:], np.inf)) & (self.losses < 1)
        is_as_good = self.losses <= self.least_loss * (1 + 1 / np.sqrt(self.n_rows))
        # If no alpha beats predicting zero, the mask is empty, and this is the first and largest.
        return float(self.alphas[np.argmax(is_minimum & is_as_good)])

    @property
    def least_loss(self) -> float:
        return float(self.losses.min())


class Estimate(ABC):
    """A way to predict held-out rows of one training set, with one scaling of its columns.

    Attributes
    ----------
    table : array of shape (n_classes, n_responses)
        The responses of each class.
    """

    table: Array

    @abstractmethod
    def curve(self) -> Curve:
        """The loss at every candidate alpha for which this estimate holds."""

    @abstractmethod
    def held_out(self, alpha: float) -> HeldOut:
        """The predictions at one alpha."""

    def loss(self, alpha: float) -> float:
        """The loss at one alpha."""
        rows = self.held_out(alpha)
        return float(held_out_loss(rows.predicted, self.table[rows.codes], rows.weights))


def candidate_alphas(trace: float, least_eigenvalue: float = 0.0) -> Array:
    """A descending geometric grid for a scatter matrix with this trace.

    It runs from a penalty that outweighs every direction to one that changes none by more than a
    thousandth.
    """
    steps = np.arange(_DECADES * ALPHAS_PER_DECADE + 1)
    alphas = 3 * trace * 10.0 ** (-steps / ALPHAS_PER_DECADE)
    return alphas[alphas >= least_eigenvalue / 1000]


def held_out_loss(predicted: Array, responses: Array, weights: Array) -> Array:
    """The loss of predictions of shape (..., n_rows, n_responses), for each leading index.

    `responses` holds the true ones, in a shape that broadcasts to that.
    """
    predicted = clip_outliers(predicted, responses)
    total = _row_products(responses, responses) @ weights
    agreement = _row_products(predicted, responses) @ weights
    size = _row_products(predicted, predicted) @ weights
    return rescaled_error(agreement / total, size / total)


def rescaled_error(agreement: Array, size: Array) -> Array:
    """The least ``‖Y − sP‖²`` over the allowed s, from ``⟨P, Y⟩`` and ``‖P‖²``, where ‖Y‖ = 1."""
    best_factor = agreement / np.maximum(size, np.finfo(float).tiny)
    factor = np.clip(best_factor, 0, _MAX_RESCALING)
    return np.maximum(1 - 2 * factor * agreement + factor**2 * size, 0)


def clip_outliers(predicted: Array, centres: Array) -> Array:
    """Shorten the predictions that lie far beyond most others, and beyond every class's centre.

    A model that never saw an outlier can throw it any distance, and its error would outweigh all.
    `predicted` has the shape (..., n_rows, n_responses), and `centres` has a row for each class,
    or more.
    """
    lengths = np.sqrt(_row_products(predicted, predicted))
    quartile = np.quantile(lengths, 0.75, axis=-1, keepdims=True)
    farthest_centre = np.sqrt(_row_products(centres, centres).max(axis=-1, keepdims=True))
    limit = np.maximum(_OUTLIER_LENGTH * quartile, farthest_centre)
    if np.all(lengths <= limit):
        return predicted
    factors = np.divide(limit, lengths, out=np.ones(lengths.shape), where=lengths > limit)
    return predicted * factors[..., None]


def _row_products(a: Array, b: Array) -> Array:
    return np.einsum("...j,...j->...", a, b)
