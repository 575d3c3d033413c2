"""Which rows are held out together, and in which folds.

A held-out row has to be like a new one. So the replicates of a specimen go out together, and so do
the copies that a bootstrap or a second paste makes: a row whose copy stays is predicted all too
well. But some rows are common by nature, as in a frequency table, and new rows will equal them too.
Of those, one observation goes out at a time.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from srda_kz._common import Array, Data, as_dense, warn
from srda_kz._lda.labels import Labels, Sample, check_groups
from srda_kz._matrices import check_finite, is_local

N_FOLDS = 5
# Folds are held out until they are worth this many rows, which fixes an error rate to within 0.02.
_ENOUGH_ROWS = 800
_MAX_SCORED_ROWS = 2500  # In one fold. More would cost time and change no choice.

INSPECTED_ROWS = 500  # Enough to see what kind of data these are, in a few milliseconds.
_MIN_ROWS_TO_JUDGE = 8  # With fewer, even a discrete column may tell all rows apart.
_FULLEST_COLUMNS = 16  # The columns whose values are counted, to tell measured from discrete data.


class Fold(NamedTuple):
    """The rows that a fit is given, and those that it predicts."""

    train: Sample
    test: Sample


def observations(
    X: Data, labels: Labels, groups: ArrayLike | None, compares: bool = True, warns: bool = True
) -> Sample:
    """The rows that have weight, as they are to be held out.

    The user's groups are trusted. Without any, the rows are compared for copies, unless `compares`
    is false or they are on a cluster.
    """
    rows = labels.every_row()
    if groups is not None:
        rows = rows._replace(groups=check_groups(groups, rows.n_rows))
        return _with_lone_classes_split(rows.take(rows.weights > 0), warns)
    rows = rows.take(rows.weights > 0)
    if not (compares and is_local(X)):
        return rows
    return _with_copies_merged(X, rows, labels.sample_weights(rows))


def has_peer(rows: Sample) -> Array:
    """For each row, whether its class is still known when the row is held out."""
    least = np.full(rows.codes.max() + 1, rows.groups.max())
    greatest = np.zeros_like(least)
    np.minimum.at(least, rows.codes, rows.groups)
    np.maximum.at(greatest, rows.codes, rows.groups)
    return (least < greatest)[rows.codes] | (rows.repeats > 1)


def in_pure_group(rows: Sample) -> Array:
    """For each row, whether its group holds a single class.

    If most do, the groups are specimens. Otherwise they are sites, subjects or batches.
    """
    return ~has_peer(rows._replace(codes=rows.groups, groups=rows.codes))  # With the roles swapped.


def members_by_size(groups: Array) -> list[Array]:
    """For each size that occurs, the places in the groups of that size: (n_groups, size)."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)[groups[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def fold_numbers(groups: Array, codes: Array, n_folds: int, keys: Array) -> Array:
    """Each row's fold. Whole groups are dealt in turn, by the class and key of their first row."""
    _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
    dealt = np.empty(len(firsts), int)
    dealt[np.lexsort([keys[firsts], codes[firsts]])] = np.arange(len(firsts)) % n_folds
    return dealt[places]


def deal_folds(rows: Sample, n_folds: int, keys: Array) -> Iterator[Fold]:
    """Stratified folds of whole groups, by `fold_numbers`.

    A row is tested only if its class, and some other class, remain for the fit.
    """
    rows, origins = in_pieces(rows, n_folds)
    numbers = fold_numbers(rows.groups, rows.codes, n_folds, keys[origins])
    for is_out in (numbers == number for number in range(n_folds)):
        known = np.unique(rows.codes[~is_out])
        is_tested = is_out & np.isin(rows.codes, known)
        if len(known) > 1 and is_tested.any():
            yield Fold(rows.take(~is_out), rows.take(is_tested))


def validation_folds(rows: Sample) -> list[Fold]:
    """As few folds as make a reliable estimate, the same at each call."""
    worth = min(len(np.unique(rows.groups)), rows.effective_size)
    n_folds = max(N_FOLDS, int(worth) // _MAX_SCORED_ROWS)
    folds = deal_folds(rows, n_folds, np.random.default_rng(0).random(rows.n_rows))
    wanted = islice(folds, math.ceil(_ENOUGH_ROWS * n_folds / worth))
    return [Fold(train, thinned(test, _MAX_SCORED_ROWS)) for train, test in wanted]


def thinned(rows: Sample, size: int, counts: Array | None = None) -> Sample:
    """A sample by `draw_by_class`, in which each class has the weight that it had, or its count."""
    counts = np.bincount(rows.codes, rows.weights) if counts is None else counts
    keys = np.random.default_rng(1).random(rows.n_rows)
    drawn = rows.take(draw_by_class(rows.codes, size, keys))
    growth = counts[drawn.codes] / drawn.counts(len(counts))[drawn.codes]
    return drawn._replace(weights=growth * drawn.weights)


def in_pieces(rows: Sample, most: int = N_FOLDS) -> tuple[Sample, Array]:
    """Cut each row of several observations into up to `most`, for methods that take whole rows.

    The second result is the place in `rows` that each piece came from.
    """
    n_pieces = np.minimum(rows.repeats, most).astype(int)
    origins = np.repeat(np.arange(rows.n_rows), n_pieces)
    if len(origins) == rows.n_rows:
        return rows, origins
    pieces, shares = rows.take(origins), 1 / n_pieces[origins]
    weights, repeats = shares * pieces.weights, shares * pieces.repeats
    return Sample(pieces.rows, pieces.codes, weights, np.arange(len(origins)), repeats), origins


def draw_by_class(codes: Array, size: int, keys: Array) -> Array:
    """The places of at most `size` rows, or of one a class. Small classes are taken whole.

    The others share the rest of the room equally, and give their rows of least key.
    """
    order, sizes = np.lexsort([keys, codes]), np.bincount(codes)
    place_in_class = np.empty(len(codes), int)
    place_in_class[order] = np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    quota = np.searchsorted(np.cumsum(np.bincount(place_in_class)), size, "right")
    return np.flatnonzero(place_in_class < max(quota, 1))


def is_measured(X: Data, distinct: Array) -> bool:
    """Whether rows like these distinct ones of X are unlikely to be equal by chance.

    That is so if some column tells most of them apart, or if there are far more columns than rows.
    """
    X = X[distinct[:INSPECTED_ROWS]]
    n_rows, n_features = X.shape
    fullest = X[:, np.argsort(np.ravel((X != 0).sum(axis=0)))[-_FULLEST_COLUMNS:]].T
    n_values = max(map(len, map(np.unique, as_dense(fullest))))
    is_wide = n_features > 2 * len(distinct)
    return n_rows >= _MIN_ROWS_TO_JUDGE and (n_values > n_rows / 2 or is_wide)


def _with_lone_classes_split(rows: Sample, warns: bool) -> Sample:
    """Hold out row by row the classes that lie in one group, or they would have no say.

    The replicates of a class's only specimen stay together, unless too few classes have more.
    """
    is_lone = ~has_peer(rows)
    has_too_few = len(np.unique(rows.codes[~is_lone])) < 2
    if has_too_few and warns and len(np.unique(rows.groups)) < rows.n_rows:
        warn(
            "groups is ignored, since fewer than two classes have rows in more than one group. "
            "Rows are held out one by one, so the probabilities may be too sure for new groups."
        )
    if has_too_few:
        return rows._replace(groups=rows.rows)
    if in_pure_group(rows).mean() > 0.5:
        return rows
    return rows._replace(groups=np.where(is_lone, rows.groups.max() + 1 + rows.rows, rows.groups))


def _with_copies_merged(X: Data, rows: Sample, sample_weights: Array) -> Sample:
    """Give the first of a row's copies the weight of all, and count the repeats of common rows.

    A whole-number weight means what so many equal rows would.
    """
    whole_numbers = np.maximum(sample_weights.round(), 1)
    are_counts = np.allclose(sample_weights, whole_numbers, rtol=1e-9, atol=0)
    repeats = whole_numbers if are_counts else rows.repeats
    _, firsts, kinds = np.unique(row_keys(X, rows.rows), return_index=True, return_inverse=True)
    times_seen = np.bincount(kinds, repeats)
    if times_seen.max() == 1:
        return rows

    # A row is common by nature if the data are discrete, if it occurs in several classes, or if it
    # is √n times as frequent as the average row, which no resampling brings about.
    is_common = ~in_pure_group(rows._replace(groups=kinds))
    is_common |= times_seen[kinds] > np.sqrt(len(firsts)) * times_seen.mean()
    is_common |= not is_measured(X, rows.rows[np.sort(firsts)])
    stands_for = np.where(is_common, np.arange(rows.n_rows), firsts[kinds])
    weights = np.bincount(stands_for, rows.weights, rows.n_rows)
    merged = rows._replace(weights=weights, repeats=np.where(is_common, repeats, 1))
    return merged.take(weights > 0)


def row_keys(X: Data, rows: Array) -> Array:
    """A number for each of these rows, which is the same for equal ones alone."""
    blend = np.random.default_rng(0).normal(size=X.shape[1])
    # Unlike BLAS, these give equal rows exactly equal sums.
    with np.errstate(invalid="ignore", over="ignore"):
        sums = X @ blend if sp.issparse(X) else np.einsum("ij,j->i", X, blend, casting="same_kind")
    if not np.isfinite(sums).all():
        check_finite(X, "X")
    _, keys, sizes = np.unique(sums[rows], return_inverse=True, return_counts=True)
    # A huge column, such as a date in nanoseconds, gives equal sums to rows that differ elsewhere.
    is_tied = sizes[keys] > 1
    keys[is_tied] = [hash(_row_bytes(X, row)) for row in rows[is_tied]]
    return keys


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
