"""Signs that rows depend on each other, though the user gave no groups.

Such rows get a warning and no more. A class that is made of tight clusters looks much the same, and
must not be split by them.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.preprocessing import StandardScaler

from srda_kz._common import Array, Data, as_dense, warn
from srda_kz._lda.labels import Sample, check_groups
from srda_kz._matrices import as_matrix, chunks
from srda_kz._matrices.storage import take_rows
from srda_kz._solvers.linalg import Factor, nonzero_eigenpairs
from srda_kz._tuning.holding_out import INSPECTED_ROWS, draw_by_class, is_measured, row_keys

# Near copies are plain to see if all other rows are at least this many times as far apart.
_MIN_GAP = 2.0
# The merges on each side of that gap. Among the few shortest distances, such gaps arise by chance.
_MIN_MERGES = 10
_MIN_GROUPS_A_CLASS = 3  # With fewer, the groups are more likely to be subclasses.
_MAX_CLUSTERED_ROWS = 4000  # At once, which takes 128 MB of distances.
# Rows overlap if neighbours are this many times as near, in squared distance, as other rows of
# their class. Windows that share half their length are at 2.
_NEARER_NEIGHBOURS = 2.0
# Chance moves that ratio by about the root of 1 / n_rows, so it is judged on no fewer rows.
_MIN_NEIGHBOURS = 50
# A row that keeps this share of its squared length beside the others is clearly independent.
_CLEAR_PIVOT = 1e-6
# Groups are tight if no more than this share of random ones are as tight. The level is not stricter
# because replicates that are missed do more harm than a needless note.
_LEVEL, _SHUFFLES = 0.01, 999


def warn_of_replicates(X: Data, rows: Sample) -> None:
    """Look at some of the rows, class by class, and warn if they plainly depend on each other."""
    rows = rows.take(np.sort(np.argsort(rows.codes, kind="stable")[:INSPECTED_ROWS]))
    values = take_rows(X, rows.rows)
    # Rows that are still equal are common by nature.
    distinct = np.sort(np.unique(row_keys(values, np.arange(rows.n_rows)), return_index=True)[1])
    # Twice as many measurements as rows show each of the signs.
    step = 1 if sp.issparse(values) else max(X.shape[1] // (2 * INSPECTED_ROWS), 1)
    rows, values = rows.take(distinct), values[distinct, ::step]
    if near_copies(values, rows.codes) is not None:
        sign = "are near copies of others in their class, as replicate measurements are"
    elif not sp.issparse(values) and _overlap(values, rows.codes):
        sign = "are much like the row before them, as overlapping windows of a recording are"
    elif not sp.issparse(values) and _rebuild_each_other(values):
        sign = "follow exactly from others, as the rows of a batch do once it is centred"
    else:
        return
    warn(
        f"Many rows {sign}. Held out one by one, they make the penalty too weak and the "
        "probabilities too sure. Pass groups to fit, with one value for each specimen, recording "
        "or batch; if the rows are independent, pass groups=np.arange(len(y))."
    )


def near_copies(X: Data, codes: Array) -> Array | None:
    """A group number for each row, if the rows of the classes fall into tight groups; else None.

    Each class is clustered by complete linkage, with every column scaled to the range 1. The groups
    are the clusters below the widest gap in the heights at which clusters merge.
    """
    parts = list(_rows_by_class(codes))
    if len(codes) - len(parts) < 2 * _MIN_MERGES:
        return None
    ranges = as_dense(X.max(axis=0)).ravel().astype(float) - as_dense(X.min(axis=0)).ravel()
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
    return groups if is_widespread and is_measured(X, firsts) else None


def are_tight(X: Data, codes: Array, groups: Array) -> bool:
    """Whether the rows of a group are closer to each other than the rows of their class are.

    This is a permutation test within the classes, on a sample of the rows. X may have gaps.
    """
    cells = np.unique(check_groups(groups, len(codes)) * len(codes) + codes, return_inverse=True)[1]
    sizes, rng = np.bincount(cells), np.random.default_rng(0)
    # Large groups give only some of their rows, and rows that have no replicate come last.
    rows = draw_by_class(cells, max(INSPECTED_ROWS, 2 * len(sizes)), rng.random(len(cells)))
    rows = rows[np.lexsort([cells[rows], codes[rows], sizes[cells[rows]] == 1])][:INSPECTED_ROWS]
    rows = rows[np.argsort(codes[rows], kind="stable")]
    with np.errstate(invalid="ignore", divide="ignore"):  # A column may be empty in these rows.
        X, codes = np.nan_to_num(StandardScaler().fit_transform(as_dense(X[rows]))), codes[rows]
    for members in _rows_by_class(codes):
        X[members] -= X[members].mean(axis=0)
    # These are the rows' inner products, with no direction above the median variance. Otherwise one
    # noisy direction, such as the baseline of a spectrum, would hide all the others.
    variances, axes = nonzero_eigenpairs(X @ X.T)
    products = axes * np.minimum(variances, np.median(variances) if X.any() else 0) @ axes.T
    first, second = np.nonzero(np.triu(cells[rows, None] == cells[rows], 1))
    shuffles = (np.lexsort([rng.random(len(rows)), codes]) for _ in range(_SHUFFLES))
    by_chance = np.array([products[order[first], order[second]].sum() for order in shuffles])
    return bool(np.mean(by_chance >= products[first, second].sum()) < _LEVEL)


def _overlap(X: Array, codes: Array) -> bool:
    """Whether most columns are autocorrelated within the classes, by Durbin and Watson's ratio."""
    classes = [X[rows].astype(float) for rows in _rows_by_class(codes)]
    if len(X) - len(classes) < _MIN_NEIGHBOURS:
        return False
    steps = np.sum([np.sum(np.diff(each, axis=0) ** 2, axis=0) for each in classes], axis=0)
    scatter = np.sum([len(each) * each.var(axis=0) for each in classes], axis=0)
    # Between independent rows, the squared steps add up to twice the scatter.
    overlaps = (_NEARER_NEIGHBOURS * steps < 2 * scatter)[steps > 0]
    return 2 * overlaps.sum() > len(overlaps) and is_measured(X, np.arange(len(X)))


def _rebuild_each_other(X: Array) -> bool:
    """Whether wide rows lack a few dimensions exactly, and are clearly independent otherwise."""
    if X.shape[1] <= len(X):
        return False
    centred = X - X.mean(axis=0, dtype=float)
    gram = centred @ centred.T
    pivots = Factor(gram, 0).pivots
    is_clear = np.all((pivots == 0) | (pivots > _CLEAR_PIVOT * gram.diagonal()))
    return bool(len(X) / 2 < np.count_nonzero(pivots) < len(X) - 1 and is_clear)


def _rows_by_class(codes: Array) -> Iterator[Array]:
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        yield from (rows[part] for part in chunks(len(rows), _MAX_CLUSTERED_ROWS))


def _cluster(X: Data, scales: Array) -> Array:
    """SciPy's linkage matrix, of shape (n_rows − 1, 4), whose third column holds the heights."""
    if X.shape[0] < 2:
        return np.empty((0, 4))
    scaled = sp.csr_array(X.multiply(scales)) if sp.issparse(X) else (X - X.mean(axis=0)) * scales
    products = as_matrix(scaled, float, threads=1).H.gram()
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    return linkage(squareform(distances, checks=False), "complete")
