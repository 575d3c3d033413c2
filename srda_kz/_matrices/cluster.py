"""Rows in a Dask array. They stay on the cluster, and the client sees only sums over them.

Dask itself is imported only once one of its arrays has been seen.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._matrices.base import Centred, Matrix, check_unmasked
from srda_kz._matrices.dense import FREE_VECTORS, centre_dense
from srda_kz._matrices.machine import LIMITS, fits_easily
from srda_kz._matrices.sparse import centre_sparse, to_csr
from srda_kz._matrices.summary import GramMatrix, Summary

# Sparse rows cost so little that a scatter matrix of more columns than this, and than there are
# rows, would be most of the work.
_MOST_SENT_COLUMNS = 1024
_FAN_IN = 4  # The partial sums that one task adds up.

Sum = TypeVar("Sum")
Piece = tuple[object, ...]  # The arguments for one block of rows, of which some are delayed.


def centre(X: Data, weights: Data, codes: Data, n_classes: int, threads: int) -> Centred:
    """Read X once. With few columns that gives the scatter matrix, which is all that is needed."""
    X, n = X.rechunk({1: -1}), X.shape[1]
    weights = None if weights is None else cut_like(X, weights, "sample_weight")
    is_sparse, most = has_sparse_blocks(X), LIMITS.summarised_columns
    most = min(max(X.shape[0], _MOST_SENT_COLUMNS), most) if is_sparse else most
    whole = fits_easily(2 * 8 * n**2) and n <= most
    pieces = zip_blocks(X, weights, cut_like(X, codes, "y"))
    summary = _sum_over(pieces, _summarise, n_classes, whole)
    matrix: Matrix
    if whole:
        matrix = GramMatrix(summary.scatter, summary.n_rows, threads)
    else:
        pieces = [(block, weights) for block, weights, _ in pieces]
        columns = _Columns(None, summary.mean, np.ones(n))
        matrix = ClusterMatrix(pieces, X.shape[0], is_sparse, columns, summary.scatter)
    return Centred(matrix, summary.mean, summary.sums)


def summarise_columns(X: Data, weights: Data) -> Summary:
    """The columns' means and sums of squares."""
    X = X.rechunk({1: -1})
    weights = None if weights is None else cut_like(X, weights, "sample_weight")
    return _sum_over(zip_blocks(X, weights, None), _summarise, 1, False)


def _summarise(
    block: Data, weights: Array | None, codes: Array | None, n_classes: int, whole: bool
) -> Summary | None:
    codes = np.zeros(block.shape[0], np.intp) if codes is None else codes
    n_rows = len(codes) if weights is None else int(np.count_nonzero(weights))
    if not n_rows:
        return None
    matrix, mean, sums = _centre_block(_readable(block), weights, codes, n_classes)
    counts = np.bincount(codes, weights, n_classes).astype(float)
    return Summary(counts, mean, sums, matrix.gram() if whole else matrix.column_squares, n_rows)


@dataclass(frozen=True)
class _Columns:
    """The columns ``(X[:, kept] − mean) / divisors``. None keeps all."""

    kept: Array | None
    mean: Array
    divisors: Array


class ClusterMatrix(Matrix):
    """Each product is one pass of the workers over their blocks."""

    def __init__(
        self,
        pieces: list[Piece],
        n_rows: int,
        is_sparse: bool,
        columns: _Columns,
        column_squares: Array,
    ) -> None:
        self.is_sparse, self.free_vectors = is_sparse, 1 if is_sparse else FREE_VECTORS
        self.pieces, self.columns, self.column_squares = pieces, columns, column_squares
        self.shape, self.dtype = (n_rows, len(column_squares)), np.dtype(np.float64)

    @property
    def n_stored(self) -> int:
        return self.shape[0] * (100 if self.is_sparse else self.shape[1])  # A guess, for documents.

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        return _sum_over(self.pieces, _block_product, self.columns, V, rough)

    def gram(self) -> Array:
        return _sum_over(self.pieces, _block_product, self.columns, None)

    def gram_cost(self, rough: bool = False) -> float:
        n = self.shape[1]
        return math.inf if self.is_sparse and n > _MOST_SENT_COLUMNS else self.pass_cost(n)

    def pass_cost(self, n_vectors: int) -> float:
        """The scheduler's time, the sending of each block's result, and the workers' own."""
        per_entry = 1e3 if self.is_sparse else 100 + n_vectors
        per_block = 2e8 + 500 * self.shape[1] * n_vectors
        return len(self.pieces) * per_block + per_entry * self.n_stored

    def divide_columns(self, divisors: Array) -> Matrix:
        columns = replace(self.columns, divisors=self.columns.divisors * divisors)
        squares = self.column_squares / divisors**2
        return ClusterMatrix(self.pieces, self.shape[0], self.is_sparse, columns, squares)

    def without_empty_columns(self) -> Matrix:
        """Most hashed features are empty, and would make up most of the traffic."""
        used = np.flatnonzero(self.column_squares)
        if len(used) in (0, self.shape[1]) or not self.is_sparse:
            return self
        columns = _Columns(used, self.columns.mean[used], self.columns.divisors[used])
        squares = self.column_squares[used]
        return ClusterMatrix(self.pieces, self.shape[0], self.is_sparse, columns, squares)


def _block_product(
    block: Data, weights: Array | None, columns: _Columns, V: Array | None, rough: bool = False
) -> Array | None:
    """A block's share of AᵀA V, or of AᵀA if V is None.

    Its rows of A are ``own + √weights gapᵀ``: those about their own mean, and then moved. The two
    terms are orthogonal, and neither cancels however far the data lie from the origin.
    """
    weight = block.shape[0] if weights is None else weights.sum()
    if not weight:
        return None
    X = _readable(block) if columns.kept is None else _readable(block)[:, columns.kept]
    own, mean, _ = _centre_block(X, weights, np.zeros(X.shape[0], np.intp), 1)
    own, gap = own.divide_columns(columns.divisors), (mean - columns.mean) / columns.divisors
    if V is None:
        return own.gram() + np.outer(weight * gap, gap).T
    return own.gram_times(V, rough) + np.outer(weight * gap, gap @ V)


def _centre_block(X: Data, weights: Array | None, codes: Array, n_classes: int) -> Centred:
    centre_stored = centre_sparse if sp.issparse(X) else centre_dense
    return centre_stored(X, weights, codes, n_classes, threads=1)


def _sum_over(pieces: Sequence[Piece], term: Callable[..., Sum | None], *shared: object) -> Sum:
    """The sum of ``term(*piece, *shared)``, taken on the workers in a tree. None counts as zero."""
    import dask

    # Shared arguments travel once, inside the graph. Scattered ones would die with their worker.
    once = [dask.delayed(argument, traverse=False) for argument in shared]
    parts = [dask.delayed(term)(*piece, *once) for piece in pieces]
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    with _allowing_large_graphs():
        return parts[0].compute()


def _add(*parts: Sum | None) -> Sum | None:
    present = [part for part in parts if part is not None]
    return reduce(operator.add, present) if present else None


def zip_blocks(*arrays: Data) -> list[Piece]:
    """The delayed blocks of arrays that are cut alike, but for empty ones. None stays None."""
    sizes = arrays[0].chunks[0]
    blocks = ([None] * len(sizes) if a is None else a.to_delayed().ravel() for a in arrays)
    return [piece for piece, size in zip(zip(*blocks, strict=True), sizes, strict=True) if size]


def cut_like(X: Data, values: Data, name: str) -> Data:
    """One value for each row of X, as a Dask array with the same blocks."""
    import dask.array as da
    from dask import is_dask_collection

    check_unmasked(values, name)
    is_lazy = is_dask_collection(values)
    values = with_known_rows(da.asanyarray(values)) if is_lazy else np.asarray(values)
    if values.shape not in (X.shape[:1], (X.shape[0], 1)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {X.shape[0]} rows.")
    values, sizes = values.ravel(), X.chunks[:1]
    return values.rechunk(sizes) if is_lazy else da.from_array(values, sizes)


def has_sparse_blocks(X: Data) -> bool:
    return not isinstance(X._meta, np.ndarray)


def _readable(block: Data) -> Data:
    """A block as a NumPy array or in CSR form."""
    check_unmasked(block, "X")
    if hasattr(block, "to_scipy_sparse"):  # An array of the package `sparse`.
        block = block.to_scipy_sparse()
    return to_csr(block, "X") if sp.issparse(block) else np.asarray(block)


def map_rows(X: Data, function: Callable[[Data], Array]) -> Data:
    """Apply `function` lazily to each block of whole rows."""
    X = X.rechunk({1: -1})
    sample = function(np.zeros((1, X.shape[1])))
    return X.map_blocks(
        lambda block: function(_readable(block)),
        chunks=(X.chunks[0], *sample.shape[1:]),
        drop_axis=1 if sample.ndim == 1 else None,
        meta=sample[:0],
    )


def with_known_rows(array: Data) -> Data:
    """Count the rows, which a filter leaves unknown."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def map_in_blocks(X: Data, sorted_rows: Array, function: Callable[[Data], Data]) -> list[Data]:
    """`function` of those of the rows that each block has. Only its results leave the workers."""
    import dask

    X = X.rechunk({1: -1})
    starts = np.cumsum([0, *X.chunks[0]])
    by_block = np.split(sorted_rows, np.searchsorted(sorted_rows, starts[1:-1]))
    shared = dask.delayed(function, traverse=False)
    tasks = [
        dask.delayed(_apply_to_rows)(shared, block, own - start)
        for block, own, start in zip(X.to_delayed().ravel(), by_block, starts, strict=False)
        if own.size
    ]
    with _allowing_large_graphs():
        return list(dask.compute(*tasks))


def _apply_to_rows(function: Callable[[Data], Data], block: Data, rows: Array) -> Data:
    return function(_readable(block)[rows])


def _allowing_large_graphs() -> AbstractContextManager[object]:
    import dask

    # If `distributed` were first imported under this setting, leaving it would drop all its others.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
    return dask.config.set(quiet if "distributed" in sys.modules else {})
