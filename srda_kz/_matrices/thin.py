"""Products of a tile with a few vectors, of which BLAS would spend most on copying the tile."""

import numpy as np

from srda_kz._machine.jit import kernel
from srda_kz._machine.simd import Lanes, aligned_zeros, lanes_for, load, prefetch, store, zeros
from srda_kz._matrices.base import read_only
from srda_kz._typing import Array

_MOST_VECTORS = 16
_LEAST_ENTRIES = 2**20


def thin_product(tile: Array, V: Array, transposed: bool = False) -> Array:
    """``tile @ V``, or ``tile.T @ V``, in the type of the tile."""
    k = V.shape[1]
    if k > _MOST_VECTORS or tile.size < _LEAST_ENTRIES or len(tile) % 8:
        return (tile.T if transposed else tile) @ V.astype(tile.dtype)
    lanes = lanes_for(max(k, 4), tile.dtype)
    vectors, out = (
        aligned_zeros(n, len(lanes), tile.dtype) for n in tile.shape[:: 1 if transposed else -1]
    )
    vectors[:, :k] = V
    (_adjoint_times if transposed else _times)(read_only(tile), vectors, out, lanes)
    return out[:, :k]


@kernel
def _times(tile: Array, V: Array, out: Array, lanes: Lanes) -> None:
    for i in range(0, len(tile), 8):
        rows, following = tile[i : i + 8], tile[min(i + 8, len(tile) - 1)]
        a = b = c = d = e = f = g = h = zeros(out, lanes)
        for j in range(tile.shape[1]):
            prefetch(following, 8 * j)
            v = load(V, j, lanes)
            a, b, c, d = (
                a + rows[0, j] * v,
                b + rows[1, j] * v,
                c + rows[2, j] * v,
                d + rows[3, j] * v,
            )
            e, f, g, h = (
                e + rows[4, j] * v,
                f + rows[5, j] * v,
                g + rows[6, j] * v,
                h + rows[7, j] * v,
            )
        for r, total in enumerate((a, b, c, d, e, f, g, h)):
            store(out, i + r, total)


@kernel
def _adjoint_times(tile: Array, V: Array, out: Array, lanes: Lanes) -> None:
    for i in range(0, len(tile), 8):
        rows, following, own = tile[i : i + 8], tile[min(i + 8, len(tile) - 1)], V[i : i + 8]
        a, b, c, d = (
            load(own, 0, lanes),
            load(own, 1, lanes),
            load(own, 2, lanes),
            load(own, 3, lanes),
        )
        e, f, g, h = (
            load(own, 4, lanes),
            load(own, 5, lanes),
            load(own, 6, lanes),
            load(own, 7, lanes),
        )
        for j in range(tile.shape[1]):
            prefetch(following, 8 * j)
            first = (
                load(out, j, lanes)
                + rows[0, j] * a
                + rows[1, j] * b
                + rows[2, j] * c
                + rows[3, j] * d
            )
            store(out, j, first + rows[4, j] * e + rows[5, j] * f + rows[6, j] * g + rows[7, j] * h)
