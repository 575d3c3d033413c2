"""The criterion behind the automatic choices: the held-out squared error of the responses.

Each row's responses are predicted by a regression that has seen neither the row nor its group. All
predictions are then multiplied by the one factor that suits them best, since a classifier does not
mind their overall size. The loss is the squared error that remains, over that of predicting zero.

`SRDAKaczmarzCV` ranks alphas by the user's score. The map of regimes, on which the rules here are
judged, is `experiments/regimes` in the repository.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, warn
from srda_kz._lda.labels import Sample

# The largest factor on the predictions. Without any rescaling, the loss favours a small alpha for
# the size of its predictions, and on the map of regimes loses up to 0.19 of accuracy. With no
# bound, it accepts an alpha so large that an uncalibrated rule follows the priors.
_MAX_RESCALING = 2.0
# A prediction is an outlier beyond this multiple of the upper quartile of the lengths. For
# one-dimensional Gaussian predictions that is 4.6 standard deviations.
_OUTLIER_LENGTH = 4.0
# By chance, predictions of n values explain a share of about 1 / n, as a χ² variable of one degree
# does. So many times that has the probability 0.002.
BY_CHANCE = 10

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
    rows : Sample
    table : array of shape (n_classes, n_responses)
        The true responses of each class.
    """

    predicted: Array
    rows: Sample
    table: Array

    @classmethod
    def join(cls, parts: list["HeldOut"]) -> "HeldOut":
        predicted = np.concatenate([part.predicted for part in parts])
        return cls(predicted, Sample.join([part.rows for part in parts]), parts[0].table)

    def take(self, places: Array | slice) -> "HeldOut":
        return HeldOut(self.predicted[places], self.rows.take(places), self.table)

    def worth_at_most(self, n_rows: float) -> "HeldOut":
        """Rows that are copies, or that several folds have predicted, are no further evidence."""
        share = min(n_rows / max(self.rows.effective_size, 1), 1)
        return self._replace(rows=self.rows._replace(repeats=share * self.rows.repeats))

    def moments(self) -> Array:
        return moments_of(self.predicted, self.table[self.rows.codes], self.rows.weights)

    def loss(self) -> float:
        return float(rescaled_error(self.moments()))


def best_setting(losses: Array, n_terms: float, is_eligible: Array | bool = True) -> Array:
    """The place of the first eligible loss that is within a standard error of the least.

    This is the one-standard-error rule (Breiman et al., 1984), with the error from a formula. The
    caller lists the settings along the first axis, with those that it prefers first. The least loss
    must be eligible.

    Each loss is a mean of `n_terms` errors. Pass the number of rows for a wide tolerance, as a
    row's responses may err together. Pass rows times responses for the narrowest one.
    """
    return np.argmax(is_eligible & _is_as_good(losses, losses.min(axis=0), n_terms), axis=0)


def _is_as_good(losses: Array, best: Array, n_terms: float) -> Array:
    """A mean of n squared errors has a standard error of about that mean over √n.

    No more than that share of the gain is given up either, or a weak signal would be lost to a
    setting that explains nothing.
    """
    return losses <= best + np.minimum(best, 1 - best).clip(0) / np.sqrt(max(n_terms, 1))


def is_minimum(losses: Array) -> Array:
    """For descending alphas along the first axis, whether the loss stops falling at each."""
    return np.diff(losses, axis=0, append=np.inf) >= 0


class Curve(NamedTuple):
    """The loss at each of some alphas, which descend.

    Attributes
    ----------
    alphas, losses : arrays of shape (n_alphas,)
    plain_errors : array of shape (n_alphas,)
        The losses if the predictions are taken at their own size.
    n_rows : float
        The effective number of held-out rows.
    n_responses : int
    """

    alphas: Array
    losses: Array
    plain_errors: Array
    n_rows: float
    n_responses: int

    @classmethod
    def of(cls, alphas: Array, moments: Array, n_rows: float, n_responses: int) -> "Curve":
        """From the `moments` at each alpha, of shape (2, n_alphas)."""
        agreement, size = moments
        losses, plain_errors = rescaled_error(moments), 1 - 2 * agreement + size
        # Wild predictions, once scaled down, explain a little by chance. That must not choose them.
        is_wild = (size > agreement) & ((1 - losses) * n_rows * n_responses < BY_CHANCE)
        losses = np.where(is_wild, np.minimum(plain_errors, 1), losses)
        return cls(alphas, losses, plain_errors, n_rows, n_responses)

    def head(self, count: int) -> "Curve":
        alphas, losses, plain_errors = (each[:count] for each in self[:3])
        return self._replace(alphas=alphas, losses=losses, plain_errors=plain_errors)

    @property
    def best_alpha(self) -> float:
        """Go to the first minimum that is as good as any, and from there to the least plain error.

        With about as many rows as features the loss is very noisy near an exact fit, and often has
        a second minimum there by chance. Around the first, the loss can be flat for decades of
        alpha that only shrink the predictions, and an uncalibrated rule would follow the priors.
        """
        best = best_setting(self.losses, self.n_rows, is_minimum(self.losses))
        is_near = _is_as_good(self.losses, self.losses[best], self.n_rows * self.n_responses)
        runs = np.cumsum(~is_near)  # Each unbroken run of near alphas has a number of its own.
        is_near &= runs == runs[best]
        return float(self.alphas[np.where(is_near, self.plain_errors, np.inf).argmin()])

    @property
    def least_loss(self) -> float:
        return float(self.losses.min())


class Estimate(ABC):
    """A way to predict held-out rows of one training set, with one scaling of its columns."""

    @abstractmethod
    def curve(self) -> Curve:
        """The loss at every candidate alpha for which this estimate holds."""

    @abstractmethod
    def held_out(self, alpha: float) -> HeldOut:
        """The predictions at one alpha."""


def warn_of_nothing_held_out() -> None:
    warn(
        "Not calibrated or tuned: no row can be held out and leave its class known, or no feature "
        "varies. Add a second specimen to some classes, or pass a number for alpha and "
        "calibrate=False."
    )


def candidate_alphas(trace: float, least_eigenvalue: float = 0.0) -> Array:
    """A descending geometric grid for a scatter matrix with this trace.

    It runs from a penalty that outweighs every direction to one that changes none by more than a
    thousandth.
    """
    steps = np.arange(_DECADES * ALPHAS_PER_DECADE + 1)
    alphas = 3 * trace * 10.0 ** (-steps / ALPHAS_PER_DECADE)
    return alphas[alphas >= least_eigenvalue / 1000]


def moments_of(predicted: Array, responses: Array, weights: Array) -> Array:
    """``⟨P, Y⟩`` above ``‖P‖²``, for the predictions P of the responses Y, where ‖Y‖ = 1.

    P has the shape (..., n_rows, n_responses), and Y broadcasts to it. Leading axes are kept.
    """
    if not weights.size:
        return np.zeros((2, *predicted.shape[:-2]))
    predicted = clip_outliers(predicted, responses)
    products = np.stack([_row_products(predicted, each) for each in (responses, predicted)])
    return products @ weights / (_row_products(responses, responses) @ weights)


def rescaled_error(moments: Array) -> Array:
    """The least ``‖Y − sP‖²`` over the allowed factors s."""
    agreement, size = moments
    factor = np.clip(agreement / np.maximum(size, np.finfo(float).tiny), 0, _MAX_RESCALING)
    return np.maximum(1 - 2 * factor * agreement + factor**2 * size, 0)


def moments_by_leverage(
    explained: float, fitted_size: float, freedom: float, n_rows: float
) -> Array:
    """The `moments_of` the held-out predictions, if every row had the mean leverage.

    The arguments are ``⟨F, Y⟩`` and ``‖F‖²`` for the fitted responses F, where ‖Y‖ = 1, and the
    trace of the hat matrix without the intercept. A row's prediction is its response less its
    residual over ``1 − leverage``, and less the mean of the other responses: ``a F + b Y``.
    """
    a = 1 / np.maximum(1 - (1 + freedom) / n_rows, np.finfo(float).eps)
    b = n_rows / (n_rows - 1) - a
    return np.array([a * explained + b, a**2 * fitted_size + 2 * a * b * explained + b**2])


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
