"""Probabilities that hold for new rows, fitted to the predictions for held-out ones.

In the embedding, training rows lie nearer to their centroids than new rows will, and each centroid
is lengthened by the noise in its class's mean. So the Gaussian rule is too sure, and it slights the
small classes. Calibration takes two steps:

1. The held-out rows show by how much the centroids must shrink, and how widely new rows spread
   about them. That gives a Gaussian rule for new rows.
2. A logistic regression on the same rows sets the temperature of that rule, and corrects it for
   classes that are not Gaussian. A prior holds both near the rule where the rows are few.

The embedding itself has seen the held-out rows, which matters in classes of a few rows. So both
steps amend the product of each such row with its own centroid, to be like that of a new row.
"""

import numpy as np
from scipy.optimize import Bounds, brentq, minimize
from scipy.special import softmax

from srda_kz._common import Array
from srda_kz._lda.labels import Sample
from srda_kz._lda.rule import Regression, Rotation, Rule, gaussian_rule
from srda_kz._tuning.criterion import HeldOut, clip_outliers, warn_of_nothing_held_out

# The variance is at least this share of the centroids' own, for classes that collapse to points.
_MIN_VARIANCE = 1e-10
# The prior variance of the correction to a class's offset, and to its score at a typical distance.
# From 0.1 to 1, the mean log-loss on the map of regimes and the real sets moves by about 0.01.
_CORRECTION_VARIANCE = 0.3
# Where the rule's own scores have less than this variance, the correction's fades with them. Noise
# in it would otherwise decide between classes that the rule hardly tells apart.
_WEAK_SIGNAL = 3.0
# The correction has a weight for each class and direction. With fewer rows a class than this, it
# changes little, and with many classes it would take longer than the fit.
_MIN_ROWS_A_CLASS = 4
_SURE_LEAD = 36.0  # At this lead in the logits, a probability is 1 to the last digit.
_PRECISION = {"ftol": 1e-6}  # The share of the loss that a step must gain.
_MAX_LOG = 60.0  # This only keeps the searches from overflowing.


def calibrate(regression: Regression, held_out: HeldOut | None, observed: Sample) -> Rule:
    """The rule for new rows. `observed` has the training rows, or a fair sample of each class."""
    if held_out is None or not held_out.rows.n_rows:
        warn_of_nothing_held_out()
        return gaussian_rule(regression)
    counts, rows = regression.statistics.counts, held_out.rows
    tempering = _tempering(regression.rotation, rows)
    rotation = regression.rotation.matrix * tempering
    sizes = counts / observed.typical_weights(len(counts))  # No weight makes a mean more precise.
    origin = np.average(regression.centroids, 0, sizes)
    centroids = (regression.centroids - origin) @ rotation
    if not centroids[rows.codes].any():
        return gaussian_rule(regression)
    predicted, table = clip_outliers(held_out.predicted, regression.centroids), held_out.table
    blends = regression.blends_from(table)
    embedded = (predicted @ blends - origin) @ rotation

    # With fewer directions than responses, the embedding keeps those in which these rows happen to
    # agree with their classes. So each row's product with its centroid is amended by ``Σw ⟨p, y⟩``
    # over the others, for its predicted responses p and its true ones y.
    others = np.linalg.qr(blends @ rotation, "complete")[0][:, len(tempering) :]
    agreements = (predicted @ others) * ((table - np.average(table, 0, sizes)) @ others)[rows.codes]
    amendments = counts.sum() * agreements.sum(axis=1)
    amendments -= _optimism(regression, tempering) / sizes[rows.codes]

    factors, spread = _where_new_rows_land(embedded, centroids, amendments, sizes, rows)
    centres = factors[:, None] * centroids / spread
    gaussian = np.column_stack([centres, -np.sum(centres**2, axis=1) / 2])
    features = np.ascontiguousarray(np.vstack([embedded.T / spread, np.ones(rows.n_rows)]))
    scores = gaussian @ features
    scores[rows.codes, np.arange(rows.n_rows)] += factors[rows.codes] * amendments / spread**2
    weights = _fit_logistic(gaussian, features, scores, rows, counts)
    coef = weights[:, :-1] @ rotation.T / spread
    return Rule(coef, weights[:, -1] - coef @ origin)


def _tempering(rotation: Rotation, rows: Sample) -> Array:
    """Factors that stretch each direction only as far as the spread within the classes is known.

    The rotation has seen the held-out rows. With no more degrees of freedom within the classes than
    directions, it finds some in which those rows have no spread by chance. So the logarithm of its
    stretch is cut by the ratio of the two.
    """
    degrees = rows.effective_size - len(np.unique(rows.codes))
    distrust = min(len(rotation.ratios) / max(degrees, 1), 1)
    return (1 + rotation.ratios) ** (-distrust / 2)


def _optimism(regression: Regression, tempering: Array) -> float:
    """What a row's product with its centroid gains from the stretch, times the size of its class.

    Leaving the row out of the rotation is an update of rank one. To first order it takes away
    ``Σ v m``, for each direction's variance v within the classes and share m of scatter between.
    """
    counts, (matrix, ratios) = regression.statistics.counts, regression.rotation
    variances = (1 - regression.penalties(matrix) / counts.sum()).clip(0) * tempering**2
    return variances @ (ratios / (1 + ratios))


def _where_new_rows_land(
    embedded: Array, centroids: Array, amendments: Array, sizes: Array, rows: Sample
) -> tuple[Array, float]:
    """The factors from the centroids to the class means of new rows, and the spread about those.

    If the true means scatter about the origin, the best guess at that of a class of n rows is its
    centroid times ``n / (n + κ)``. One κ serves all classes, even those that cannot be held out. It
    is set so that the held-out rows get as far along their own centroids as they really do.
    """
    shares, own = rows.weights / rows.weights.sum(), centroids[rows.codes]
    squares = shares * np.sum(own**2, axis=1)
    reach = shares @ (np.sum(embedded * own, axis=1) + amendments) / squares.sum()
    # A direction counts as far as the centroids differ in it, since only so far does it decide.
    variance = np.average(shares @ (embedded - reach * own) ** 2, weights=shares @ own**2)
    variance = max(variance, _MIN_VARIANCE * squares.sum() * reach**2) or 1.0
    # Few rows can speak against the model by chance. It then stays, with little confidence.
    reach = max(reach, np.sqrt(variance / squares.sum() / rows.effective_size))

    def factors(log_kappa: float) -> Array:
        return sizes / (sizes + sizes.max() * np.exp(log_kappa))

    def excess(log_kappa: float) -> float:
        return squares @ (factors(log_kappa)[rows.codes] - reach)

    if not excess(-_MAX_LOG) > 0 > excess(_MAX_LOG):  # The centroids are not too long.
        return np.full(len(sizes), reach), np.sqrt(variance)
    return factors(brentq(excess, -_MAX_LOG, _MAX_LOG)), np.sqrt(variance)


def _fit_logistic(
    rule: Array, features: Array, scores: Array, rows: Sample, counts: Array
) -> Array:
    """The most probable weights ``sharpness · rule + correction``, in the shape of `rule`.

    That is (n_classes, n_directions + 1), and `features` has a column of that height for each row.
    `scores` are the rule's for those rows. The parameters are the logarithm of the sharpness and
    then the correction, each in a unit that gives it a standard normal prior.
    """
    evidence = rows.weights * rows.effective_size / rows.weights.sum()
    with np.errstate(divide="ignore"):
        log_priors = np.log(counts)[:, None]
    # By Laplace's rule of succession, imagine two more rows whose best class has the typical lead
    # over a middling one, and is wrong for one of them. A few right rows then make no certainty.
    middling = np.quantile(scores, 0.5, axis=0, method="lower")
    lead = _median(scores.max(axis=0) - middling, rows.weights)
    correction = _Correction(rule, rows)

    def objective(parameters: Array) -> tuple[float, Array]:
        sharpness = np.exp(parameters[0])
        logits = sharpness * scores + log_priors
        logits[correction.classes] += correction(parameters[1:]) @ features
        loss, errors = _log_loss(logits, rows.codes, evidence)
        imagined = sharpness * lead
        loss += np.logaddexp(0, imagined) + np.logaddexp(0, -imagined)
        by_sharpness = sharpness * np.vdot(errors, scores) + imagined * np.tanh(imagined / 2)
        by_correction = correction.adjoint(errors[correction.classes] @ features.T)
        gradient = np.append(by_sharpness, by_correction)
        return loss + parameters @ parameters / 2, gradient + parameters

    # The imagined error would dwarf all else at a huge lead, so the search starts below one.
    start = np.zeros(1 + len(correction.classes) * rule.shape[1])
    start[0] = -np.log(max(lead / _SURE_LEAD, 1))
    # L-BFGS is several times quicker on parameters of about equal curvature.
    probabilities = softmax(np.exp(start[0]) * scores + log_priors, axis=0)
    variances = (evidence * probabilities * (1 - probabilities))[correction.classes]
    curvatures = variances @ features.T**2 * correction.units**2
    scales = 1 / np.sqrt(1 + np.append(rows.effective_size / 4, curvatures))

    def scaled(steps: Array) -> tuple[float, Array]:
        loss, gradient = objective(scales * steps)
        return loss, scales * gradient

    bounds = Bounds(-_MAX_LOG / scales, _MAX_LOG / scales)
    found = scales * minimize(scaled, start / scales, jac=True, bounds=bounds, options=_PRECISION).x
    weights = np.exp(found[0]) * rule
    weights[correction.classes] += correction(found[1:])
    return weights


class _Correction:
    """The linear map from parameters of unit variance to a correction of the rule's weights.

    A class without held-out rows would be learnt never to occur, so only the others are corrected.
    Nor may the correction lie along the rule, which it could then turn round.
    """

    def __init__(self, rule: Array, rows: Sample) -> None:
        n_classes, n_directions = rule[:, :-1].shape
        has_enough = rows.effective_size >= _MIN_ROWS_A_CLASS * n_classes
        self.classes = np.flatnonzero(has_enough * rows.counts(n_classes))
        along = rule - rule.mean(axis=0)
        along[:, -1] = 0
        signal = np.mean(np.sum(along**2, axis=1))
        variance = _CORRECTION_VARIANCE * signal / (signal + _WEAK_SIGNAL)
        self.units = np.sqrt(variance / np.append(np.full(n_directions, n_directions), 1))
        self._along = along[self.classes].ravel() / (np.linalg.norm(along[self.classes]) or 1)

    def __call__(self, parameters: Array) -> Array:
        return self.units * self._across(parameters).reshape(-1, len(self.units))

    def adjoint(self, by_weight: Array) -> Array:
        return self._across(np.ravel(self.units * by_weight))

    def _across(self, vector: Array) -> Array:
        return vector - self._along * (self._along @ vector)


def _log_loss(logits: Array, codes: Array, weights: Array) -> tuple[float, Array]:
    """The weighted sum, and its gradient in place of `logits`, of shape (n_classes, n_rows)."""
    is_true = codes, np.arange(len(codes))
    logits -= logits.max(axis=0)
    true_logits = logits[is_true]
    gradient = np.exp(logits, out=logits)
    totals = gradient.sum(axis=0)
    gradient *= weights / totals
    gradient[is_true] -= weights
    return weights @ (np.log(totals) - true_logits), gradient


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[np.searchsorted(shares, 0.5 - 1e-9)]])  # Rounding breaks no tie.
