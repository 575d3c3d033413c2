"""A logistic head on out-of-fold embeddings.

On its own training rows an embedding separates the classes better than it will on new ones, so the
Gaussian rule is overconfident. Rows embedded by a model that never saw them show the real overlap.

A full multinomial regression has about n_classes² weights, too many to fit on a few rows. So the
head is a mixture of two rules that are known already, the Gaussian one and the regression of the
class indicators, plus a correction that is penalised as heavily as the held-out rows ask for.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from srda_kz._common import Array
from srda_kz._spectral.held_out.criterion import HeldOut, clip_outliers
from srda_kz._spectral.model import Regression, linear_rule

# The ridge penalties that are tried on the correction, beside the mean log-loss of features with
# unit variance in the classes. The first is as good as no correction. The last is also the penalty
# on the mixture, and keeps that finite when the classes do not overlap at all.
_PENALTIES = (1e3, 1.0, 1e-1, 1e-2, 1e-3, 1e-4)
# With fewer distinct rows a class, on average, the two halves that judge the correction mislead:
# each was most of the other's training set.
_MIN_ROWS_A_CLASS = 8
_MIN_STANDARD_ERRORS = 2  # By which the mixture must differ from zero to be believed.
# A class is distant if its Gaussian scores spread this many times as widely as a typical class's.
_DISTANT_SPREAD = 5
# This share of the total variance is added to that within the classes, in case those collapse.
_VARIANCE_FLOOR = 1e-2
_TYPICAL_CURVATURE = 1e-2  # That of the log-loss, in a weight of the head.


class _Rows(NamedTuple):
    """Held-out rows as the head sees them.

    Attributes
    ----------
    features : array of shape (n_responses + 1, n_rows)
        The predicted responses, whitened within the classes, above a row of ones.
    codes, shares : arrays of shape (n_rows,)
        Each row's class, among those that have held-out rows, and its share of the weight.
    """

    features: Array
    codes: Array
    shares: Array

    def take(self, mask: Array) -> "_Rows":
        return _Rows(self.features[:, mask], self.codes[mask], self.shares[mask])

    def spreads(self, rule: Array) -> Array:
        """The root mean square of each class's scores."""
        return np.sqrt((rule @ self.features) ** 2 @ self.shares)


def calibrate_by_head(
    regression: Regression, held_out: HeldOut, priors: Array
) -> tuple[Array, Array]:
    """`coef_` and `intercept_`, from held-out predictions of the responses of `regression`."""
    counts, W = regression.statistics.counts, regression.solution.x
    centroids = regression.statistics.offsets @ W  # The class means of the fitted responses.
    predicted = clip_outliers(held_out.predicted, centroids)
    shares = held_out.weights / held_out.weights.sum()
    # A class without held-out rows would be learnt never to occur, so it takes no part in the fit.
    seen, codes = np.unique(held_out.codes, return_inverse=True)
    whitening, unwhitening = _whitening(predicted, codes, shares)
    rows = _Rows(np.vstack([whitening.T @ predicted.T, np.ones(len(codes))]), codes, shares)

    rules = _known_rules(regression, centroids, unwhitening)
    for rule in rules:  # Make them equally bold.
        rule -= rule[seen].mean(axis=0)
        rule /= math.sqrt(np.mean(rows.spreads(rule[seen]) ** 2)) or 1
    gaussian = rules[0]
    # Copies of a row count once. Any one feature tells the rows apart, up to rounding.
    n_distinct = len(np.unique(rows.features[-2].round(9)))
    head = _Head(rules[:, seen], np.log(counts[seen] / counts.sum()))
    halves = held_out.groups % 2 == 1  # Alternate folds; with a single fold, alternate rows.
    mixture, correction = head.fit(rows, halves, n_distinct)

    standard_error = 1 / math.sqrt(n_distinct)  # That of the mixture, for rules of unit spread.
    # The mixture holds the weight of the Gaussian rule, and then that of the indicators. A rare,
    # distant class is kept only by the first, so that gets a floor.
    min_gaussian_weight = standard_error * _weight_for_distant_classes(gaussian, rows, counts)
    weights = np.tensordot(np.maximum(mixture, [min_gaussian_weight, 0]), rules, 1)
    weights[seen] += correction
    # Few rows can speak against the model by chance. If the fitted head is no better than noise, or
    # swaps two classes, it is discarded for the Gaussian rule alone, with little confidence.
    is_unfounded = mixture.sum() < _MIN_STANDARD_ERRORS * standard_error
    if is_unfounded or _swaps_classes(weights[:, :-1] @ whitening.T @ centroids.T):
        weights = max(mixture.sum(), standard_error) * gaussian

    coef = weights[:, :-1] @ whitening.T @ W.T
    with np.errstate(divide="ignore"):
        return linear_rule(coef, weights[:, -1] + np.log(priors), regression.statistics.mean)


def _known_rules(regression: Regression, centroids: Array, unwhitening: Array) -> Array:
    """The Gaussian rule and the indicators' own, in shape (2, n_classes, n_responses + 1).

    Both are weights on the features of `_Rows`, so the last column holds the offsets.
    """
    counts, rotation = regression.statistics.counts, regression.rotation().matrix
    centres = centroids @ rotation
    gaussian_offsets = -np.sum(centres**2, axis=1) / 2
    gaussian = np.column_stack([centres @ rotation.T @ unwhitening, gaussian_offsets])
    to_indicators = regression.responses.table * counts[:, None]
    indicators = np.column_stack([to_indicators @ unwhitening, np.zeros(len(counts))])
    return np.stack([gaussian, indicators])


def _weight_for_distant_classes(gaussian: Array, rows: _Rows, counts: Array) -> float:
    """The multiple of the Gaussian rule that gives a typical class's scores unit spread.

    It is zero unless some class is so rare and distant that the log-loss would sooner give it up.
    """
    spreads = rows.spreads(gaussian - np.average(gaussian, 0, counts))
    typical = np.median(spreads)
    return 1 / typical if 0 < _DISTANT_SPREAD * typical < spreads.max() else 0.0


def _swaps_classes(scores: Array) -> bool:
    """Whether two classes prefer each other's centroid. Entry (a, b) is a's score at b's."""
    own = scores.diagonal()
    preferences = np.add.outer(own, own) - scores - scores.T
    return bool(np.any(preferences < -1e-9 * np.abs(own).max()))  # Beyond rounding.


def _whitening(predicted: Array, codes: Array, shares: Array) -> tuple[Array, Array]:
    """The matrix that whitens the predictions within the classes, and its inverse transposed."""
    centroids = np.zeros((codes.max() + 1, predicted.shape[1]))
    np.add.at(centroids, codes, shares[:, None] * predicted)
    centroids /= np.bincount(codes, shares)[:, None]
    deviations = predicted - centroids[codes]
    within, total = ((shares * each.T) @ each for each in (deviations, predicted))
    variances, axes = np.linalg.eigh(within + _VARIANCE_FLOOR * total)
    # No direction is stretched more than a thousand times as far as another.
    spreads = np.sqrt(variances.clip(1e-6 * variances[-1] or 1))
    return axes / spreads, axes * spreads


@dataclass(frozen=True)
class _Head:
    """A multinomial model with the scores ``(mixture · rules + correction) @ features + offsets``.

    Its parameters are one vector: the two weights of the mixture, and then the correction.
    """

    rules: Array
    offsets: Array

    def fit(self, rows: _Rows, halves: Array, n_distinct: int) -> tuple[Array, Array]:
        """The mixture and the correction.

        The penalty is relaxed for as long as a fit to one of the `halves` improves on the other.
        """
        parameters = np.concatenate([np.ones(len(self.rules)), np.zeros(self.rules[0].size)])
        has_enough = n_distinct >= _MIN_ROWS_A_CLASS * len(self.offsets)
        can_judge = has_enough and halves.any() and not halves.all()
        chosen, least_loss = _PENALTIES[0], math.inf
        for penalty in _PENALTIES if can_judge else ():
            candidate = self._minimise(parameters, rows.take(~halves), penalty)
            loss, _ = self._loss(candidate, rows.take(halves))
            if loss > least_loss:
                break
            parameters, chosen, least_loss = candidate, penalty, loss
        return self._split(self._minimise(parameters, rows, chosen))

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        n_rules = len(self.rules)
        return parameters[:n_rules], parameters[n_rules:].reshape(self.rules[0].shape)

    def _minimise(self, start: Array, rows: _Rows, penalty: float) -> Array:
        penalties = np.where(np.arange(len(start)) < len(self.rules), _PENALTIES[-1], penalty)
        # L-BFGS works on parameters that are scaled to about equal curvature.
        scales = 1 / np.sqrt(penalties + _TYPICAL_CURVATURE)

        def objective(scaled: Array) -> tuple[float, Array]:
            parameters = scales * scaled
            loss, gradient = self._loss(parameters, rows)
            pull = penalties * parameters
            return loss + float(pull @ parameters) / 2, scales * (gradient + pull)

        bounds = [(0, None)] * len(self.rules) + [(None, None)] * self.rules[0].size
        options = {"ftol": 1e-6, "gtol": 1e-6}
        found = minimize(objective, start / scales, jac=True, bounds=bounds, options=options)
        return scales * found.x

    def _loss(self, parameters: Array, rows: _Rows) -> tuple[float, Array]:
        """The mean log-loss and its gradient."""
        mixture, correction = self._split(parameters)
        shares, is_true = rows.shares / rows.shares.sum(), (rows.codes, np.arange(len(rows.codes)))
        scores = (np.tensordot(mixture, self.rules, 1) + correction) @ rows.features
        scores += self.offsets[:, None]
        scores -= scores.max(axis=0)
        true_scores = scores[is_true]
        # In place, the scores become each row's share times (probabilities − indicators).
        errors = np.exp(scores, out=scores)
        totals = errors.sum(axis=0)
        errors *= shares / totals
        errors[is_true] -= shares
        by_weight = errors @ rows.features.T
        gradient = np.concatenate([np.tensordot(self.rules, by_weight), by_weight.ravel()])
        return float(shares @ np.log(totals) - shares @ true_scores), gradient
