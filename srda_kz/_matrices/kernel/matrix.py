"""A kernel matrix that is too large to factor, and may be too large to hold."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from srda_kz._machine.threads import map_threads
from srda_kz._matrices.base import Matrix
from srda_kz._matrices.kernel.basis import Basis
from srda_kz._typing import Array, Data

_ALL = slice(None)


class Span(NamedTuple):
    """Some consecutive rows of one block of the basis."""

    block: int
    rows: slice = _ALL


class _Tile(NamedTuple):
    """The kernel between a span and a block is ``values[:, columns]``, or its transpose.

    If `is_span_first`, the rows of that array are the span's, and otherwise the block's.
    """

    values: Array
    columns: slice
    is_span_first: bool


class KernelMatrix(Matrix):
    """The matrix whose columns are the weighted rows in the kernel's feature space.

    It cannot be written down, but its Gram matrix is ``K = diag(roots) kernel diag(roots)``. The
    tiles of K's lower triangle are made on demand, and kept for as far as `cache_bytes` go.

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
            K = self._tiles_of(spans[0])(spans[0].block)[0].copy()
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
        tile, V = self._tiles_of(span), V * self.roots[self.blocks[span.block]][span.rows]

        def product(j: int) -> Array:
            values, columns, is_across = tile(j)
            part = values[:, columns]
            return (part.T if is_across else part) @ V.astype(values.dtype)

        return self.roots * np.vstack(map_threads(product, range(len(self.blocks)), self.threads))

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        parts = (self.columns_times(Span(i), V[block]) for i, block in enumerate(self.blocks))
        return np.asarray(sum(parts))

    def _sum_squares(self) -> Array:
        return self.roots[:, 0] ** 2  # But for the kernel's own diagonal, which no rule needs.

    def _tiles_of(self, span: Span) -> Callable[[int], tuple[Array, slice, bool]]:
        """The function from a block to an array, and its columns, that hold the kernel between the
        span and that block; and whether the span's rows are the array's rows."""
        i, rows = span
        fresh = cache(lambda: self.basis.tiles(self._rows(span)))

        def tile(j: int) -> tuple[Array, slice, bool]:
            low, high = sorted((i, j))
            # Sweeps use every tile equally often, so the first ones may as well be those to stay.
            if (slot := high * (high + 1) // 2 + low) >= len(self._slots):
                return fresh()(j), _ALL, True
            if slot not in self._cache:
                self._cache[slot] = self._make(high, low, self._slots[slot])
            stored = self._cache[slot]
            return (stored[rows], _ALL, True) if j <= i else (stored, rows, False)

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
