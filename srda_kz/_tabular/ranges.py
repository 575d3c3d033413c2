"""New rows that lie far outside the training range, as those in another unit do.

A linear rule extrapolates without limit, and is then sure of whatever it predicts.
"""

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._files.messages import listing

# A value is far if it lies more than the range's own width beyond it. Skewed columns have such
# values now and then, so a column is named only if most rows are far, or one is this many widths.
_WIDTHS_OF_AN_OUTLIER = 10
_LEAST_UNIT_FACTOR = 10  # Between two metric units.


def training_range(X: Data) -> Array | None:
    """Each feature's least and greatest value, of shape (2, n_features); None for sparse X."""
    if sp.issparse(X):
        return None
    return np.array([np.fmin.reduce(X), np.fmax.reduce(X)], float)


class RangeCheck:
    """Counts the far values in any number of batches of rows."""

    def __init__(self, ranges: Array | None, feature_names: list[str]) -> None:
        self._ranges, self._names = ranges, feature_names
        self._n_rows = 0
        self._n_far = np.zeros(len(feature_names), int)
        self._has_outlier = np.zeros(len(feature_names), bool)
        self._example = np.zeros(len(feature_names))

    def add(self, X: Data) -> None:
        if self._ranges is None:
            return
        X = X.toarray() if sp.issparse(X) else X
        low, high = self._ranges
        # A column that was constant has no weight, so its new values do not matter.
        width = np.where(high > low, high - low, np.inf)
        widths_beyond = np.maximum(X - high, low - X) / width
        # A larger unit moves positive values towards zero, which only a ratio shows.
        ratio = np.divide(high, low, out=np.ones_like(low), where=low > 0)
        least = np.where(ratio > 1, low / np.minimum(ratio, _LEAST_UNIT_FACTOR), 0)
        is_far = (widths_beyond > 1) | ((X > 0) & (least > X))
        for j in np.flatnonzero(is_far.any(axis=0) & (self._n_far == 0)):
            self._example[j] = X[is_far[:, j].argmax(), j]
        self._n_rows += len(X)
        self._n_far += is_far.sum(axis=0)
        self._has_outlier |= (widths_beyond > _WIDTHS_OF_AN_OUTLIER).any(axis=0)

    @property
    def notes(self) -> list[str]:
        named = np.flatnonzero(self._has_outlier | (2 * self._n_far > self._n_rows))
        if self._ranges is None or not len(named):
            return []
        low, high = self._ranges
        accounts = (
            f"{self._names[j]!r} in {self._n_far[j]} of {self._n_rows} rows "
            f"({self._example[j]:g}, against {low[j]:g} to {high[j]:g})"
            for j in named[np.argsort(-self._n_far[named], kind="stable")]
        )
        return [
            f"Values lie far outside the training range: {listing(accounts, 5)}. Check the units; "
            "the results for those rows cannot be trusted."
        ]
