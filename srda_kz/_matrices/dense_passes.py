"""Compiled passes over a large ``A = diag(scale) (X − mean)``, which read each row once."""

import math
import operator
from collections.abc import Iterator
from functools import reduce

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.base import chunks, read_only
from srda_kz._matrices.jit import compiled, inline
from srda_kz._matrices.machine import share_out
from srda_kz._matrices.simd import (
    Lanes,
    add_lanes,
    aligned_zeros,
    load,
    register_lanes,
    round_up,
    store,
    zeros,
)

# A tile of so many rows and columns stays in a core's own cache, with the vectors that it meets.
# The rows are enough to repay fetching those, and few enough to stay whole in the shared cache.
_TILE, _PANEL = 64, 1024
# Sums in single precision are added to those in double after so many rows and so many entries.
_CHUNK_ROWS, _CHUNK_ENTRIES = 2048, 2**19
Stored = tuple[Array, Array, Array]  # X, the mean and the scale.


def class_sums(
    X: Array, mean: Array | None, scale: Array | None, codes: Array, n_classes: int, threads: int
) -> tuple[Array, Array]:
    """The sums of ``scaleᵢ Aᵢ`` by class, and the squared norms of the columns."""
    X, (m, n) = read_only(X), X.shape
    weights = np.ones(m) if scale is None else scale**2

    def work(run: Iterator[slice]) -> Array:
        totals = np.zeros((n_classes + 1, n))
        for rows in run:
            _add_rows(X, rows.start, rows.stop, mean, weights, codes, totals[:-1], totals[-1])
        return totals

    totals = reduce(operator.iadd, share_out(work, _chunks(m, n, threads), threads))
    return totals[:-1], totals[-1]


@compiled
def _add_rows(
    X: Array,
    start: int,
    stop: int,
    mean: Array,
    weights: Array,
    codes: Array,
    sums: Array,
    sum_squares: Array,
) -> None:
    for i in range(start, stop):
        row, weight, total = X[i], weights[i], sums[codes[i]]
        for j in range(len(row)):
            entry = row[j] - mean[j]
            total[j] += weight * entry
            sum_squares[j] += weight * entry * entry


def gram_times(X: Array, mean: Array | None, scale: Array | None, V: Array, threads: int) -> Array:
    """Aᵀ A V for a few vectors, multiplied in their type and summed over chunks in float64.

    BLAS spends most of such a thin product on packing A, and then fetches A a second time. Here
    both products of some rows are taken while those are in the cache. Each keeps four by three
    running sums, which fill the vector registers.

    V and the result have the shape (n, k). A `mean` or `scale` of None is left out.
    """
    (m, n), k, dtype, lanes = X.shape, V.shape[1], V.dtype, register_lanes(V.dtype)
    n_panels, n_vectors = math.ceil(n / _PANEL), round_up(k, 3)
    # Whole fours of registers, and one to spare so that rows do not share their cache sets.
    used = round_up(math.ceil(n / n_panels), 4 * len(lanes))
    panels, width = chunks(n, used), used + len(lanes)

    def by_panel() -> Array:
        return aligned_zeros(len(panels) * n_vectors, width, dtype).reshape(-1, n_vectors, width)

    vectors = by_panel()
    for own, panel in zip(vectors, panels, strict=True):
        own[:k, : panel.stop - panel.start] = V[panel].T
    mean = (np.zeros(n) if mean is None else mean).astype(np.result_type(X.dtype, dtype))
    scale = np.ones(m, dtype) if scale is None else scale.astype(dtype)
    A, weighed = (read_only(X), mean, scale), np.flatnonzero(scale)

    def work(run: Iterator[slice]) -> Array:
        total, part = np.zeros(vectors.shape), by_panel()
        tile, images = aligned_zeros(_TILE, width, dtype), aligned_zeros(n_vectors, _TILE, dtype)
        for places in run:
            part[:] = 0
            _accumulate(A, weighed[places], vectors, tile, images, part, lanes)
            total += part
        return total

    total = reduce(operator.iadd, share_out(work, _chunks(len(weighed), n, threads), threads))
    return np.hstack(list(total[:, :k, :used]))[:, :n].T


def _chunks(n_rows: int, n_columns: int, threads: int) -> list[slice]:
    """Whole tiles, and as many chunks for each thread."""
    longest = max(_CHUNK_ROWS, _CHUNK_ENTRIES // n_columns)
    count = round_up(n_rows // longest + 1, threads)
    return chunks(n_rows, round_up(math.ceil(n_rows / count), _TILE))


@compiled
def _accumulate(
    A: Stored, rows: Array, V: Array, tile: Array, images: Array, out: Array, lanes: Lanes
) -> None:
    """``out += V AᵀA`` over some rows. V and `out` have the shape (n_panels, k, width).

    `tile`, of shape (_TILE, width), and `images`, of shape (k, _TILE), are work space.
    """
    (n_panels, k, _), used = V.shape, tile.shape[1] - len(lanes)
    for first in range(0, len(rows), _TILE):
        images[:] = 0
        for p in range(n_panels):
            for top in range(0, _TILE, 4):
                four = tile[top : top + 4]
                _centre(A, rows[first + top :], p * used, four)
                for c in range(0, k, 3):
                    _four_by_three(four, V[p, c : c + 3], images[c : c + 3, top:], lanes)
        for p in range(n_panels - 1, -1, -1):
            if p < n_panels - 1:  # The last panel is still in the tile.
                _centre(A, rows[first:], p * used, tile)
            for j in range(0, used, 4 * len(lanes)):
                for c in range(0, k, 3):
                    _add_adjoint_times(tile, j, images[c : c + 3], out[p, c : c + 3], lanes)


@inline
def _centre(A: Stored, rows: Array, start: int, out: Array) -> None:
    """Fill `out` with the first rows of A among `rows`, from column `start`, and then zeros."""
    X, mean, scale = A
    mean = mean[start : start + out.shape[1]]
    for r in range(len(out)):
        line = out[r]
        if r >= len(rows):
            line[:] = 0
            continue
        values, factor = X[rows[r], start:], scale[rows[r]]
        for j in range(len(mean)):
            line[j] = factor * (values[j] - mean[j])


@inline
def _four_by_three(rows: Array, V: Array, out: Array, lanes: Lanes) -> None:
    """``out[:, :4] += V rowsᵀ``, for three vectors and four rows, which end in a spare register."""
    au = bu = cu = du = av = bv = cv = dv = aw = bw = cw = dw = zeros(rows, lanes)
    for j in range(0, rows.shape[1] - len(lanes), len(lanes)):
        a, b = load(rows, (0, j), lanes), load(rows, (1, j), lanes)
        c, d = load(rows, (2, j), lanes), load(rows, (3, j), lanes)
        u, v, w = load(V, (0, j), lanes), load(V, (1, j), lanes), load(V, (2, j), lanes)
        au, bu, cu, du = au + u * a, bu + u * b, cu + u * c, du + u * d
        av, bv, cv, dv = av + v * a, bv + v * b, cv + v * c, dv + v * d
        aw, bw, cw, dw = aw + w * a, bw + w * b, cw + w * c, dw + w * d
    for i, sums in enumerate(((au, bu, cu, du), (av, bv, cv, dv), (aw, bw, cw, dw))):
        for r in range(4):
            out[i, r] += add_lanes(sums[r])


@inline
def _add_adjoint_times(tile: Array, j: int, U: Array, out: Array, lanes: Lanes) -> None:
    """``out += U tile``, for three vectors and four registers of columns from column j."""
    step = len(lanes)
    au = bu = cu = du = av = bv = cv = dv = aw = bw = cw = dw = zeros(tile, lanes)
    for r in range(len(tile)):
        a, b = load(tile, (r, j), lanes), load(tile, (r, j + step), lanes)
        c, d = load(tile, (r, j + 2 * step), lanes), load(tile, (r, j + 3 * step), lanes)
        u, v, w = U[0, r], U[1, r], U[2, r]
        au, bu, cu, du = au + u * a, bu + u * b, cu + u * c, du + u * d
        av, bv, cv, dv = av + v * a, bv + v * b, cv + v * c, dv + v * d
        aw, bw, cw, dw = aw + w * a, bw + w * b, cw + w * c, dw + w * d
    for i, sums in enumerate(((au, bu, cu, du), (av, bv, cv, dv), (aw, bw, cw, dw))):
        for r in range(4):
            at = i, j + r * step
            store(out, at, load(out, at, lanes) + sums[r])
