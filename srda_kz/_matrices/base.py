"""The interface that all matrices share."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import blas

from srda_kz._common import Array, cached_property

if TYPE_CHECKING:
    from srda_kz._matrices.lines import Lines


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

    @abstractmethod
    def gram_times(self, V: Array, rough: bool = False) -> Array:
        """Aᴴ A V, for V of shape (n, k). If `rough`, single precision is enough."""

    @property
    def n_stored(self) -> int:
        """The number of entries that a pass over A reads."""
        return self.shape[0] * self.shape[1]

    def pass_cost(self, n_vectors: int) -> float:
        """The cost of a rough `gram_times`: fetching each entry, and using it for each vector."""
        return self.n_stored * (50 + 2 * n_vectors)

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

    def rounded_gram(self) -> "Rounded":
        """The Gram matrix of all rows, with their entries rounded to 8 bits."""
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


class Rounded(NamedTuple):
    """The Gram matrix of rounded data, and each column's sum of squared rounding errors."""

    gram: Array
    errors: Array


def random_signs(seed: int, length: int, count: int) -> Array:
    """Entries of ±1, of shape (length, count)."""
    return np.copysign(1, np.random.default_rng(seed).random((length, count)) - 0.5)


def chunks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def squares(block: Array) -> Array:
    """The squared norm of each column of an array."""
    return np.einsum("ij,ij->j", block.conj(), block).real


def subtract_outer(M: Array, column: Array, row: Array) -> None:
    """``M -= column rowᵀ`` for a C-ordered M of doubles, with no temporary. Empty means zero."""
    if column.size and row.size:
        blas.dger(-1.0, row, column, a=M.T, overwrite_a=1)


def read_only(array: Array) -> Array:
    """A view that spares numba from compiling a function twice, for writable arrays and not."""
    view = array.view()
    view.flags.writeable = False
    return view


def norms(columns: Array) -> Array:
    """The norm of each column, safe from overflow and underflow."""
    plain = np.sqrt(squares(columns))
    if np.all((plain > 1e-140) & (plain < 1e140)):  # Then no square was out of range.
        return plain
    sizes = np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
    return sizes * np.sqrt(squares(columns / sizes))
