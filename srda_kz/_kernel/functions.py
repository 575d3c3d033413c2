"""Kernel functions, evaluated a tile at a time between prepared sets of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.metrics.pairwise import manhattan_distances
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from srda_kz._common import Array, Data, as_dense
from srda_kz._matrices.base import chunks
from srda_kz._matrices.levels import Grid, to_levels

KERNELS = ("rbf", "poly", "linear", "laplacian", "cosine", "precomputed")
_STRIP_ENTRIES = 2**17  # So that the passes over a strip of a tile stay in the cache.
_MIN_EXPONENT = -50  # Smaller values make products so tiny that the processor slows down.
_SPARE_COLUMNS = 16  # So that the rows of the products do not share their cache sets.


class Points(NamedTuple):
    """Rows as a kernel reads them, with their squared lengths where it needs those.

    For a `ByteKernel` the values are packed, and `squares` has the rows' sums as a second row.
    """

    values: Data
    squares: Array


@dataclass(frozen=True)
class Kernel:
    """A kernel and its precision. For "precomputed", a point on the right is a column's number.

    `origin` is taken off dense rows first. That saves digits, and changes no model that has an
    intercept, if the kernel is linear or depends on differences alone.
    """

    function: str | Callable[[Data, Data], Data]
    gamma: float
    degree: float
    coef0: float
    origin: Array | None
    dtype: np.dtype[np.floating]

    @property
    def uses_gamma(self) -> bool:
        return self.function in ("rbf", "poly", "laplacian")

    def in_double(self) -> "Kernel":
        return replace(self, dtype=np.dtype(np.float64))

    def points(self, X: Data) -> Points:
        if self.origin is not None:
            X = as_dense(X) - self.origin
        if self.function == "cosine":
            X = normalize(X.astype(float))
        if X.ndim == 2:
            X = X.astype(float if self.function == "laplacian" else self.dtype, copy=False)
        return Points(X, row_norms(X, squared=True) if self.function == "rbf" else np.empty(0))

    @np.errstate(over="ignore", invalid="ignore")  # Reported below.
    def fill(self, a: Points, b: Points, tile: Array) -> Array:
        """Put the kernel between a and b in `tile`."""
        if self.function == "rbf":
            return _gaussian(_products(a, b, tile), a.squares, b.squares, self.gamma, out=tile)
        if self.function == "laplacian":
            pair = [sp.csr_matrix(x) for x in (a.values, b.values)] if _any_sparse(a, b) else None
            distances = manhattan_distances(*(pair or (a.values, b.values)))
            return np.exp(-self.gamma * distances, out=tile)
        if self.function == "poly":
            np.power(self.gamma * _products(a, b, tile) + self.coef0, self.degree, out=tile)
        elif self.function == "precomputed":
            tile[:] = as_dense(a.values[:, b.values])
        elif callable(self.function):
            tile[:] = _call(self.function, a.values, b.values)
        else:
            _products(a, b, tile)
        # Beyond this bound, the products of two values could overflow.
        if not max(tile.max(), -tile.min()) < np.float64(1e100):
            raise ValueError(
                "The kernel overflows, or is not a number. Scale the features, or lower gamma or "
                "degree."
            )
        return tile


@dataclass(frozen=True)
class ByteKernel:
    """The RBF kernel between rows that lie on a grid of 256 levels, from products of bytes."""

    gamma: float
    grid: Grid

    def points(self, X: Data) -> Points | None:
        """None unless X lies on the grid."""
        from srda_kz._matrices.byte_products import pack_rows

        if sp.issparse(X) or (levels := to_levels(X, self.grid)) is None:
            return None
        wide = levels.astype(np.int32)
        return Points(pack_rows(levels), np.stack([np.einsum("ij,ij->i", wide, wide), wide.sum(1)]))

    def fill(self, a: Points, b: Points, tile: Array) -> Array:
        from srda_kz._matrices import byte_products

        (left, _), (right_squares, right_sums) = a.squares, b.squares
        # The left side is stored less 128, which takes 128 · right_sums off each product. A squared
        # distance has that product twice.
        right = right_squares - 2 * 128 * right_sums
        gamma = self.gamma * self.grid.step[0] ** 2
        size, columns = byte_products.PANEL, byte_products.unsigned(b.values)
        products = np.empty((size, size * len(b.values) + _SPARE_COLUMNS), np.int32)
        for panel, rows in zip(a.values, chunks(len(left), size), strict=True):
            products[:] = 0
            byte_products.add_products(byte_products.signed(panel[None]), columns, products)
            strip = tile[rows]
            _gaussian(products[: len(strip), : len(right)], left[rows], right, gamma, strip)
        return tile


def _gaussian(products: Array, left: Array, right: Array, gamma: float, out: Array) -> Array:
    """``exp(−gamma (left + rightᵀ − 2 products))``. `out` may be `products` itself."""
    real = out.dtype.type
    left, right = (gamma * left[:, None]).astype(real), (gamma * right).astype(real)
    for rows in chunks(len(out), _STRIP_ENTRIES // out.shape[1]):
        strip = np.multiply(products[rows], real(2 * gamma), out=out[rows], dtype=real)
        strip -= left[rows]
        strip -= right
        np.exp(np.maximum(strip, real(_MIN_EXPONENT), out=strip), out=strip)
    return out


def _products(a: Points, b: Points, out: Array) -> Array:
    if not _any_sparse(a, b):
        return np.matmul(a.values, b.values.T, out=out)
    out[:] = safe_sparse_dot(a.values, b.values.T, dense_output=True)
    return out


def _any_sparse(a: Points, b: Points) -> bool:
    return sp.issparse(a.values) or sp.issparse(b.values)


def _call(function: Callable[[Data, Data], Data], A: Data, B: Data) -> Array:
    values = as_dense(function(A, B))
    if values.shape != (A.shape[0], B.shape[0]):
        raise ValueError(
            f"A callable kernel takes two matrices, as in SVC. For {A.shape[0]} and {B.shape[0]} "
            f"rows it gave shape {values.shape}."
        )
    return values
