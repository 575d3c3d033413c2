"""A logistic head on out-of-fold embeddings.

On its own training rows an embedding separates the classes better than it will on new ones, so the
Gaussian rule is overconfident. Rows embedded by a model that never saw them show the real overlap.

A free head has k² weights, too many for small classes. So the head is a mixture of two rules that
are known already, the Gaussian one and the regression of the class indicators, plus a correction
that is penalised as heavily as the held-out rows ask for.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from srda_kz._spectral.held_out.criterion import HeldOut, clip_outliers
from srda_kz._spectral.model import Regression, linear_rule
from srda_kz._typing import Array

# L2 penalties beside the mean log-loss, where the classes have unit variance. The last is also
# that of the mixture, and keeps it finite when the classes do not overlap at all.
_PENALTIES = (1e3, 1.0, 1e-1, 1e-2, 1e-3, 1e-4)
_LEAST_ROWS_A_CLASS = 8  # Distinct ones, on average, for the correction to be tried.
_EVIDENCE = 2  # Standard errors.
_DISTANT = 5  # The spread of a class's scores, over that of a typical class.


def calibrate(final: Regression, rows: HeldOut, priors: Array) -> tuple[Array, Array]:
    """Fit the head to rows embedded as by `final`, and return `coef_` and `intercept_`."""
    counts, W = final.statistics.counts, final.solution.x
    centroids, turn = final.statistics.offsets @ W, final.rotation().matrix
    rows = rows._replace(predicted=clip_outliers(rows.predicted, centroids))
    coef, at_mean = fit_head(rows, centroids, turn, final.responses.table, counts)
    with np.errstate(divide="ignore"):
        return linear_rule(coef @ W.T, at_mean + np.log(priors), final.statistics.mean)


def fit_head(
    rows: HeldOut, centroids: Array, turn: Array, table: Array, counts: Array
) -> tuple[Array, Array]:
    """Each class's weights on the predicted responses, and its offset apart from its prior.

    `centroids` are the class means of the fitted responses, which `turn` whitens within classes.
    """
    shares = rows.weights / rows.weights.sum()
    # A class without held-out rows would learn that it never occurs. It takes no part in the fit.
    seen, codes = np.unique(rows.codes, return_inverse=True)
    whitening, colouring = _whitening(rows.predicted, codes, shares)
    features = np.vstack([whitening.T @ rows.predicted.T, np.ones(len(codes))])

    white = centroids @ turn
    gaussian = np.column_stack([white @ turn.T @ colouring, -(white**2).sum(axis=1) / 2])
    indicators = np.column_stack([table * counts[:, None] @ colouring, np.zeros(len(counts))])
    rules = np.stack([gaussian, indicators])
    for rule in rules:
        rule -= rule[seen].mean(axis=0)
        rule /= math.sqrt(np.mean((rule[seen] @ features) ** 2 @ shares)) or 1
    head = _Head(rules[:, seen], np.log(counts[seen] / counts.sum()))
    n_distinct = len(np.unique(features[-2].round(9)))
    mixture, correction = head.split(
        head.fit(features, codes, shares, rows.groups % 2 == 1, n_distinct)
    )
    standard_error = 1 / math.sqrt(n_distinct)  # Of the mixture, as the rules have unit spread.
    least = standard_error * _for_rare_classes(rules[0], features, shares, counts)
    weights = np.tensordot(np.maximum(mixture, [least, 0]), rules, 1)
    weights[seen] += correction

    # Few rows can speak against the rule by chance. Then it stays, but with little confidence.
    if mixture.sum() < _EVIDENCE * standard_error or _reverses(
        weights[:, :-1] @ whitening.T @ centroids.T
    ):
        weights = max(mixture.sum(), standard_error) * rules[0]
    return weights[:, :-1] @ whitening.T, weights[:, -1]


def _for_rare_classes(gaussian: Array, features: Array, shares: Array, counts: Array) -> float:
    """The multiple of the Gaussian rule in which common classes have unit spread, if some class is
    so rare and distant that the log-loss would sooner give it up; otherwise zero."""
    spreads = np.sqrt(((gaussian - np.average(gaussian, 0, counts)) @ features) ** 2 @ shares)
    typical = np.median(spreads)
    return 1 / typical if 0 < _DISTANT * typical < spreads.max() else 0.0


def _reverses(scores: Array) -> bool:
    """Whether, by the scores of each class at each centroid, two classes have changed places."""
    own = scores.diagonal()
    return bool(np.any(np.add.outer(own, own) - scores - scores.T < -1e-9 * np.abs(own).max()))


def _whitening(embedded: Array, codes: Array, shares: Array) -> tuple[Array, Array]:
    """The matrix that whitens the embedding within classes, and its inverse transposed."""
    centroids = np.zeros((codes.max() + 1, embedded.shape[1]))
    np.add.at(centroids, codes, shares[:, None] * embedded)
    centroids /= np.bincount(codes, shares)[:, None]
    spread = embedded - centroids[codes]
    # A little of the total variance keeps the head well conditioned if the classes collapse.
    variances, axes = np.linalg.eigh(
        (shares * spread.T) @ spread + 1e-2 * (shares * embedded.T) @ embedded
    )
    spreads = np.sqrt(variances.clip(1e-6 * variances[-1] or 1))
    return axes / spreads, axes * spreads


@dataclass(frozen=True)
class _Head:
    """Scores ``(mixture · rules + correction) @ features + offsets``, one column a sample."""

    rules: Array
    offsets: Array

    def split(self, parameters: Array) -> tuple[Array, Array]:
        count = len(self.rules)
        return parameters[:count], parameters[count:].reshape(self.rules[0].shape)

    def fit(
        self, features: Array, codes: Array, shares: Array, halves: Array, n_distinct: int
    ) -> Array:
        """Relax the penalty while one half's fit improves on the other half; then fit both."""
        parameters = np.concatenate([np.ones(len(self.rules)), np.zeros(self.rules[0].size)])
        train, test = ((features[:, h], codes[h], shares[h]) for h in (~halves, halves))
        chosen, best = _PENALTIES[0], math.inf
        # With few rows the halves mislead: each was most of the other's training set.
        enough = n_distinct >= _LEAST_ROWS_A_CLASS * len(self.offsets)
        for penalty in _PENALTIES if enough and 0 < halves.sum() < len(halves) else ():
            candidate = self._minimise(parameters, train, penalty)
            loss = self._loss(candidate, *test)[0]
            if loss > best:
                break
            parameters, chosen, best = candidate, penalty, loss
        return self._minimise(parameters, (features, codes, shares), chosen)

    def _minimise(self, start: Array, rows: tuple[Array, Array, Array], penalty: float) -> Array:
        penalties = np.where(np.arange(len(start)) < len(self.rules), _PENALTIES[-1], penalty)
        unit = 1 / np.sqrt(penalties + 1e-2)  # Roughly equal curvature in all directions.

        def objective(scaled: Array) -> tuple[float, Array]:
            parameters = unit * scaled
            loss, gradient = self._loss(parameters, *rows)
            pull = penalties * parameters
            return loss + float(pull @ parameters) / 2, unit * (gradient + pull)

        bounds = [(0, None)] * len(self.rules) + [(None, None)] * self.rules[0].size
        options = {"ftol": 1e-6, "gtol": 1e-6}
        found = minimize(objective, start / unit, jac=True, bounds=bounds, options=options)
        return unit * found.x

    def _loss(
        self, parameters: Array, features: Array, codes: Array, shares: Array
    ) -> tuple[float, Array]:
        """The mean log-loss and its gradient."""
        mixture, correction = self.split(parameters)
        shares, truth = shares / shares.sum(), (codes, np.arange(len(codes)))
        scores = (np.tensordot(mixture, self.rules, 1) + correction) @ features
        scores += self.offsets[:, None]
        scores -= scores.max(axis=0)
        loss = -shares @ scores[truth]
        errors = np.exp(scores, out=scores)
        totals = errors.sum(axis=0)
        errors *= shares / totals
        errors[truth] -= shares
        gradient = errors @ features.T
        by_rule = np.tensordot(self.rules, gradient)
        return float(loss + shares @ np.log(totals)), np.concatenate([by_rule, gradient.ravel()])
