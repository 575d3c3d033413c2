"""A kernel matrix that is too large to factor, and may be too large to hold."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._matrices.base import Matrix
from srda_kz._matrices.machine import map_threads

_ALL = slice(None)


class Span(NamedTuple):
    """Some consecutive rows of one block of the basis."""

    block: int
    rows: slice = _ALL


class KernelMatrix(Matrix):
    """The matrix whose columns are the weighted rows in the kernel's feature space.

    It cannot be written down, but its Gram matrix is ``K = diag(roots) kernel diag(roots)``. The
    tiles of K's lower triangle are made on demand, and kept for as far as `cache_bytes` go. `shape`
    is that of K.

    `precomputed` is the user's matrix, if `basis` holds numbers of its rows.
    """

    def __init__(
        self, basis: Basis, roots: Array, cache_bytes: float, threads: int, precomputed: Data = None
    ) -> None:
        self.basis, self.blocks, self.threads = basis, basis.blocks, threads
        self.roots, self.precomputed = roots[:, None], precomputed
        self.shape, self.dtype = (basis.size, basis.size), np.dtype(np.float64)
        self.precision = basis.kernel.dtype
        # One allocation, as the system hands out large pages several times faster than small ones.
        entries, count = self.blocks[0].stop ** 2, len(self.blocks) * (len(self.blocks) + 1) // 2
        room = int(np.clip(cache_bytes / entries / self.precision.itemsize, 0, count))
        self._slots = np.empty((room, entries), self.precision)
        self._cache: dict[int, Array] = {}

    def indices(self, spans: Sequence[Span]) -> Array:
        everyone = np.arange(self.shape[0])
        return np.concatenate([everyone[self.blocks[block]][rows] for block, rows in spans])

    def submatrix(self, spans: Sequence[Span]) -> Array:
        """A new array with the entries of K among these rows."""
        rows, basis = self.indices(spans), self.basis
        if spans == [Span(spans[0].block)]:
            K = self._tiles_of(spans[0])(spans[0].block).T.copy()
        elif self.precomputed is None:
            own = Basis(basis.kernel, basis.rows[rows], len(rows))
            K = own.own_tile(0, 0, np.empty((len(rows), len(rows)), self.precision))
        else:
            K = _among(self.precomputed, basis.rows[rows], basis.rows[rows])
        roots = self.roots[rows].astype(self.precision)
        K *= roots
        K *= roots.T
        return K

    def columns_times(self, span: Span, V: Array) -> Array:
        """``K[:, span] @ V``."""
        tile = self._tiles_of(span)
        weighted = (V * self.roots[self.blocks[span.block]][span.rows]).astype(self.precision)
        products = map_threads(lambda j: tile(j) @ weighted, range(len(self.blocks)), self.threads)
        return self.roots * np.vstack(products)

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        parts = (self.columns_times(Span(i), V[block]) for i, block in enumerate(self.blocks))
        return np.asarray(sum(parts))

    def _sum_squares(self) -> Array:
        # This takes the kernel's own diagonal for 1. It only weighs the rows in the stopping rule.
        return self.roots[:, 0] ** 2

    def _tiles_of(self, span: Span) -> Callable[[int], Array]:
        """The function from a block's number to the kernel between its rows and the span's."""
        i, rows = span
        fresh = cache(lambda: self.basis.tiles(self._rows(span)))

        def tile(j: int) -> Array:
            low, high = sorted((i, j))
            slot = high * (high + 1) // 2 + low  # The tiles of the lower triangle, row by row.
            # Sweeps use every tile equally often, so the first ones may as well be those to stay.
            if slot >= len(self._slots):
                return fresh()(j).T
            if slot not in self._cache:
                self._cache[slot] = self._make(high, low, self._slots[slot])
            return self._cache[slot][rows].T if j <= i else self._cache[slot][:, rows]

        return tile

    def _make(self, i: int, j: int, slot: Array) -> Array:
        rows, columns = (self.basis.rows[self.blocks[each]] for each in (i, j))
        tile = slot[: rows.shape[0] * columns.shape[0]].reshape(rows.shape[0], -1)
        if self.precomputed is None:
            return self.basis.own_tile(i, j, tile)
        tile[:] = _among(self.precomputed, rows, columns)
        return tile

    def _rows(self, span: Span) -> Data:
        rows = self.basis.rows[self.blocks[span.block]][span.rows]
        return rows if self.precomputed is None else self.precomputed[rows]


def _among(K: Data, rows: Array, columns: Array) -> Array:
    values = K[np.ix_(rows, columns)]
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values, float)
