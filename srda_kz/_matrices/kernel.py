"""A kernel matrix that is too large to factor, and may be too large to hold."""

from collections.abc import Iterator, Sequence

import numpy as np

from srda_kz._machine.threads import share_out
from srda_kz._matrices.base import Matrix
from srda_kz._matrices.basis import Basis
from srda_kz._typing import Array, Data


class KernelMatrix(Matrix):
    """The matrix whose columns are the weighted rows in the kernel's feature space.

    It cannot be written down, but its Gram matrix is ``K = diag(roots) kernel diag(roots)``. Tiles
    below K's diagonal are made on demand, and kept for as long as `cache_bytes` last.

    `precomputed` is the user's matrix, if `basis` holds numbers of its rows.
    """

    def __init__(
        self, basis: Basis, roots: Array, cache_bytes: float, threads: int, precomputed: Data = None
    ) -> None:
        self.basis, self.blocks, self.threads = basis, basis.blocks, threads
        self.roots, self.precomputed = roots[:, None], precomputed
        self.shape, self.dtype = (basis.size, basis.size), np.dtype(np.float64)
        self.precision = basis.kernel.dtype
        self._room = cache_bytes / (self.blocks[0].stop ** 2 * self.precision.itemsize)
        self._cache: dict[tuple[int, int], Array] = {}
        self._diagonal = np.zeros(basis.size)

    def diagonal_block(self, i: int) -> Array:
        """A new array of ``K[block i, block i]``."""
        roots = self.roots[self.blocks[i]].astype(self.precision)
        block = self._make(i, i)
        block *= roots
        block *= roots.T
        self._diagonal[self.blocks[i]] = block.diagonal()
        return block

    def rows_times(self, i: int, others: Sequence[int], V: Array) -> Array:
        """``K[block i, others] @ V[others]``, for blocks other than i."""

        from srda_kz._matrices.thin import thin_product

        def work(run: Iterator[int]) -> Array:
            total = np.zeros(V[self.blocks[i]].shape)
            for j in run:
                part = self.roots[self.blocks[j]] * V[self.blocks[j]]
                total += thin_product(self._tile(max(i, j), min(i, j)), part, transposed=j > i)
            return total

        return self.roots[self.blocks[i]] * sum(share_out(work, others, self.threads))

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        everyone = range(len(self.blocks))
        return np.vstack(
            [
                self.diagonal_block(i) @ V[block]
                + self.rows_times(i, [j for j in everyone if j != i], V)
                for i, block in enumerate(self.blocks)
            ]
        )

    def _sum_squares(self) -> Array:
        for i, block in enumerate(self.blocks):
            if not self._diagonal[block].any():
                self.diagonal_block(i)
        return self._diagonal.clip(0)

    def _tile(self, i: int, j: int) -> Array:
        tile = self._cache.get((i, j))
        if tile is None:
            tile = self._make(i, j)
            # Sweeps use every tile equally often, so the first ones may as well stay.
            if i * (i - 1) // 2 + j + 1 <= self._room:
                self._cache[i, j] = tile
        return tile

    def _make(self, i: int, j: int) -> Array:
        if self.precomputed is None:
            return self.basis.own_tile(i, j)
        rows, columns = (self.basis.rows[self.blocks[each]] for each in (i, j))
        return submatrix(self.precomputed, rows, columns)


def submatrix(K: Data, rows: Array, columns: Array) -> Array:
    values = K[np.ix_(rows, columns)]
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values, float)
