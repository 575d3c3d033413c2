"""Reading the rows of X, whether they are in this process or in the blocks of a Dask array.

Another kind of remote rows would need a `Matrix` of its own, and a branch in each function here.
"""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from srda_kz._common import Array, Data
from srda_kz._matrices import cluster
from srda_kz._matrices.base import Centred, Matrix, check_finite, chunks
from srda_kz._matrices.dense import DenseMatrix, centre_dense
from srda_kz._matrices.machine import LIMITS, fits_easily
from srda_kz._matrices.operator import OperatorMatrix
from srda_kz._matrices.sparse import SparseMatrix, centre_sparse

_CHUNK_ENTRIES = 2**20  # In `affine`, this bounds a converted chunk, and its scores, to 8 MB each.


def centre(X: Data, weights: Data, codes: Data, n_classes: int, threads: int) -> Centred:
    """Centre and weight the rows of X implicitly. The one pass also checks and sums them.

    `weights`, which may be None, and the class `codes` have the shape (m,).
    """
    if not is_local(X):
        return cluster.centre(X, weights, codes, n_classes, threads)
    centre_stored = centre_sparse if sp.issparse(X) else centre_dense
    return centre_stored(X, weights, codes, n_classes, threads)


def as_matrix(A: Data, dtype: DTypeLike, threads: int) -> Matrix:
    """Wrap a NumPy array, an operator, or the result of `to_csr`, for arithmetic in `dtype`."""
    if isinstance(A, LinearOperator):
        return OperatorMatrix(A, np.dtype(dtype))
    if sp.issparse(A):
        return SparseMatrix(A.astype(dtype, copy=False), threads=threads)
    return DenseMatrix(A, np.dtype(dtype), threads=threads)


def column_moments(X: Data, weights: Array | None, threads: int) -> tuple[Array, Array]:
    """Each column's weighted mean, and its sum of squares about that."""
    if not is_local(X):
        summary = cluster.summarise_columns(X, weights)
        return summary.mean, summary.scatter
    matrix, mean, _ = centre(X, weights, np.zeros(X.shape[0], np.intp), 1, threads)
    return mean, matrix.column_squares


def is_local(X: object) -> bool:
    """Whether X is no Dask collection. That is found out without importing Dask."""
    dask = sys.modules.get("dask")
    return dask is None or not dask.is_dask_collection(X)


def require_local(X: Data, who: str, remedy: str) -> None:
    if not is_local(X):
        raise ValueError(f"{who} needs the rows in memory, and not in a Dask array. {remedy}")


def check_remote(X: Data) -> None:
    """Check the form of rows that are not local, without reading them."""
    if not hasattr(X, "rechunk") or X.ndim != 2 or X.dtype.kind not in "biuf":
        raise ValueError(
            "X must be a 2D Dask array of real numbers. For a Dask DataFrame, pass "
            "X.to_dask_array(lengths=True)."
        )


def remote_accuracy(predicted: Data, y: object, sample_weight: object) -> float:
    """The share of the rows, or of their weight, whose lazy prediction is y."""
    is_right = predicted == cluster.cut_like(predicted, y, "y")
    if sample_weight is None:
        return float(is_right.mean())
    weights = cluster.cut_like(predicted, sample_weight, "sample_weight")
    return float((is_right * weights).sum() / weights.sum())


def has_sparse_blocks(X: Data) -> bool:
    return not is_local(X) and cluster.has_sparse_blocks(X)


def for_repeated_reads(X: Data) -> Data:
    """X, kept in the workers' memory if it is remote."""
    return X if is_local(X) else X.persist()


def gather(values: Data) -> Data:
    """`values` in this process."""
    return values if is_local(values) else values.compute()


def gather_if_few(X: Data, max_rows: int) -> Data:
    """X, in this process if it has so few rows."""
    if is_local(X) or X.shape[0] > max_rows:
        return X
    has_room = has_sparse_blocks(X) or fits_easily(X.nbytes)
    return take_rows(X, np.arange(X.shape[0])) if has_room else X


def take_rows(X: Data, rows: Array) -> Data:
    """The rows with these numbers, in this process."""
    return X[rows] if is_local(X) else map_some_rows(X, rows, lambda values: values)


def map_rows(X: Data, function: Callable[[Data], Array]) -> Data:
    """``function(X)``, for a function that gives one result a row. For remote X it is lazy."""
    return function(X) if is_local(X) else cluster.map_rows(X, function)


def map_some_rows(X: Data, rows: Array, function: Callable[[Data], Data]) -> Data:
    """``function(X[rows])`` in this process, for a function that gives one result a row.

    The rows are read a part at a time, where they are and in the order in which they are stored.
    """
    order = np.argsort(rows)
    if is_local(X):
        entries_a_row = math.ceil(X.size / X.shape[0]) or 1  # Sparse X counts its stored ones.
        pieces = chunks(len(rows), LIMITS.copied_entries // entries_a_row)
        parts = [function(X[rows[order[piece]]]) for piece in pieces]
    else:
        parts = cluster.map_in_blocks(X, rows[order], function)
    stacked = sp.vstack(parts, "csr") if sp.issparse(parts[0]) else np.concatenate(parts)
    return stacked[np.argsort(order)]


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
