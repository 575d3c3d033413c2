"""The rows that a kernel model is built on, and their kernel matrix, a tile at a time."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data, as_dense, cached_property
from srda_kz._kernel.functions import ByteKernel, Kernel, Points
from srda_kz._matrices import check_finite
from srda_kz._matrices.base import Matrix, chunks
from srda_kz._matrices.levels import guess_grid, has_byte_products
from srda_kz._matrices.machine import LIMITS, limit_blas, map_threads
from srda_kz._matrices.storage import is_local, map_rows

_MAX_BYTE_COLUMNS = 2**15  # Squared distances between bytes must fit in 32 bits.
# New rows meet the basis in strips of this many, and of no more entries than this when converted.
_STRIP_ROWS, _STRIP_ENTRIES = 256, 2**22


class Basis:
    """`rows` in blocks. With a precomputed kernel, they are the numbers of its columns.

    A tile is the matrix of kernel values between some rows and one block. If the kernel is RBF and
    both sides lie on a grid of 256 levels, as pixels do, it comes from products of bytes.
    """

    def __init__(self, kernel: Kernel, rows: Data, block_rows: int | None = None) -> None:
        self.kernel, self.rows, self.size = kernel, rows, rows.shape[0]
        self.blocks = chunks(self.size, block_rows or LIMITS.block_rows)
        self._bytes = self._as_bytes()

    def tiles(self, X: Data) -> Callable[[int], Array]:
        """The function from a block's number to the kernel between X and that block."""
        kernel: Kernel | ByteKernel
        if self._bytes and (left := self._bytes[0].points(X)):
            kernel, right = self._bytes
        else:
            kernel, left, right = self.kernel, self.kernel.points(X), self._points

        def tile(j: int) -> Array:
            shape = X.shape[0], self.blocks[j].stop - self.blocks[j].start
            return kernel.fill(left, right[j], np.empty(shape, self.kernel.dtype))

        return tile

    def own_tile(self, i: int, j: int, out: Array) -> Array:
        """Fill `out` with the kernel between two of the blocks."""
        kernel, points = self._bytes or (self.kernel, self._points)
        return kernel.fill(points[i], points[j], out)

    def features(self, X: Data, threads: int = 1) -> Data:
        """The kernel between X and all the rows, of shape (n_samples, size)."""
        return map_rows(X, partial(self._features, threads=threads))

    def affine(
        self, X: Data, weights: Array, offset: Array, finish: Callable[[Array], Array], threads: int
    ) -> Data:
        """``finish(features(X) @ weights + offset)``, with one tile a thread in memory."""
        threads = threads if is_local(X) else 1  # Workers have threads of their own.
        each = partial(self._affine, weights=weights, offset=offset, finish=finish, threads=threads)
        return map_rows(X, each)

    def _features(self, X: Data, threads: int) -> Array:
        features = np.empty((X.shape[0], self.size), self.kernel.dtype)

        def fill(rows: slice) -> None:
            tile = self._checked_tiles(X[rows])
            for j, block in enumerate(self.blocks):
                features[rows, block] = tile(j)

        map_threads(fill, self._strips(X), threads)
        return features

    def _affine(
        self, X: Data, weights: Array, offset: Array, finish: Callable[[Array], Array], threads: int
    ) -> Array:
        weights = np.ascontiguousarray(weights, self.kernel.dtype)

        def scores(rows: slice) -> Array:
            tile, total = self._checked_tiles(X[rows]), offset
            for j, block in enumerate(self.blocks):
                total = total + tile(j) @ weights[block]
            return finish(total)

        with limit_blas(1):
            parts = map_threads(scores, self._strips(X), threads)
        return np.concatenate(parts or [finish(np.empty((0, len(offset))))])

    def _strips(self, X: Data) -> list[slice]:
        width = 1 if sp.issparse(X) and self.kernel.origin is None else X.shape[1]
        return chunks(X.shape[0], min(_STRIP_ROWS, max(_STRIP_ENTRIES // width, 16)))

    def _checked_tiles(self, X: Data) -> Callable[[int], Array]:
        check_finite(X, "X")
        return self.tiles(X)

    @cached_property
    def _points(self) -> list[Points]:
        return [self.kernel.points(self.rows[block]) for block in self.blocks]

    def _as_bytes(self) -> tuple[ByteKernel, list[Points]] | None:
        """The kernel on bytes and the blocks as bytes, if that is exact enough and pays."""
        rows = self.rows
        is_large = isinstance(rows, np.ndarray) and rows.size > LIMITS.small_entries
        if not (self.kernel.function == "rbf" and is_large and rows.shape[1] <= _MAX_BYTE_COLUMNS):
            return None
        if not has_byte_products() or (grid := guess_grid(rows)) is None:
            return None
        if not grid.exact and self.kernel.dtype != np.float32:
            return None
        kernel = ByteKernel(self.kernel.gamma, grid)
        points = [each for block in self.blocks if (each := kernel.points(rows[block]))]
        return (kernel, points) if len(points) == len(self.blocks) else None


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
    return np.asarray(as_dense(K[np.ix_(rows, columns)]), float)
