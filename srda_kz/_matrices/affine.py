"""Affine maps of a user's rows, which check the rows as they go."""

from collections.abc import Callable
from functools import partial

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._matrices.base import chunks
from srda_kz._matrices.checks import check_finite
from srda_kz._matrices.storage import map_rows

_CHUNK_ENTRIES = 2**20  # This bounds a converted chunk, and its scores, to 8 MB each.


def affine(
    X: Data, weights: Array, offset: Array, finish: Callable[[Array], Array] = np.asarray
) -> Array:
    """``finish(X @ weights + offset)``, in chunks, so that X is never converted whole.

    `weights` has the shape (n_features, k), and `offset` the shape (k,).
    """
    return map_rows(X, partial(_in_chunks, weights=weights, offset=offset, finish=finish))


def _in_chunks(X: Data, weights: Array, offset: Array, finish: Callable[[Array], Array]) -> Array:
    # Doubles need no conversion, and BLAS is fastest on all of them at once.
    converted = 0 if X.dtype == np.float64 else X.shape[1]
    size = _CHUNK_ENTRIES // max(converted, weights.shape[1])
    if X.shape[0] <= size:
        return finish(_scores(X, weights, offset))
    result = None
    for rows in chunks(X.shape[0], size):
        part = finish(_scores(X[rows], weights, offset))
        result = np.empty((X.shape[0], *part.shape[1:]), part.dtype) if result is None else result
        result[rows] = part
    return np.asarray(result)


def _scores(X: Data, weights: Array, offset: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        scores = X.astype(np.float64, copy=False) @ weights
    # NaN or infinity anywhere in a row shows in its scores, even against a weight of zero.
    if not np.isfinite(scores).all():
        check_finite(X, "X")
        raise ValueError("X has values too large to compute with.")
    scores += offset
    return scores
