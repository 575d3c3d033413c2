"""The fitted attributes of LDA, assembled from class statistics and regression weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._matrices.storage import affine
from srda_kz._solvers import Solution
from srda_kz._spectral.data.responses import ClassStatistics, Responses, change_of_responses
from srda_kz._spectral.rotation import Rotation, rotate

ATTRIBUTES = (
    *("classes_", "priors_", "means_", "xbar_", "scalings_", "explained_variance_ratio_"),
    *("coef_", "intercept_", "alpha_", "n_iter_", "residual_", "solver_"),
)


@dataclass(frozen=True)
class Regression:
    """The responses of a training set, regressed on its features at one alpha.

    Attributes
    ----------
    alpha : float, or array of shape (n_features,)
        In the user's unit. `solution.alpha` is the one in the equations that were solved.
    covariance_factor : float
        The classifier's covariance is this times ``(S_w + diag α) / Σw``. It is 1 but for
        `shrinkage`, where it is the share of S_w that remains.
    has_factor_inside : bool
        Whether the equations had that factor in them already, each class's scatter with its own.
        The covariance is then their own matrix over Σw, with no further factor, and `alpha` and
        `covariance_factor` are means over the classes, for reporting.
    """

    classes: Array
    statistics: ClassStatistics
    responses: Responses
    alpha: float | Array
    solution: Solution
    covariance_factor: float = 1.0
    has_factor_inside: bool = False

    def rotation(self) -> Rotation:
        divisor = self.statistics.counts.sum() / (
            1 if self.has_factor_inside else self.covariance_factor
        )
        return rotate(self.solution, self.responses.rhs, divisor)

    def attributes(self, priors: Array | None, n_components: int | None) -> dict[str, object]:
        """The Gaussian classifier, by attribute name."""
        statistics, solution = self.statistics, self.solution
        counts, offsets = statistics.counts, statistics.offsets
        rotation = self.rotation()
        scalings = solution.x @ rotation.matrix
        centroids = offsets @ scalings
        # A direction has no sign of its own. Give it the one in which the weighted centroids
        # are skewed to the right, which no order or naming of the classes can change.
        signs = np.where(_skew(centroids, scalings, counts) < 0, -1, 1)
        scalings *= signs
        centroids *= signs

        priors = counts / counts.sum() if priors is None else priors
        with np.errstate(divide="ignore"):
            log_priors = np.log(np.where(counts > 0, priors, 0))
        coef, intercept = linear_rule(
            centroids @ scalings.T, log_priors - (centroids**2).sum(axis=1) / 2, statistics.mean
        )
        missing = min(len(counts) - 1, len(scalings)) - len(rotation.ratios)
        explained = np.concatenate([rotation.ratios, np.zeros(missing)])
        if missing:
            scalings = np.pad(scalings, [(0, 0), (0, missing)])
        return {
            "classes_": self.classes,
            "priors_": priors,
            "means_": statistics.mean + offsets,
            "xbar_": statistics.mean,
            "scalings_": scalings,
            "explained_variance_ratio_": (explained / (explained.sum() or 1))[:n_components],
            "coef_": coef,
            "intercept_": intercept,
            "alpha_": self.alpha,
            "n_iter_": solution.n_iter,
            "residual_": solution.residual,
            "solver_": solution.solver,
        }


@dataclass(frozen=True)
class Predictor:
    """A fold's regression, restated to predict the responses of the whole training set.

    Attributes
    ----------
    classes : array
        Those that the fold has seen.
    mean : array of shape (n_features,)
    weights : array of shape (n_features, n_responses)
    """

    classes: Array
    mean: Array
    weights: Array

    @classmethod
    def of(cls, fold: Regression, classes: Array, table: Array) -> Self:
        """`table` holds the responses of `classes` in the whole set."""
        wanted = table[np.searchsorted(classes, fold.classes)]
        change = change_of_responses(fold.responses.table, fold.statistics.counts, wanted)
        return cls(fold.classes, fold.statistics.mean, fold.solution.x @ change)

    def predict(self, X: Data) -> Array:
        """Without the intercept, as `HeldOut` wants them."""
        return affine(X, self.weights, -self.mean @ self.weights)


def linear_rule(coef: Array, at_mean: Array, mean: Array) -> tuple[Array, Array]:
    """`coef_` and `intercept_` for the scores ``coef (x − mean) + at_mean``.

    Two classes get one row, the log-odds of the second, as in scikit-learn.
    """
    if len(coef) == 2:
        coef, at_mean = np.diff(coef, axis=0), np.diff(at_mean)
    return coef, at_mean - coef @ mean


def _skew(centroids: Array, scalings: Array, counts: Array) -> Array:
    """The third moment of the centroids; where they are symmetric, the largest weight."""
    cubes = centroids * centroids * centroids
    skew = counts @ cubes
    symmetric = np.flatnonzero(np.abs(skew) <= 1e-6 * (counts @ np.abs(cubes)))
    skew[symmetric] = scalings[np.abs(scalings[:, symmetric]).argmax(axis=0), symmetric]
    return skew
