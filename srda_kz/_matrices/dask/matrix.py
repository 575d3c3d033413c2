"""Rows on a Dask cluster. They stay there; the client sees only sums over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._matrices.base import Centred, Matrix
from srda_kz._matrices.dask.blocks import (
    Piece,
    cut_like,
    has_sparse_blocks,
    readable,
    sum_over,
    zip_blocks,
)
from srda_kz._matrices.limits import fits_easily
from srda_kz._matrices.local import centre_local
from srda_kz._matrices.summary import GramMatrix, Summary

# Sparse rows cost so little that a scatter matrix of more columns than this, or than there are
# rows, would be most of the work. Dense rows get one for as long as it fits.
_MOST_SPARSE_COLUMNS = 4096
_MOST_SENT_COLUMNS = 1024  # For one that is formed later, once the empty columns are gone.


def centre_cluster(X: Data, weights: Data, codes: Data, n_classes: int, threads: int) -> Centred:
    """Read X once. If there is room for its scatter matrix, that is all that is ever needed."""
    X, n = X.rechunk({1: -1}), X.shape[1]
    weights = None if weights is None else cut_like(X, weights, "sample_weight")
    is_narrow = n <= np.clip(X.shape[0], _MOST_SENT_COLUMNS, _MOST_SPARSE_COLUMNS)
    whole = fits_easily(2 * 8 * n**2) and (is_narrow or not has_sparse_blocks(X))
    pieces = zip_blocks(X, weights, cut_like(X, codes, "y"))
    summary = sum_over(pieces, _summarise, n_classes, whole)
    if whole:
        return Centred(
            GramMatrix(summary.scatter, summary.n_rows, threads), summary.mean, summary.sums
        )
    pieces = [(block, weights) for block, weights, _ in pieces]
    columns = _Columns(None, summary.mean, np.ones(n))
    matrix = ClusterMatrix(pieces, X.shape[0], columns, summary.scatter)
    return Centred(matrix, summary.mean, summary.sums)


def summarise_cluster(X: Data, weights: Data) -> Summary:
    """The columns' means and sums of squares."""
    X = X.rechunk({1: -1})
    weights = None if weights is None else cut_like(X, weights, "sample_weight")
    return sum_over(zip_blocks(X, weights, None), _summarise, 1, False)


def _summarise(
    block: Data, weights: Array | None, codes: Array | None, n_classes: int, whole: bool
) -> Summary | None:
    codes = np.zeros(block.shape[0], np.intp) if codes is None else codes
    n_rows = len(codes) if weights is None else int(np.count_nonzero(weights))
    if not n_rows:
        return None
    matrix, mean, sums = centre_local(readable(block), weights, codes, n_classes, threads=1)
    counts = np.bincount(codes, weights, n_classes).astype(float)
    return Summary(counts, mean, sums, matrix.gram() if whole else matrix.column_squares, n_rows)


@dataclass(frozen=True)
class _Columns:
    """The columns ``(X[:, kept] − mean) / divisors``. None keeps all."""

    kept: Array | None
    mean: Array
    divisors: Array


@dataclass(frozen=True)
class _Block:
    """A block's share of A is ``own + roots gapᵀ``: its rows about their own mean, then moved.

    The two terms are orthogonal, and neither cancels however far the data lie from the origin.
    """

    own: Matrix
    roots: Array
    gap: Array

    def gram_times(self, V: Array) -> Array:
        return self.own.gram_times(V) + np.outer(self.roots @ self.roots * self.gap, self.gap @ V)

    def gram(self) -> Array:
        return self.own.gram() + np.outer(self.roots @ self.roots * self.gap, self.gap).T


def _on_block(
    block: Data, weights: Array | None, columns: _Columns, term: Callable[..., Array]
) -> Array | None:
    if weights is not None and not weights.any():
        return None
    X = readable(block) if columns.kept is None else readable(block)[:, columns.kept]
    own, mean, _ = centre_local(X, weights, np.zeros(X.shape[0], np.intp), 1, threads=1)
    roots = np.ones(X.shape[0]) if weights is None else np.sqrt(weights)
    gap = (mean - columns.mean) / columns.divisors
    return term(_Block(own.divide_columns(columns.divisors), roots, gap))


class ClusterMatrix(Matrix):
    """Each product is one pass of the workers over their blocks."""

    def __init__(
        self, pieces: list[Piece], n_rows: int, columns: _Columns, column_squares: Array
    ) -> None:
        self.pieces, self.columns, self.column_squares = pieces, columns, column_squares
        self.shape, self.dtype = (n_rows, len(column_squares)), np.dtype(np.float64)

    @property
    def n_stored(self) -> int:
        return 100 * self.shape[0]  # A guess, for documents.

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        return self._sum(partial(_Block.gram_times, V=V))

    def gram(self) -> Array:
        return self._sum(_Block.gram)

    def gram_cost(self, rough: bool = False) -> float:
        n = self.shape[1]
        return self.pass_cost(n) if n <= _MOST_SENT_COLUMNS else math.inf

    def pass_cost(self, n_vectors: int) -> float:
        """Mostly the scheduler's time, and the sending of each block's result."""
        return len(self.pieces) * (2e8 + 500 * self.shape[1] * n_vectors) + 1e3 * self.n_stored

    def divide_columns(self, divisors: Array) -> Matrix:
        columns = replace(self.columns, divisors=self.columns.divisors * divisors)
        return ClusterMatrix(self.pieces, self.shape[0], columns, self.column_squares / divisors**2)

    def without_empty_columns(self) -> Matrix:
        """Most hashed features are empty, and would make up most of the traffic."""
        used = np.flatnonzero(self.column_squares)
        if len(used) in (0, self.shape[1]):
            return self
        columns = _Columns(used, self.columns.mean[used], self.columns.divisors[used])
        return ClusterMatrix(self.pieces, self.shape[0], columns, self.column_squares[used])

    def _sum(self, term: Callable[[_Block], Array]) -> Array:
        return sum_over(self.pieces, _on_block, self.columns, term)
