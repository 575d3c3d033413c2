"""Compiled passes over CSR matrices that SciPy would make through large temporaries."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array
from srda_kz._matrices.base import chunks, read_only
from srda_kz._matrices.jit import compiled
from srda_kz._matrices.machine import share_out

Stored = tuple[Array, Array, Array]


def _stored(S: sp.sparray) -> Stored:
    return read_only(S.data), read_only(S.indices), read_only(S.indptr)


def class_sums(
    X: sp.csr_array, weights: Array, codes: Array, n_classes: int
) -> tuple[Array, Array]:
    """The weighted sums of the rows by class, and the weighted sums of squares of the columns."""
    sums, sum_squares = np.zeros((n_classes, X.shape[1])), np.zeros(X.shape[1])
    _add_rows(_stored(X), weights, codes, sums, sum_squares)
    return sums, sum_squares


@compiled
def _add_rows(X: Stored, weights: Array, codes: Array, sums: Array, sum_squares: Array) -> None:
    data, indices, indptr = X
    for i in range(len(codes)):
        weight, total = weights[i], sums[codes[i]]
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = np.uint64(indices[p])  # Unsigned, to skip the test for a negative index.
            total[j] += weight * data[p]
            sum_squares[j] += weight * data[p] * data[p]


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


@compiled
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
