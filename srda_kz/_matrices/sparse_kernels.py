"""Compiled passes over CSR matrices that SciPy would make through large temporaries."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from srda_kz._jit import kernel
from srda_kz._matrices.base import chunks, read_only
from srda_kz._threads import share_out
from srda_kz._typing import Array

Stored = tuple[Array, Array, Array]


def _stored(S: sp.sparray) -> Stored:
    return read_only(S.data), read_only(S.indices), read_only(S.indptr)


def group_sums(
    X: sp.csr_array, weights: Array, groups: Array, n_groups: int
) -> tuple[Array, Array]:
    """The weighted sums of the rows by group, and the weighted sums of squares of the columns."""
    sums, sum_squares = np.zeros((n_groups, X.shape[1])), np.zeros(X.shape[1])
    _add_rows(_stored(X), weights, groups, sums, sum_squares)
    return sums, sum_squares


@kernel
def _add_rows(X: Stored, weights: Array, groups: Array, sums: Array, sum_squares: Array) -> None:
    data, indices, indptr = X
    for i in range(len(groups)):
        weight, total = weights[i], sums[groups[i]]
        for p in range(indptr[i], indptr[i + 1]):
            total[indices[p]] += weight * data[p]
            sum_squares[indices[p]] += weight * data[p] * data[p]


def lower_gram(S: sp.csr_array, threads: int) -> Array:
    """The lower triangle of SᴴS, dense and in Fortran order. S must have sorted indices."""
    n = S.shape[1]
    lower = np.zeros((n, n), S.dtype, order="F")
    by_row, by_column = _stored(S), _stored(S.tocsc())

    def work(run: Iterator[slice]) -> None:
        for band in run:
            _fill_columns(by_row, by_column, band.start, band.stop, lower.T)

    bands = chunks(n, 64)
    # Early columns of a triangle are the longest: deal them out evenly.
    share_out(work, [band for t in range(threads) for band in bands[t::threads]], threads)
    return lower


@kernel
def _fill_columns(by_row: Stored, by_column: Stored, start: int, stop: int, out: Array) -> None:
    data, indices, indptr = by_row
    column_data, rows, column_starts = by_column
    for j in range(start, stop):
        for q in range(column_starts[j], column_starts[j + 1]):
            entry, i = column_data[q], rows[q]
            for p in range(indptr[i + 1] - 1, indptr[i] - 1, -1):
                if indices[p] < j:
                    break
                out[j, indices[p]] += np.conj(data[p]) * entry
