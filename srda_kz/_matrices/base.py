"""What all matrices share: their interface, the checks of their values, and sums over arrays."""

import math
import operator
from abc import ABC
from collections.abc import Callable, Iterator
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from srda_kz._common import Array, Data, cached_property
from srda_kz._matrices.machine import LIMITS, share_out

if TYPE_CHECKING:
    from srda_kz._matrices.lines import Lines

# The range of a column's squared norm within which products of such norms stay finite and normal.
_LEAST_SQUARES, _MOST_SQUARES = 1e-200, 1e200
# In `sum_grams`, the threads' own sums may hold an eighth as many entries as the matrix, or 64 MB.
_SHARE_FOR_SUMS, _ENTRIES_FOR_SUMS = 8, 2**23
_LEAST_THREAD_ROWS = 256  # With fewer, adding up a thread's sum costs as much as making it.
_BAND = 64  # The columns that `mirror` transposes at once, which stay in the cache.


class Matrix(ABC):
    """An m × n matrix A, in float64 or complex128 whatever type its data are stored in.

    Every matrix gives products with AᴴA. Those that offer more say so by two flags.
    Costs are counted in operations of a float64 matrix product that would take as long. Their
    coefficients are rough timings, of which only the ratios matter; see `_solvers.costs`.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    threads: int = 1
    has_products = False  # Whether `times`, `adjoint_times` and `H` work.
    has_rows = False  # Whether `lines` and `sampled_gram` work.
    free_vectors = 1  # A pass with so many vectors takes little longer than a pass with one.

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        """Aᴴ A V, for V of shape (n, k). If `rough`, single precision is enough."""
        return self.adjoint_times(self.times(V))

    @property
    def n_stored(self) -> int:
        """The number of entries that a pass over A reads."""
        return self.shape[0] * self.shape[1]

    def pass_cost(self, n_vectors: int) -> float:
        """The cost of a rough `gram_times`: fetching each entry, and using it for each vector."""
        return self.n_stored * (50 + 2 * n_vectors)

    def padding(self, n_vectors: int) -> Array:
        """Random combinations of the rows, which make up the `free_vectors`: shape (n, n_more)."""
        signs = random_signs(0, self.shape[1], max(self.free_vectors - n_vectors, 0))
        return self.gram_times(signs.astype(self.dtype), rough=True) if signs.size else signs

    def gram_cost(self, rough: bool = False) -> float:
        """The cost of `gram`, infinite if there is none; if `rough`, of sampling all rows so."""
        return math.inf

    def gram(self) -> Array:
        """Aᴴ A, of shape (n, n) and in Fortran order. The caller must not change it."""
        raise NotImplementedError

    def divide_columns(self, divisors: Array) -> "Matrix":
        """A with each column divided by a positive number."""
        raise NotImplementedError

    @cached_property
    def column_squares(self) -> Array:
        """The squared norm of each column, of shape (n,). Code that knows them may assign them."""
        return self._sum_squares()

    def short_side(self) -> "Matrix":
        """A or, if that is to be had and has the smaller Gram matrix, Aᴴ."""
        return self.H if self.has_products and self.shape[0] < self.shape[1] else self

    def without_empty_columns(self) -> "Matrix":
        """The columns that are not zero, where leaving out the others pays; otherwise A itself."""
        return self

    @property
    def H(self) -> "Matrix":
        """Aᴴ."""
        raise NotImplementedError

    def times(self, V: Array) -> Array:
        """A V, for V of shape (n, k)."""
        raise NotImplementedError

    def adjoint_times(self, U: Array) -> Array:
        """Aᴴ U, for U of shape (m, k)."""
        raise NotImplementedError

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        """The Gram matrix of some rows, in Fortran order. `rough` as in `gram_times`."""
        raise NotImplementedError

    def rounded_gram(self) -> tuple[Array, Array]:
        """The Gram matrix of all rows rounded to 8 bits, and each column's squared error."""
        raise NotImplementedError

    def rounded_gram_cost(self) -> float:
        """Infinite where there is no `rounded_gram`."""
        return math.inf

    def lines(self) -> "tuple[Lines, Lines]":
        """The rows of A and of Aᴴ, as compiled code reads them."""
        raise NotImplementedError

    def _sum_squares(self) -> Array:
        raise NotImplementedError


class Centred(NamedTuple):
    """The matrix with rows ``√wᵢ (xᵢ − mean)``, and the sums of ``wᵢ (xᵢ − mean)`` by class.

    `mean` has the shape (n,), and `sums` the shape (n_classes, n).
    """

    matrix: Matrix
    mean: Array
    sums: Array


def check_entries(X: Data, column_squares: Array, products: Array, name: str) -> None:
    """Check X by its `column_squares`, and by some `products` with those."""
    if not np.all(column_squares < _MOST_SQUARES):
        if sp.issparse(X) or isinstance(X, np.ndarray):
            check_finite(X, name)
        elif not np.isfinite(column_squares).all():
            raise ValueError(f"The products of {name} contain NaN or infinity.")
        raise ValueError(f"{name} has values above 1e100, too large to compute with. Rescale it.")
    if column_squares.max() < _LEAST_SQUARES and products.any():
        raise ValueError(
            f"{name} varies by less than 1e-100, too little to compute with. Rescale it."
        )


def check_finite(X: Data, name: str) -> None:
    """Raise if X holds NaN or infinity. This is a whole pass, so call it only on suspicion."""
    values = X.data if sp.issparse(X) else X
    for rows in chunks(len(values), LIMITS.cached_entries // max(values[:1].size, 1)):
        if np.isnan(values[rows]).any():
            raise ValueError(f"Input {name} contains NaN. Impute or drop the missing values.")
        if np.isinf(values[rows]).any():
            raise ValueError(f"Input {name} contains infinity.")


def check_unmasked(values: object, name: str) -> None:
    """NumPy would drop a mask in silence, and use whatever lies under it."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them in, or drop their rows.")


def sum_grams(
    block: Callable[[slice], Array],
    shape: tuple[int, int],
    block_rows: int,
    dtype: np.dtype,
    threads: int,
) -> Array:
    """The Gram matrix, in `dtype`, of a matrix that `block` hands out by slices of its rows.

    Each block's own product is taken in the block's type, and has at most `block_rows` terms.
    """
    m, n = shape
    # Threads with a sum each beat one threaded BLAS call, for as long as the sums are small.
    # Each thread holds two matrices: its sum, and its latest term.
    room = max(m * n // _SHARE_FOR_SUMS, _ENTRIES_FOR_SUMS) // (2 * n * n) + 1
    threads = min(threads, room, m // _LEAST_THREAD_ROWS + 1) if n <= LIMITS.small_gram else 1
    n_blocks = math.ceil(m / (block_rows * threads)) * threads  # As many for each thread.

    def work(run: Iterator[slice]) -> Array:
        total, part = np.zeros((n, n), dtype, order="F"), None
        for rows in run:
            rows_block = block(rows)
            if n <= LIMITS.small_gram:
                total += np.matmul(rows_block.T, rows_block.conj()).T  # NumPy releases the GIL.
            elif rows_block.dtype == dtype:
                _lower_gram(rows_block, total, keep=True)
            else:
                part = np.zeros((n, n), rows_block.dtype, order="F") if part is None else part
                total += _lower_gram(rows_block, part, keep=False)
        return total

    totals = share_out(work, chunks(m, math.ceil(m / n_blocks)), threads)
    total = reduce(operator.iadd, totals)
    return total if n <= LIMITS.small_gram else mirror(total)


def _lower_gram(block: Array, lower: Array, keep: bool) -> Array:
    """Put blockᴴ block in a Fortran-ordered lower triangle, or add it if `keep`."""
    if len(lower) > LIMITS.largest_syrk:
        for panel in chunks(len(lower), LIMITS.panel_columns):
            below = slice(panel.start, None)
            product = (block[:, panel].T @ block[:, below].conj()).T
            lower[below, panel] = lower[below, panel] + product if keep else product
        return lower
    update = blas.get_blas_funcs("herk" if np.iscomplexobj(lower) else "syrk", dtype=lower.dtype)
    operand, transpose = (block, 2) if block.flags.f_contiguous else (block.conj().T, 0)
    return update(1.0, operand, beta=float(keep), c=lower, trans=transpose, lower=1, overwrite_c=1)


def shift_gram(lower: Array, sums: Array, total: float, shift: Array) -> None:
    """Turn the lower triangle of SᵀS into that of (S − l shiftᵀ)ᵀ(S − l shiftᵀ).

    `sums` is Sᵀl and `total` is lᵀl.
    """
    blas.dsyr2(-1.0, sums - total / 2 * shift, shift, a=lower, lower=1, overwrite_a=1)


def mirror(lower: Array) -> Array:
    """Fill the upper triangle in place, by tiles that stay in the cache."""
    for band in chunks(len(lower), _BAND):
        corner = lower[band, band]
        np.copyto(corner, corner.conj().T, where=~np.tri(len(corner), dtype=bool))
        lower[band, band.stop :] = lower[band.stop :, band].conj().T
    return lower


def divide_gram(gram: Array, divisors: Array | None) -> Array:
    """In place, the Gram matrix of the same columns, each divided by a number."""
    if divisors is not None:
        gram /= divisors
        gram /= divisors[:, None]
    return gram


def chunks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def inner_products(U: Array, V: Array) -> Array:
    """The real part of the product of each column of U with the same column of V."""
    return np.einsum("ij,ij->j", U.conj(), V).real


def squares(block: Array) -> Array:
    """The squared norm of each column of an array."""
    return inner_products(block, block)


def norms(columns: Array) -> Array:
    """The norm of each column, safe from overflow and underflow."""
    plain = np.sqrt(squares(columns))
    if np.all((plain > 1e-140) & (plain < 1e140)):  # Then no square was out of range.
        return plain
    sizes = np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
    return sizes * np.sqrt(squares(columns / sizes))


def subtract_outer(M: Array, column: Array, row: Array) -> None:
    """``M -= column rowᵀ`` for a C-ordered M of doubles, with no temporary. Empty means zero."""
    if column.size and row.size:
        blas.dger(-1.0, row, column, a=M.T, overwrite_a=1)


def read_only(array: Array) -> Array:
    """A view that spares numba from compiling a function twice, for writable arrays and not."""
    view = array.view()
    view.flags.writeable = False
    return view


def random_signs(seed: int, length: int, count: int) -> Array:
    """Entries of ±1, of shape (length, count)."""
    return np.copysign(1, np.random.default_rng(seed).random((length, count)) - 0.5)
