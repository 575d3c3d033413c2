"""Generalised cross-validation: leave-one-out as if every row had the mean leverage.

It needs only the scatter matrix, so it serves tall data, streams and clusters. See Golub, Heath
and Wahba, Technometrics 21 (1979).
"""

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.storage import affine
from srda_kz._solvers.linalg import Tridiagonal
from srda_kz._spectral.data.sample import draw_sample
from srda_kz._spectral.data.training import Scaling, TrainingRows, TrainingSet
from srda_kz._spectral.held_out.criterion import (
    Curve,
    Estimate,
    HeldOut,
    candidate_alphas,
    rescaled_error,
)
from srda_kz._spectral.model import Regression

# The mean leverage up to which the estimate is trusted. Nearer to an exact fit the leverages
# differ too much. Kim and Gu (JRSS B 66, 2004) count each degree of freedom 1.4 times for the same
# reason, which ends the search at 1 / 1.4.
_MAX_LEVERAGE = 0.7


class GeneralisedEstimate(Estimate):
    def __init__(self, data: TrainingSet, scaling: Scaling) -> None:
        divisors = scaling(data)
        self.data, self.divisors, self.table = data, divisors, data.responses.table
        # The tridiagonal form gives the fit at each alpha in O(n_features) a response.
        self.form = Tridiagonal(data.matrix.divide_columns(divisors).gram())
        self.rhs = self.form.to_basis(data.responses.rhs / divisors[:, None])
        self.eigenvalues = self.form.eigenvalues().clip(0)

    def curve(self) -> Curve:
        eigenvalues = self.data.weight_unit * self.eigenvalues
        alphas = candidate_alphas(eigenvalues.sum(), eigenvalues.min())
        trusted = [alpha for alpha in alphas[1:] if self._mean_leverage(alpha) <= _MAX_LEVERAGE]
        alphas = np.array([alphas[0], *trusted])
        return Curve(alphas, np.array([self.loss(alpha) for alpha in alphas]), self.data.n_rows)

    def loss(self, alpha: float) -> float:
        W = self._solve(alpha)
        explained = np.vdot(W, self.rhs)
        fitted_size = explained - self._own_alpha(alpha) * np.vdot(W, W)
        n_responses = W.shape[1]
        return generalised_loss(
            explained / n_responses,
            fitted_size / n_responses,
            self._mean_leverage(alpha),
            self.data.n_rows,
        )

    def held_out(self, alpha: float) -> HeldOut:
        data = self.data
        assert isinstance(data, TrainingRows), "A stream has no rows to predict."
        sample = draw_sample(data.X, data.labels, LIMITS.calibration_rows, np.random.default_rng(0))
        W = self.form.from_basis(self._solve(alpha)) / self.divisors[:, None]
        fitted = affine(sample.X, W, -data.statistics.mean @ W)
        on_fit, on_response = _held_out_weights(self._mean_leverage(alpha), data.n_rows)
        predicted = on_fit * fitted + on_response * self.table[sample.codes]
        return HeldOut(predicted, sample.codes, sample.weights, sample.groups)

    def _solve(self, alpha: float) -> Array:
        return self.form.solve_in_basis(self._own_alpha(alpha), self.rhs)

    def _own_alpha(self, alpha: float) -> float:
        """In the unit of the matrix, and no smaller than the candidates, to keep it definite."""
        least = candidate_alphas(self.eigenvalues.sum())[-1]
        return max(alpha / self.data.weight_unit, least)

    def _mean_leverage(self, alpha: float) -> float:
        filter_factors = self.eigenvalues / (self.eigenvalues + self._own_alpha(alpha))
        return float(1 + filter_factors.sum()) / self.data.n_rows


def generalised_loss(explained: float, fitted_size: float, leverage: float, n_rows: int) -> float:
    """The loss, from ``⟨F, Y⟩`` and ``‖F‖²`` for fitted responses F, where ‖Y‖ = 1."""
    agreement, size = _held_out_moments(explained, fitted_size, leverage, n_rows)
    return float(rescaled_error(np.asarray(agreement), np.asarray(size)))


def overconfidence(regression: Regression, freedom: float, n_rows: int) -> float:
    """By what factor the held-out predictions are too large, from numbers that a fit has anyway.

    `freedom` is the trace of the hat matrix, without the intercept. The result is infinite if the
    predictions are no better than chance.
    """
    W, rhs = regression.solution.x, regression.responses.rhs
    explained = np.vdot(W, rhs)
    # The normal equations give AᵀA W = rhs − αW − residuals.
    fitted_size = np.vdot(W, rhs - regression.solution.alpha * W - regression.solution.residuals)
    agreement, size = _held_out_moments(
        explained / W.shape[1], fitted_size / W.shape[1], (1 + freedom) / n_rows, n_rows
    )
    return size / agreement if agreement > 0 else np.inf


def _held_out_weights(leverage: float, n_rows: int) -> tuple[float, float]:
    """The a and b for which a row's held-out prediction is ``a · fitted + b · response``.

    The prediction is the response less its residual over ``1 − leverage``, and less the mean of
    the other rows' responses.
    """
    on_fit = 1 / max(1 - leverage, np.finfo(float).eps)
    return on_fit, n_rows / (n_rows - 1) - on_fit


def _held_out_moments(
    explained: float, fitted_size: float, leverage: float, n_rows: int
) -> tuple[float, float]:
    """``⟨P, Y⟩`` and ``‖P‖²`` for the held-out predictions P."""
    a, b = _held_out_weights(leverage, n_rows)
    return a * explained + b, a**2 * fitted_size + 2 * a * b * explained + b**2
