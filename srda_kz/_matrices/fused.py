"""Compiled passes over a large dense matrix, which read each row from memory once."""

import operator
from collections.abc import Iterator
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from srda_kz._jit import inline, kernel
from srda_kz._matrices.base import chunks, read_only
from srda_kz._threads import share_out
from srda_kz._typing import Array

if TYPE_CHECKING:
    from srda_kz._matrices.dense import DenseMatrix


def group_sums(A: "DenseMatrix", groups: Array, n_groups: int) -> tuple[Array, Array]:
    """The sums of ``scaleᵢ Aᵢ`` by group, and the squared norms of the columns."""
    X, (m, n) = read_only(A.X), A.shape
    weights = np.ones(m) if A.scale is None else A.scale**2

    def work(run: Iterator[slice]) -> Array:
        totals = np.zeros((n_groups + 1, n))
        for rows in run:
            _add_rows(X, rows.start, rows.stop, A.mean, weights, groups, totals[:-1], totals[-1])
        return totals

    totals = reduce(operator.iadd, share_out(work, _chunks(A), A.threads))
    return totals[:-1], totals[-1]


@kernel
def _add_rows(
    X: Array,
    start: int,
    stop: int,
    mean: Array,
    weights: Array,
    groups: Array,
    sums: Array,
    sum_squares: Array,
) -> None:
    for i in range(start, stop):
        row, weight, total = X[i], weights[i], sums[groups[i]]
        for j in range(len(row)):
            entry = row[j] - mean[j]
            total[j] += weight * entry
            sum_squares[j] += weight * entry * entry


def gram_times(A: "DenseMatrix", V: Array, dtype: np.dtype[Any]) -> Array:
    """Aᵀ A V for a few vectors, multiplied in `dtype` and summed over chunks in float64.

    BLAS spends most of such a thin product on packing A, and then reads A a second time. Here four
    rows meet three vectors at a time: twelve running sums, which fill the vector registers.
    """
    (m, n), k = A.shape, V.shape[1]
    sizes = np.abs(V).max(axis=0)  # Vectors of size 1 keep float32 clear of its limits.
    sizes[sizes == 0] = 1
    vectors = np.zeros((-(-k // 3) * 3, n), dtype)
    vectors[:k] = (V / sizes).T
    X = read_only(A.X)
    mean = (np.zeros(n) if A.mean is None else A.mean).astype(np.result_type(X.dtype, dtype))
    scale = np.ones(m, dtype) if A.scale is None else A.scale.astype(dtype)

    def work(run: Iterator[slice]) -> Array:
        total, part = np.zeros(vectors.shape), np.empty_like(vectors)
        tile = np.empty((4, n), dtype)
        for rows in run:
            part[:] = 0
            _accumulate(X, rows.start, rows.stop, mean, scale, vectors, tile, part)
            total += part
        return total

    parts = share_out(work, _chunks(A), A.threads)
    return np.sum(parts, axis=0)[:k].T * sizes


def _chunks(A: "DenseMatrix") -> list[slice]:
    return chunks(A.shape[0], max(256, 2**19 // A.shape[1]))


@kernel
def _accumulate(
    X: Array, start: int, stop: int, mean: Array, scale: Array, V: Array, tile: Array, out: Array
) -> None:
    for first in range(start, stop, 4):
        for r in range(4):
            i = min(first + r, stop - 1)
            factor = scale[i] if first + r < stop else scale.dtype.type(0)
            for j in range(X.shape[1]):
                tile[r, j] = factor * (X[i, j] - mean[j])
        for c in range(0, len(V), 3):
            _four_by_three(tile, V[c], V[c + 1], V[c + 2], out[c], out[c + 1], out[c + 2])


@inline
def _four_by_three(tile: Array, u: Array, v: Array, w: Array, p: Array, q: Array, r: Array) -> None:
    """``[p q r] += tileᵀ (tile [u v w])``."""
    a, b, c, d = tile[0], tile[1], tile[2], tile[3]
    au = bu = cu = du = av = bv = cv = dv = aw = bw = cw = dw = tile.dtype.type(0)
    for j in range(len(u)):
        au, bu, cu, du = au + a[j] * u[j], bu + b[j] * u[j], cu + c[j] * u[j], du + d[j] * u[j]
        av, bv, cv, dv = av + a[j] * v[j], bv + b[j] * v[j], cv + c[j] * v[j], dv + d[j] * v[j]
        aw, bw, cw, dw = aw + a[j] * w[j], bw + b[j] * w[j], cw + c[j] * w[j], dw + d[j] * w[j]
    for j in range(len(u)):
        aj, bj, cj, dj = a[j], b[j], c[j], d[j]
        p[j] += au * aj + bu * bj + cu * cj + du * dj
        q[j] += av * aj + bv * bj + cv * cj + dv * dj
        r[j] += aw * aj + bw * bj + cw * cj + dw * dj
