"""The rows that a kernel model is built on, ready to meet other rows tile by tile."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data, cached_property
from srda_kz._kernel.functions import ByteKernel, Kernel, Points
from srda_kz._matrices import check_finite
from srda_kz._matrices.base import chunks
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
