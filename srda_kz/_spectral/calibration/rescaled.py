"""The Gaussian rule, rescaled to where new rows really land.

Training rows lie closer to their class's centroid in the embedding than new rows will, and on wide
data new rows also lie much closer to the origin. The held-out predictions show both: they give a
factor on the centroids, and the variance about those.

With few rows a class, or classes that are far from Gaussian, the plain regression of the class
indicators can be the better rule; it is that of `RidgeClassifier`. So the scores are a sum of the
two rules, and a logistic regression on the held-out rows finds their two weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from srda_kz._common import Array
from srda_kz._spectral.held_out.criterion import HeldOut, clip_outliers
from srda_kz._spectral.model import Regression, linear_rule

# The variance is at least this share of the centroids' own, for classes that collapse to points.
_MIN_VARIANCE = 1e-10
_MAX_LOG_WEIGHT = 30.0  # This only keeps the line search from overflowing.


class Rule(NamedTuple):
    """The scores ``predicted @ coef.T + offsets``, for `coef` of shape (n_classes, n_responses)."""

    coef: Array
    offsets: Array | float

    def scores(self, predicted: Array) -> Array:
        return predicted @ self.coef.T + self.offsets


def can_calibrate(rows: HeldOut) -> bool:
    return len(np.unique(rows.codes)) > 1


def calibrate(
    regression: Regression, rows: HeldOut, priors: Array, indicator_offsets: Array | float = 0.0
) -> tuple[Array, Array]:
    """`coef_` and `intercept_`, from held-out predictions of the responses of `regression`.

    The predicted indicators are taken without their intercepts, since the priors stand for those.
    A regression on rows that are no fair sample must give its own, as `indicator_offsets`.
    """
    counts, W = regression.statistics.counts, regression.solution.x
    centroids = regression.statistics.offsets @ W  # The class means of the fitted responses.
    rows = rows._replace(
        predicted=clip_outliers(rows.predicted, centroids),
        weights=rows.weights / rows.weights.sum(),
    )
    n_groups = len(np.unique(rows.groups))

    gaussian = _rescaled_gaussian(rows, centroids, regression.rotation().matrix, n_groups)
    indicators = Rule(regression.responses.table * counts[:, None], indicator_offsets)
    on_gaussian, on_indicators = _fit_weights(
        gaussian.scores(rows.predicted), indicators.scores(rows.predicted), rows, counts, n_groups
    )
    coef = on_gaussian * gaussian.coef + on_indicators * indicators.coef
    offsets = on_gaussian * gaussian.offsets + on_indicators * indicators.offsets
    with np.errstate(divide="ignore"):
        offsets += np.log(priors)
    return linear_rule(coef @ W.T, offsets, regression.statistics.mean)


def _rescaled_gaussian(rows: HeldOut, centroids: Array, whitening: Array, n_groups: int) -> Rule:
    """The rule for classes at ``factor · centroid`` with one variance in all whitened directions.

    `whitening` has the shape (n_responses, n_directions). The weights of `rows` sum to 1.
    """
    embedded, centres = rows.predicted @ whitening, centroids @ whitening
    own_centres = centres[rows.codes]
    centre_size = rows.weights @ np.sum(own_centres**2, axis=1)
    if not centre_size:
        return Rule(np.zeros_like(centroids), np.zeros(len(centroids)))
    factor = rows.weights @ np.sum(embedded * own_centres, axis=1) / centre_size
    variance = rows.weights @ np.mean((embedded - factor * own_centres) ** 2, axis=1)
    variance = max(variance, _MIN_VARIANCE * centre_size * factor**2) or 1.0
    # Few rows can speak against the model by chance. It then stays, with little confidence.
    standard_error = np.sqrt(variance / centre_size / n_groups)
    centres = max(factor, standard_error) * centres
    return Rule(centres @ whitening.T / variance, -np.sum(centres**2, axis=1) / variance / 2)


def _fit_weights(
    gaussian: Array, indicators: Array, rows: HeldOut, counts: Array, n_groups: int
) -> tuple[float, float]:
    """The weights of the two rules, from their scores of shape (n_rows, n_classes).

    They minimise the log-loss under a standard normal prior on the logarithm of the first and on
    the second, in a unit that makes both rules equally bold. So the Gaussian rule is the default,
    and separable classes leave the weights finite.
    """
    # A class without held-out rows would be learnt never to occur, so it takes no part.
    seen, codes = np.unique(rows.codes, return_inverse=True)
    rules = np.stack([gaussian[:, seen], indicators[:, seen]])
    spreads = np.sqrt(rules.var(axis=2) @ rows.weights)
    if not spreads.all():
        return 1.0, 0.0
    unit = spreads[0] / spreads[1]
    rules[1] *= unit
    log_shares, is_true = np.log(counts[seen]), (np.arange(len(codes)), codes)

    def objective(parameters: Array) -> tuple[float, Array]:
        weights = np.array([np.exp(parameters[0]), parameters[1]])
        log_probabilities = log_softmax(np.tensordot(weights, rules, 1) + log_shares, axis=1)
        errors = np.exp(log_probabilities)
        errors[is_true] -= 1
        slopes = np.tensordot(rules, errors * rows.weights[:, None]) * [weights[0], 1]
        loss = -n_groups * rows.weights @ log_probabilities[is_true]
        return loss + parameters @ parameters / 2, n_groups * slopes + parameters

    bounds = [(-_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT), (0, None)]
    found = minimize(objective, np.zeros(2), jac=True, bounds=bounds, options={"ftol": 1e-13}).x
    return float(np.exp(found[0])), float(unit * found[1])
