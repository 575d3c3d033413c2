"""A logistic head on out-of-fold embeddings.

On its own training rows an embedding separates the classes better than it will on new ones, so the
Gaussian rule is overconfident. Rows embedded by a model that never saw them show the real overlap.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.linear_model import LogisticRegression

from srda_kz._discriminant.model import Regression, linear_rule
from srda_kz._typing import Array

# The head's L2 penalty beside its mean log-loss, where the classes have unit variance. It is there
# to keep the weights finite when the classes do not overlap at all.
_PENALTY = 1e-4


@dataclass(frozen=True)
class Embedding:
    """``(x − mean) @ weights`` predicts the responses of the whole training set."""

    mean: Array
    weights: Array

    @classmethod
    def of(cls, fold: Regression, classes: Array, table: Array) -> Self:
        """Each fold has responses of its own. Express them in the common `table` of `classes`."""
        common = table[np.searchsorted(classes, fold.classes)]
        change = (fold.responses.table * fold.statistics.counts[:, None]).T @ common
        return cls(fold.statistics.mean, fold.solution.x @ change)


def calibrate(
    final: Embedding, embedded: Array, classes: Array, codes: Array, weights: Array, priors: Array
) -> tuple[Array, Array]:
    """Fit the head to `embedded` rows, and return `coef_` and `intercept_` for `final`."""
    counts = np.bincount(codes, weights, len(classes))
    if not counts.all():
        raise ValueError(
            f"No held-out row has class {classes[counts == 0].tolist()[0]!r}, so the model "
            "cannot be calibrated. Choose a cv that tests every class, or set calibrate=False."
        )
    shares = weights / weights.sum()
    whitening = _whitening(embedded, codes, shares)
    head = LogisticRegression(C=1 / _PENALTY, max_iter=2000, tol=1e-5)
    head.fit(embedded @ whitening, codes, sample_weight=shares)
    coef, at_mean = head.coef_, head.intercept_
    if len(counts) == 2:
        coef, at_mean = np.vstack([0 * coef, coef]), np.append(0, at_mean)
    with np.errstate(divide="ignore"):
        at_mean = at_mean + np.log(priors * counts.sum() / counts)
    return linear_rule(coef @ whitening.T @ final.weights.T, at_mean, final.mean)


def _whitening(embedded: Array, codes: Array, shares: Array) -> Array:
    """A matrix that gives the embedding unit variance within the classes."""
    centroids = np.zeros((codes.max() + 1, embedded.shape[1]))
    np.add.at(centroids, codes, shares[:, None] * embedded)
    centroids /= np.bincount(codes, shares)[:, None]
    spread, centred = embedded - centroids[codes], embedded - shares @ embedded
    # A little of the total variance keeps the head well conditioned if the classes collapse.
    variances, axes = np.linalg.eigh(
        spread.T @ (shares[:, None] * spread) + 1e-2 * centred.T @ (shares[:, None] * centred)
    )
    spanned = variances > 1e-12 * variances[-1]
    return axes * np.where(spanned, 1, 0) / np.sqrt(np.where(spanned, variances, 1))
