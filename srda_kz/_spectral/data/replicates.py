"""Rows that repeat each other, though the user gave no groups.

A row that is left out while its copy stays is predicted all too well, and best with no penalty.
Exact copies, as after a bootstrap, are therefore merged into one weighted row. Near copies only
get a warning, since a class made of tight clusters looks the same, and must not be split by them.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from srda_kz._common import Array, Data
from srda_kz._matrices import as_matrix, check_finite, chunks, is_local
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.sample import take_sample

_INSPECTED_ROWS = 500  # Enough to see what kind of data these are, in a few milliseconds.
_MIN_ROWS_TO_JUDGE = 8  # With fewer, even a discrete column may tell all rows apart.
_FULLEST_COLUMNS = 16  # The columns whose values are counted, to tell measured from discrete data.
# Near copies are plain to see if all other rows are at least this many times as far apart.
_MIN_GAP = 2.0
# The merges on each side of that gap. Among the few shortest distances, such gaps arise by chance.
_MIN_MERGES = 10
_MIN_GROUPS_A_CLASS = 3  # With fewer, the groups are more likely to be subclasses.
_MAX_CLUSTERED_ROWS = 4000  # At once, which takes 128 MB of distances.


def merge_copies(X: Data, labels: Labels) -> Labels:
    """Give the first of equal rows of a class the weight of them all, and the others none.

    The result is `labels` itself if there is nothing to merge. In discrete data, rows are equal by
    chance, and new rows will be too; those are no copies. Rows on a cluster are not compared.
    """
    if labels.knows_groups or not is_local(X):
        return labels
    blend = np.random.default_rng(0).normal(size=X.shape[1])
    # Unlike BLAS, these give equal rows exactly equal sums.
    with np.errstate(invalid="ignore", over="ignore"):
        sums = X @ blend if sp.issparse(X) else np.einsum("ij,j->i", X, blend, casting="same_kind")
    if not np.isfinite(sums).all():
        check_finite(X, "X")
    present = labels.present
    keys = (sums + 1j * labels.codes)[present]
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    if len(firsts) == len(present):
        return labels
    if not _is_measured(X[present[firsts[:_INSPECTED_ROWS]]], len(firsts)):
        return labels
    # A huge column, such as a date in nanoseconds, gives equal sums to rows that differ elsewhere.
    is_tied = np.bincount(copies)[copies] > 1
    hashes = np.zeros(len(present), np.int64)
    hashes[is_tied] = [hash(_row_bytes(X, row)) for row in present[is_tied]]
    keys = np.column_stack([copies, hashes])
    _, firsts, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if len(firsts) == len(present):
        return labels
    distinct = present[firsts]
    weights = np.zeros(len(labels.codes))
    weights[distinct] = np.bincount(copies.ravel(), labels.weights_of(present))
    return replace(labels, weights=weights, n_rows=len(distinct))


def _row_bytes(X: Data, row: int) -> bytes:
    """The places and values of a row's nonzero entries. Sparse X must be in canonical CSR form.

    Zeros are left out since they may be stored or not, and may have either sign.
    """
    if sp.issparse(X):
        stored = slice(X.indptr[row], X.indptr[row + 1])
        columns, values = X.indices[stored], X.data[stored]
    else:
        columns, values = np.arange(X.shape[1]), X[row]
    is_nonzero = values != 0
    return columns[is_nonzero].tobytes() + values[is_nonzero].tobytes()


def warn_of_near_copies(X: Data, labels: Labels) -> None:
    """Look at some of the rows, class by class, and warn if they plainly come in replicates."""
    if labels.knows_groups or not is_local(labels.codes):
        return
    present = labels.present
    rows = np.sort(present[np.argsort(labels.codes[present], kind="stable")[:_INSPECTED_ROWS]])
    sample = take_sample(X, labels, rows)
    if near_copies(sample.X, sample.codes) is not None:
        warnings.warn(
            "Many rows are near copies of others in their class, as replicate measurements are. "
            "Held out one by one, they make the penalty too weak and the probabilities too sure. "
            "Pass groups to fit, with one value for each specimen; if the rows are independent, "
            "pass groups=np.arange(len(y)).",
            UserWarning,
            stacklevel=2,
        )


def near_copies(X: Data, codes: Array) -> Array | None:
    """A group number for each row, if the rows of the classes fall into tight groups; else None.

    Each class is clustered by complete linkage, with every column scaled to the range 1. The groups
    are the clusters below the widest gap in the heights at which clusters merge.
    """
    parts = list(_rows_by_class(codes))
    if len(codes) - len(parts) < 2 * _MIN_MERGES:
        return None
    ranges = _dense(X.max(axis=0)).ravel().astype(float) - _dense(X.min(axis=0)).ravel()
    scales = np.divide(1, ranges, out=np.zeros(len(ranges)), where=ranges > 0)
    trees = [_cluster(X[rows], scales) for rows in parts]
    heights = np.sort(np.concatenate([tree[:, 2] for tree in trees]))

    # At least `_MIN_MERGES` merges must lie below the gap, and `n_above` above it.
    n_above = max(_MIN_MERGES, (_MIN_GROUPS_A_CLASS - 1) * len(parts))
    heights = heights[_MIN_MERGES - 1 : len(heights) - n_above + 1]
    if len(heights) < 2 or not heights[-1]:
        return None
    # Distances come from inner products, so those below this level are rounding error.
    heights = np.maximum(heights, 1e-6 * heights[-1])
    gaps = heights[1:] / heights[:-1]
    widest = gaps.argmax()
    if gaps[widest] < _MIN_GAP:
        return None

    groups, cut = np.empty(len(codes), int), np.sqrt(heights[widest] * heights[widest + 1])
    for rows, tree in zip(parts, trees, strict=True):
        clusters = fcluster(tree, cut, "distance") - 1 if len(tree) else 0
        groups[rows] = rows[clusters]  # No other part has these numbers.
    _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
    # A few stray duplicates are no replicates, and change no estimate.
    is_widespread = len(firsts) <= 0.9 * len(codes)
    return (
        groups if is_widespread and _is_measured(X[firsts[:_INSPECTED_ROWS]], len(firsts)) else None
    )


def _rows_by_class(codes: Array) -> Iterator[Array]:
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        yield from (rows[part] for part in chunks(len(rows), _MAX_CLUSTERED_ROWS))


def _cluster(X: Data, scales: Array) -> Array:
    """SciPy's linkage matrix, of shape (n_rows − 1, 4), whose third column holds the heights."""
    if X.shape[0] < 2:
        return np.empty((0, 4))
    if sp.issparse(X):
        products = as_matrix(sp.csr_array(X.multiply(scales)), float, threads=1).H.gram()
    else:
        scaled = (X - X.mean(axis=0)) * scales
        products = scaled @ scaled.T
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    return linkage(squareform(distances, checks=False), "complete")


def _is_measured(X: Data, n_distinct: int) -> bool:
    """Whether rows like the distinct rows X are unlikely to be equal by chance.

    That is so if some column tells most of them apart, or if there are far more columns than rows.
    """
    n_rows, n_features = X.shape
    fullest = np.argsort(np.ravel((X != 0).sum(axis=0)))[-_FULLEST_COLUMNS:]
    n_values = max(len(np.unique(column)) for column in _dense(X[:, fullest].T))
    return n_rows >= _MIN_ROWS_TO_JUDGE and (n_values > n_rows / 2 or n_features > 2 * n_distinct)


def _dense(X: Data) -> Array:
    return X.toarray() if sp.issparse(X) else np.asarray(X)
