"""Products of a tile with a few vectors, of which BLAS would spend most on copying the tile."""

import numpy as np

from srda_kz._machine.jit import inline, kernel
from srda_kz._machine.simd import Lanes, aligned_zeros, lanes_for, load, prefetch, store, zeros
from srda_kz._matrices.base import read_only
from srda_kz._typing import Array

_MOST_VECTORS = 16
_LEAST_ENTRIES = 2**19


def thin_product(tile: Array, columns: slice, V: Array, transposed: bool = False) -> Array:
    """``tile[:, columns] @ V``, or with that part transposed, in the type of the tile."""
    part, k = tile[:, columns], V.shape[1]
    if k > _MOST_VECTORS or part.size < _LEAST_ENTRIES or len(tile) % 8:
        return (part.T if transposed else part) @ V.astype(tile.dtype)
    lanes = lanes_for(max(k, 4), tile.dtype)
    vectors = aligned_zeros(len(V), len(lanes), tile.dtype)
    out = aligned_zeros(part.shape[transposed], len(lanes), tile.dtype)
    vectors[:, :k] = V
    multiply = _adjoint_times if transposed else _times
    multiply(read_only(tile), np.uint64(columns.start or 0), vectors, out, lanes)
    return out[:, :k]


@kernel
def _times(tile: Array, start: int, V: Array, out: Array, lanes: Lanes) -> None:
    for i in range(0, len(tile), 8):
        a = b = c = d = e = f = g = h = zeros(out, lanes)
        for j in range(len(V)):
            _ask_ahead(tile, i, start, j)
            x, v = tile[i : i + 8, start + np.uint64(j)], load(V, j, lanes)
            a, b, c, d = a + x[0] * v, b + x[1] * v, c + x[2] * v, d + x[3] * v
            e, f, g, h = e + x[4] * v, f + x[5] * v, g + x[6] * v, h + x[7] * v
        for r, total in enumerate((a, b, c, d, e, f, g, h)):
            store(out, i + r, total)


@kernel
def _adjoint_times(tile: Array, start: int, V: Array, out: Array, lanes: Lanes) -> None:
    for i in range(0, len(tile), 8):
        a, b = load(V, i, lanes), load(V, i + 1, lanes)
        c, d = load(V, i + 2, lanes), load(V, i + 3, lanes)
        e, f = load(V, i + 4, lanes), load(V, i + 5, lanes)
        g, h = load(V, i + 6, lanes), load(V, i + 7, lanes)
        for j in range(len(out)):
            _ask_ahead(tile, i, start, j)
            x = tile[i : i + 8, start + np.uint64(j)]
            half = load(out, j, lanes) + x[0] * a + x[1] * b + x[2] * c + x[3] * d
            store(out, j, half + x[4] * e + x[5] * f + x[6] * g + x[7] * h)


@inline
def _ask_ahead(tile: Array, i: int, start: int, j: int) -> None:
    """Prefetch from the next eight rows, each in turn."""
    prefetch(tile[0], (i + 8 + (j & 7)) * tile.shape[1] + np.int64(start) + j)
