"""Dense matrices of any type and layout, memory maps included, read a chunk at a time."""

import math
import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, cached_property
from srda_kz._matrices.base import (
    Centred,
    Matrix,
    check_entries,
    chunks,
    divide_gram,
    read_only,
    squares,
    sum_grams,
)
from srda_kz._matrices.levels import (
    EXACT,
    Grid,
    byte_product_cost,
    guess_grid,
    rounded_gram,
    spanning_grid,
    to_levels,
)
from srda_kz._matrices.machine import (
    LIMITS,
    compiles_for,
    fits_easily,
    limit_blas,
    map_threads,
    memory_limit,
    require_memory,
    share_out,
)

if TYPE_CHECKING:
    from srda_kz._matrices.lines import Lines

# However wide the matrix, BLAS needs about this many rows for its full speed: in a product with a
# few vectors, and in a Gram matrix.
_LEAST_CHUNK_ROWS, _LEAST_GRAM_ROWS = 32, 1024
# With more vectors than this, BLAS multiplies faster than the fused loop.
_FUSED_VECTORS = 48
# The products with about so many vectors take as long as the entries take to arrive from memory.
FREE_VECTORS = 15
_LEAST_BYTE_COLUMNS = 128  # With fewer, packing the bytes costs more than their products save.
# The squared column norms that float32, which spans 1e±38, can compute with and keep its digits.
_LEAST_SINGLE_SQUARES, _MOST_SINGLE_SQUARES = 1e-20, 1e25

# Costs of an entry, in the unit of `Matrix`: to centre or pack it, and to do so against the order
# in which X is stored. A product in single precision has the third cost, where one in double has 1.
_READ_COST, _STRIDED_READ_COST, _SINGLE_PRODUCT_COST = 60, 160, 0.55
_DISK_COST = 100  # Of a byte, at a gigabyte a second.


@np.errstate(invalid="ignore", over="ignore")  # `check_entries` reports bad values.
def centre_dense(
    X: Array, weights: Array | None, codes: Array, n_classes: int, threads: int
) -> Centred:
    """`storage.centre` for a NumPy array."""
    # Summing about one of the rows keeps the digits of data far from the origin, and makes
    # the mean of a constant column exact.
    origin = X[0 if weights is None else weights.argmax()].astype(np.float64)
    scale = None if weights is None else np.sqrt(weights)
    shifted = DenseMatrix(X, np.dtype(np.float64), origin, scale, threads)
    sums, sum_squares = shifted.class_sums(codes, n_classes)
    totals = np.bincount(codes, weights, n_classes)
    offset = sums.sum(axis=0) / totals.sum()
    matrix = DenseMatrix(X, np.dtype(np.float64), origin + offset, scale, threads)
    matrix.column_squares = np.maximum(sum_squares - totals.sum() * offset**2, 0)
    sums = sums - np.outer(totals, offset)
    check_entries(X, matrix.column_squares, sums, "X")
    return Centred(matrix, origin + offset, sums)


class DenseMatrix(Matrix):
    """``diag(scale) (X − mean) / divisors``. Each chunk is centred first, so nothing cancels.

    Attributes
    ----------
    X : array of shape (m, n)
        The user's data, which are never changed.
    mean, scale, divisors : arrays of shapes (n,), (m,) and (n,), or None
        None skips that operation, and the pass over each chunk that it would take. `scale` holds
        the roots of the rows' weights, and is used only together with `mean`.
    """

    has_products = has_rows = True
    _undivided: "DenseMatrix"  # Where there are `divisors`, the same without them.

    def __init__(
        self,
        X: Array,
        dtype: np.dtype,
        mean: Array | None = None,
        scale: Array | None = None,
        threads: int = 1,
        divisors: Array | None = None,
    ) -> None:
        self.X, self.dtype = np.asarray(X), dtype
        self.mean, self.scale, self.divisors = mean, scale, divisors
        self.shape = (X.shape[0], X.shape[1])
        self.threads = threads if X.size > LIMITS.small_entries else 1
        self.free_vectors = FREE_VECTORS if X.size > LIMITS.streamed_entries else 1

    @property
    def H(self) -> Matrix:
        return _Adjoint(self)

    def times(self, V: Array) -> Array:
        if self._suits_blas(V):
            with limit_blas(self.threads):
                return self.X @ V
        # By column, since NumPy is slow along rows as short as these.
        product = np.empty((self.shape[0], V.shape[1]), self.dtype, order="F")

        def work(run: Iterator[slice]) -> None:
            for rows in run:
                product[rows] = (V.T @ self._rows(rows).T).T

        share_out(work, self._chunks(), self.threads)
        return product

    def adjoint_times(self, U: Array) -> Array:
        if self._suits_blas(U):
            with limit_blas(self.threads):
                return self.X.T @ U
        return self._sum(lambda rows, block: block.conj().T @ U[rows])

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        if self._suits_blas(V):
            with limit_blas(self.threads):
                return self.X.T @ (self.X @ V)
        if self.divisors is not None:  # It is quicker to divide the vectors than the rows.
            divisors, rough = self.divisors[:, None], self._precision(rough) == np.float32
            return self._undivided.gram_times(V / divisors, rough) / divisors
        dtype = self._precision(rough)
        sizes = np.abs(V).max(axis=0, initial=1e-300)  # Vectors of size 1 suit float32.
        V = (V / sizes).astype(dtype)
        if not (self._fuses(V.shape[1]) and compiles_for(self.n_stored)):
            return sizes * self._sum(lambda rows, block: block.conj().T @ (block @ V), dtype)
        from srda_kz._matrices.dense_passes import gram_times

        return sizes * gram_times(self.X, self.mean, self.scale, V, self.threads)

    def gram(self) -> Array:
        if (grid := self._grid) is not None and grid.exact:
            gram, errors = rounded_gram(self.X, grid, self.mean, self.threads)
            if np.all(errors <= len(self.X) * (EXACT * grid.step) ** 2):
                return divide_gram(gram, self.divisors)
            del gram  # The sample that suggested the grid was misleading.
        return self._sum_grams(self._rows, self.shape[0])

    def rounded_gram(self) -> tuple[Array, Array]:
        grid = self._grid or spanning_grid(self.X, self.threads)
        gram, errors = rounded_gram(self.X, grid, self.mean, self.threads)
        divisors = 1 if self.divisors is None else self.divisors
        return divide_gram(gram, self.divisors), errors / divisors**2

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        dtype = self._precision(rough)
        return self._sum_grams(lambda chunk: self._rows(rows[chunk], dtype), len(rows))

    def gram_cost(self, rough: bool = False) -> float:
        m, n = self.shape
        is_exact = not rough and self._grid is not None and self._grid.exact
        if is_exact and byte_product_cost() < math.inf:
            return self.rounded_gram_cost()
        return m * n * (n * (_SINGLE_PRODUCT_COST if rough or is_exact else 1) + _READ_COST)

    def rounded_gram_cost(self) -> float:
        if not self._has_levels():
            return math.inf
        # One pass packs the levels. Data on no grid take another before it, to find their range.
        passes = 1.5 if self._grid is None else 1
        read_cost = _READ_COST if self.X.flags.c_contiguous else _STRIDED_READ_COST
        return self.n_stored * (byte_product_cost() * self.shape[1] + passes * read_cost)

    def pass_cost(self, n_vectors: int) -> float:
        # Each entry is fetched, and then used for each vector. NumPy also writes and rereads it.
        per_entry = 20 + 2.5 * n_vectors if self._fuses(n_vectors) else 100 + 5 * n_vectors
        per_entry += 0 if self.X.flags.c_contiguous else _READ_COST
        is_on_disk = self.X.nbytes > memory_limit()
        return self.n_stored * (per_entry + is_on_disk * _DISK_COST * self.X.itemsize)

    def lines(self) -> "tuple[Lines, Lines]":
        from srda_kz._matrices.lines import DenseLines

        (m, n), X = self.shape, self.X
        origin = np.zeros(n) if self.mean is None else self.mean
        row_scales = np.ones(m) if self.scale is None else self.scale
        column_scales = np.ones(n) if self.divisors is None else 1 / self.divisors
        grid = self._grid
        if grid is not None and (levels := self._as_levels()) is not None:
            # Rows are fetched at random, and bytes arrive several times sooner.
            X, origin = levels, (origin - grid.low) / grid.step
            column_scales = column_scales * grid.step
        elif not (X.flags.c_contiguous and _numba_reads(X.dtype)):
            dtype = X.dtype if _numba_reads(X.dtype) else self.dtype
            require_memory(
                X.size * dtype.itemsize,
                "A row-ordered copy of the data for this solver",
                "Use solver='block', which reads the data in place.",
            )
            X = np.ascontiguousarray(X, dtype)
        ones = np.ones(m)
        rows = DenseLines(read_only(X), ones, origin, row_scales, column_scales)
        return rows, DenseLines(read_only(X.conj().T), origin, ones, column_scales, row_scales)

    def divide_columns(self, divisors: Array) -> Matrix:
        total = divisors if self.divisors is None else divisors * self.divisors
        divided = DenseMatrix(self.X, self.dtype, self.mean, self.scale, self.threads, total)
        divided.column_squares = self.column_squares / divisors**2
        divided._undivided = self if self.divisors is None else self._undivided
        return divided

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each chunk of rows, with its place."""
        return ((rows, self._rows(rows)) for rows in self._chunks())

    def class_sums(self, codes: Array, n_classes: int) -> tuple[Array, Array]:
        """The sums of ``scaleᵢ Aᵢ`` by class, and the squared norms of the columns."""
        if self._fuses(1) and compiles_for(self.n_stored):
            from srda_kz._matrices import dense_passes

            stored = self.X, self.mean, self.scale
            return dense_passes.class_sums(*stored, codes, n_classes, self.threads)

        def term(rows: slice, block: Array) -> Array:
            scale = np.ones(len(block)) if self.scale is None else self.scale[rows]
            columns = scale, codes[rows], np.arange(len(block) + 1)
            sums = sp.csc_array(columns, (n_classes, len(block))) @ block
            return np.vstack([sums, squares(block)])

        totals = self._sum(term)
        return totals[:-1], totals[-1]

    def _entries(self, rows: slice | Array, columns: slice | Array, dtype: np.dtype) -> Array:
        """A block of the matrix. It may be a view of X."""
        block = self.X[rows, columns]
        if self.mean is None:
            block = block.astype(dtype, copy=False)
            return block if self.divisors is None else block / self.divisors[columns]
        exact = np.result_type(block.dtype, dtype)
        centred = np.empty_like(block, dtype)
        np.subtract(block, self.mean[columns].astype(exact), out=centred, casting="same_kind")
        if self.scale is not None:
            centred *= self.scale[rows, None].astype(dtype)
        if self.divisors is not None:
            centred /= self.divisors[columns].astype(dtype)
        return centred

    def _rows(self, rows: slice | Array, dtype: np.dtype | None = None) -> Array:
        return self._entries(rows, slice(None), self.dtype if dtype is None else dtype)

    def _chunks(self) -> list[slice]:
        return chunks(self.shape[0], max(_LEAST_CHUNK_ROWS, LIMITS.cached_entries // self.shape[1]))

    def _sum(self, term: Callable[[slice, Array], Array], dtype: np.dtype | None = None) -> Array:
        """The sum of ``term(rows, A[rows])`` over all chunks, which are read as `dtype`."""

        def work(run: Iterator[slice]) -> Array:
            terms = (term(rows, self._rows(rows, dtype)) for rows in run)
            first = next(terms, np.zeros(()))  # There is none if the pass is abandoned.
            return reduce(operator.iadd, terms, first.astype(np.result_type(first, float)))

        return reduce(operator.iadd, share_out(work, self._chunks(), self.threads))

    def _sum_grams(self, block: Callable[[slice], Array], count: int) -> Array:
        n = self.shape[1]
        block_rows = max(_LEAST_GRAM_ROWS, LIMITS.cached_entries // n)
        return sum_grams(block, (count, n), block_rows, self.dtype, self.threads)

    def _sum_squares(self) -> Array:
        return self._sum(lambda rows, block: squares(block))

    def _precision(self, rough: bool) -> np.dtype:
        """float32 if that is enough, and squares of the entries are well within its range."""
        if not rough or self.dtype.kind == "c":
            return self.dtype
        sizes = self.column_squares
        if self.divisors is not None:
            sizes = np.concatenate([sizes, self._undivided.column_squares])
        sizes = sizes[sizes > 0]
        in_range = (sizes > _LEAST_SINGLE_SQUARES) & (sizes < _MOST_SINGLE_SQUARES)
        return np.dtype(np.float32) if in_range.all() else self.dtype

    def _fuses(self, n_vectors: int) -> bool:
        """Whether products with so many vectors are left to the compiled `dense_passes`."""
        return (
            self.n_stored > LIMITS.small_entries
            and n_vectors <= _FUSED_VECTORS
            and self.dtype.kind == "f"
            and _numba_reads(self.X.dtype)
        )

    def _suits_blas(self, V: Array) -> bool:
        """By one vector, BLAS multiplies plain data in place, and its threads start sooner."""
        is_plain = self.mean is None and self.divisors is None and self.X.dtype == self.dtype
        in_place = self.X.flags.forc and fits_easily(self.X.nbytes)
        return V.shape[1] == 1 and is_plain and self._fuses(1) and in_place

    def _has_levels(self) -> bool:
        """Whether the entries can be multiplied as bytes, and are enough for that to pay."""
        return self._fuses(1) and self.scale is None and self.shape[1] >= _LEAST_BYTE_COLUMNS

    def _as_levels(self) -> Array | None:
        """A copy of X as bytes, if that loses nothing."""
        grid = self._grid
        if self.X.dtype == np.uint8 or grid is None or not grid.exact:
            return None
        return to_levels(self.X, grid, self.threads) if fits_easily(self.X.size) else None

    @cached_property
    def _grid(self) -> Grid | None:
        """The 256 levels that the entries seem to lie on, if there are any and they are of use."""
        usable = self._has_levels() and (self.X.dtype == np.uint8 or byte_product_cost() < math.inf)
        return guess_grid(self.X) if usable else None


class _Adjoint(DenseMatrix):
    """Aᴴ for a dense A: its chunks of rows are chunks of A's columns."""

    def __init__(self, A: DenseMatrix) -> None:
        super().__init__(A.X.T, A.dtype, threads=A.threads)
        self.A = A

    @property
    def H(self) -> Matrix:
        return self.A

    def lines(self) -> "tuple[Lines, Lines]":
        return self.A.lines()[::-1]

    def _rows(self, rows: slice | Array, dtype: np.dtype | None = None) -> Array:
        return self.A._entries(slice(None), rows, self.dtype if dtype is None else dtype).conj().T

    def _sum_squares(self) -> Array:
        def of_rows(rows: slice) -> Array:
            return squares(self.A._rows(rows).T)

        return np.concatenate(map_threads(of_rows, self.A._chunks(), self.threads))

    def _fuses(self, n_vectors: int) -> bool:
        return False


def _numba_reads(dtype: np.dtype) -> bool:
    return dtype.isnative and dtype.char not in "egG"  # No half or extended precision.
