"""The interface that all matrices share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from srda_kz._typing import Array

if TYPE_CHECKING:
    from srda_kz._matrices.lines import Lines


class Matrix(ABC):
    """An m × n matrix A, in float64 or complex128 whatever type its data are stored in.

    Costs are counted in operations of a float64 matrix product that would take as long.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    threads: int = 1
    _column_squares: Array | None = None

    @property
    @abstractmethod
    def H(self) -> "Matrix":
        """Aᴴ."""

    @property
    @abstractmethod
    def n_stored(self) -> int:
        """The number of entries that a pass over A reads."""

    @abstractmethod
    def times(self, V: Array) -> Array:
        """A V."""

    @abstractmethod
    def adjoint_times(self, U: Array) -> Array:
        """Aᴴ U."""

    @abstractmethod
    def gram_times(self, V: Array, rough: bool = False) -> Array:
        """Aᴴ A V. If `rough`, single precision is enough."""

    @abstractmethod
    def gram(self, rows: Array | None = None, rough: bool = False) -> Array:
        """Aᴴ A, or that of the given rows, in Fortran order. `rough` as in `gram_times`."""

    @abstractmethod
    def gram_cost(self, rough: bool = False) -> float:
        """The cost of `gram` over all rows."""

    @abstractmethod
    def pass_cost(self, n_vectors: int) -> float:
        """The cost of a rough `gram_times`."""

    @abstractmethod
    def lines(self) -> "tuple[Lines, Lines]":
        """The rows of A and of Aᴴ, as compiled kernels read them."""

    @abstractmethod
    def divide_columns(self, divisors: Array) -> "Matrix":
        """A copy with each column divided by a number."""

    @abstractmethod
    def _sum_squares(self) -> Array: ...

    @property
    def column_squares(self) -> Array:
        """The squared norm of each column."""
        if self._column_squares is None:
            self._column_squares = self._sum_squares()
        return self._column_squares


class Centred(NamedTuple):
    """The matrix with rows ``√wᵢ (xᵢ − mean)``, and the sums of ``wᵢ (xᵢ − mean)`` by group."""

    matrix: Matrix
    mean: Array
    sums: Array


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
    """A view that spares numba from compiling each kernel twice, for writable arrays and not."""
    view = array.view()
    view.flags.writeable = False
    return view
