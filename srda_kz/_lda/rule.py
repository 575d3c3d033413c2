"""From class statistics and regression weights to the directions and the rule of LDA.

No row is read here, and it does not matter which solver found the weights.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array, cached_property
from srda_kz._matrices.base import subtract_outer
from srda_kz._matrices.machine import blas_for_syrk
from srda_kz._solvers.linalg import ROUNDING, whitening

# The least share of a direction's scatter that is taken to lie within the classes. Classes that
# collapse to points would otherwise be infinitely far apart, or as far as rounding has it.
_MIN_WITHIN_SHARE = 1e-10


@dataclass(frozen=True)
class ClassStatistics:
    """All that LDA needs to know of the classes.

    Attributes
    ----------
    counts : array of shape (n_classes,)
        The weight of each class.
    mean : array of shape (n_features,)
        The weighted mean of all rows.
    sums : array of shape (n_classes, n_features)
        The sum of ``wᵢ (xᵢ − mean)`` over each class.
    """

    counts: Array
    mean: Array
    sums: Array

    @property
    def offsets(self) -> Array:
        """The class means less `mean`; zero for a class without samples."""
        return self.sums / np.where(self.counts > 0, self.counts, 1)[:, None]


@dataclass(frozen=True)
class Responses:
    """An orthonormal basis Ȳ of the centred class indicators. Row i is ``table[class of i]``.

    Attributes
    ----------
    table : array of shape (n_classes, n_responses)
    rhs : array of shape (n_features, n_responses)
        ``Xᵀ Ȳ`` for centred and weighted X. The between-class scatter is ``rhs rhsᵀ``.
    """

    table: Array
    rhs: Array

    @classmethod
    def of(cls, statistics: ClassStatistics) -> "Responses":
        """Make ``min(n_classes − 1, n_features)`` responses.

        With more classes than features, no matrix of classes × classes is ever formed.
        """
        present = statistics.counts > 0
        roots = np.sqrt(statistics.counts[present])[:, None]
        # A Householder reflection that takes √counts to the first axis. Its other columns are an
        # orthonormal basis Q of the complement.
        normal = roots / la.norm(roots)
        normal[0] += 1

        def reflect(M: Array) -> Array:
            """In place."""
            subtract_outer(M, normal[:, 0], normal[:, 0] @ M / normal[0])
            return M

        between = reflect(np.divide(statistics.sums[present], roots, order="C"))[1:]
        if len(between) > between.shape[1]:
            # Only n_features combinations of the responses are correlated with the features.
            basis, between = la.qr(between, mode="economic", check_finite=False)
        else:
            basis = np.eye(len(between))
        table = np.zeros((len(present), len(between)))
        padded = np.zeros((len(roots), len(between)))
        padded[1:] = basis
        table[present] = reflect(padded) / roots
        return cls(table, between.T)


def response_table(counts: Array) -> Array:
    """All n_classes − 1 responses of each class, where no features narrow them down."""
    k = len(counts)
    return Responses.of(ClassStatistics(counts, np.zeros(k), np.zeros((k, k)))).table


class Rotation(NamedTuple):
    """The directions of LDA, in terms of the weights W.

    Attributes
    ----------
    matrix : array of shape (n_responses, n_directions)
        The directions are ``W @ matrix``, best first, with unit variance within the classes.
    ratios : array of shape (n_directions,)
        Each one's scatter between the classes over that within them.
    """

    matrix: Array
    ratios: Array


@dataclass(frozen=True)
class Regression:
    """The responses, regressed on the features. The fitted responses are ``(x − mean) W``.

    Attributes
    ----------
    W : array of shape (n_features, n_responses)
    alpha : float, or array of shape (n_features,)
    total : array of shape (n_responses, n_responses)
        ``Wᵀ(S_t + diag α) W``, the scatter of the fitted responses with the penalty.
    covariance_factor : float
        The classifier's covariance is this times ``(S_w + diag α) / Σw``. It is 1 but for
        `shrinkage`, where it is the share of S_w that remains.
    """

    statistics: ClassStatistics
    responses: Responses
    W: Array
    alpha: float | Array
    total: Array
    covariance_factor: float = 1.0

    @cached_property
    def centroids(self) -> Array:
        """The class means of the fitted responses, of shape (n_classes, n_responses)."""
        return self.statistics.offsets @ self.W

    @property
    def slope(self) -> float:
        """How far the fitted responses get along the true ones: 1 for an exact fit, or for none."""
        return float(np.vdot(self.W, self.responses.rhs)) / self.W.shape[1] or 1.0

    @cached_property
    def rotation(self) -> Rotation:
        """Solve the generalised eigenproblem of LDA in the span of W, however inexact W is."""
        # Class means that span fewer dimensions than there are responses leave W rank-deficient.
        white = whitening((self.total + self.total.T) / 2)
        between_root = self.responses.rhs.T @ self.W @ white
        with blas_for_syrk(between_root.shape[1]):
            shares, axes = np.linalg.eigh(between_root.T @ between_root)

        # Each direction now has the total scatter 1, which splits into these two shares.
        between, directions = shares[::-1].clip(0, 1), white @ axes[:, ::-1]
        within = 1 - between
        if np.any(within < _MIN_WITHIN_SHARE):
            # Alpha alone accounts for this much of it, which is reason to trust a smaller share.
            from_alpha = self.penalties(directions)
            least = np.where(from_alpha > ROUNDING, from_alpha, _MIN_WITHIN_SHARE)
            within = np.maximum(within, least)
        variances = self.covariance_factor * within / self.statistics.counts.sum()
        return Rotation(directions / np.sqrt(variances), between / within)

    def penalties(self, blends: Array) -> Array:
        """The part of the total scatter that alpha accounts for, along each of ``W @ blends``."""
        return np.sum(self.alpha * (self.W @ blends).T ** 2, axis=1)

    def blends_from(self, table: Array) -> Array:
        """The projection from the responses of another table to those of this regression."""
        return (table.T * self.statistics.counts) @ self.responses.table

    def weights_for(self, table: Array) -> Array:
        """W, restated to predict the responses of another table, such as that of all folds."""
        return self.W @ self.blends_from(table).T

    def without_empty_classes(self) -> Self:
        own, is_kept = self.statistics, self.statistics.counts > 0
        if is_kept.all():
            return self
        statistics = ClassStatistics(own.counts[is_kept], own.mean, own.sums[is_kept])
        responses = Responses(self.responses.table[is_kept], self.responses.rhs)
        return replace(self, statistics=statistics, responses=responses)


class Rule(NamedTuple):
    """Log-likelihoods of the classes, ``fitted responses @ coef.T + offsets``, up to a constant.

    `coef` has the shape (n_classes, n_responses), and `offsets` the shape (n_classes,).
    """

    coef: Array
    offsets: Array


def gaussian_rule(regression: Regression) -> Rule:
    """The rule for classes that lie about their centroids with unit variance in the embedding."""
    rotation = regression.rotation.matrix
    centres = regression.centroids @ rotation
    return Rule(centres @ rotation.T, -np.sum(centres**2, axis=1) / 2)


def fitted_attributes(
    regression: Regression, rule: Rule, priors: Array | None, n_components: int | None
) -> dict[str, Any]:
    """The embedding and the classifier in terms of the features, by the names of scikit-learn."""
    statistics, (rotation, ratios) = regression.statistics, regression.rotation
    counts, scalings = statistics.counts, regression.W @ rotation
    # A direction has no sign of its own. Give it the one in which the weighted centroids are
    # skewed to the right, which no order or naming of the classes can change.
    scalings *= np.where(_skew(regression.centroids @ rotation, scalings, counts) < 0, -1, 1)
    if n_unspanned := min(len(counts) - 1, len(scalings)) - len(ratios):
        scalings = np.pad(scalings, [(0, 0), (0, n_unspanned)])
        ratios = np.pad(ratios, (0, n_unspanned))

    priors = counts / counts.sum() if priors is None else priors
    return {
        "priors_": priors,
        "means_": statistics.mean + statistics.offsets,
        "xbar_": statistics.mean,
        "scalings_": scalings,
        "explained_variance_ratio_": (ratios / (ratios.sum() or 1))[:n_components],
        **linear_rule(rule, regression.W, statistics.mean, np.where(counts > 0, priors, 0)),
    }


def linear_rule(rule: Rule, W: Array, mean: Array, priors: Array) -> dict[str, Array]:
    """`coef_` and `intercept_`. Two classes get one row, the log-odds of the second."""
    with np.errstate(divide="ignore"):
        coef, at_mean = rule.coef @ W.T, rule.offsets + np.log(priors)
    if len(coef) == 2:
        coef, at_mean = np.diff(coef, axis=0), np.diff(at_mean)
    return {"coef_": coef, "intercept_": at_mean - coef @ mean}


def _skew(centroids: Array, scalings: Array, counts: Array) -> Array:
    """The third moment of the centroids; where they are symmetric, the largest weight."""
    cubes = centroids * centroids * centroids
    skew = counts @ cubes
    symmetric = np.flatnonzero(np.abs(skew) <= 1e-6 * (counts @ np.abs(cubes)))
    skew[symmetric] = scalings[np.abs(scalings[:, symmetric]).argmax(axis=0), symmetric]
    return skew
