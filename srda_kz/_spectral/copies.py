"""Rows that are copies of each other, as after a bootstrap or oversampling.

A row that is left out while its copy stays is predicted all too well, and best with no penalty.
So copies leave together, which also makes a repeated row the same as a weighted one.
"""

import numpy as np
import scipy.sparse as sp

from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data

_LEAST_VALUES, _SAMPLE = 8, 500  # Rows.


def count_copies(data: TrainingSet) -> Array | float:
    """The weight of each row and its copies, over its own."""
    assert data.labels is not None
    weights = data.weights
    groups = group_copies(data.X, data.labels.codes, weights > 0)
    if groups is None:
        return 1.0
    return np.bincount(groups, weights)[groups] / np.where(weights > 0, weights, np.inf)


def count_distinct(data: TrainingSet) -> int:
    """The rows with some weight, where copies count as one."""
    if not data.matrix.has_rows:
        return data.n_rows
    return round(np.sum((data.weights > 0) / np.maximum(count_copies(data), 1)))


def group_copies(X: Data, codes: Array, present: Array) -> Array | None:
    """A number for each row that its copies share, or None if no `present` row has any.

    In discrete data, rows are equal by chance, and new rows will be too. Those are no copies.
    """
    blend = np.random.default_rng(0).normal(size=X.shape[1])
    # Unlike BLAS, these give equal rows exactly equal sums.
    sums = X @ blend if sp.issparse(X) else np.einsum("ij,j->i", X, blend, casting="same_kind")
    _, groups = np.unique(sums + 1j * codes, return_inverse=True)
    distinct = np.flatnonzero(present)[np.unique(groups[present], return_index=True)[1]]
    if len(distinct) == present.sum() or not _is_measured(X[distinct[:_SAMPLE]], len(distinct)):
        return None
    return groups


def _is_measured(X: Data, n_rows: int) -> bool:
    """Whether one of the fullest columns tells most rows apart, or there are more columns than
    rows. Either makes equal rows too unlikely for chance."""
    m, n = X.shape
    fullest = X[:, np.argsort(np.ravel((X != 0).sum(axis=0)))[-16:]]
    columns = fullest.T.toarray() if sp.issparse(X) else fullest.T
    n_values = max(len(np.unique(column)) for column in columns)
    return m >= _LEAST_VALUES and (n_values > m / 2 or n > 2 * n_rows)
