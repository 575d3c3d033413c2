"""Lines of a centred sparse matrix, each of which costs only its stored entries.

Line i is ``Sᵢ − left[i] · right``, and its second term is dense. So a vector v is held as
``stored − shift · right``, and ``right · v`` is kept up to date beside it. Then

    line i · v  =  Sᵢ · stored − shift · (Sᵢ · right) − left[i] · (right · v),

and adding a multiple of a line to v changes few entries of `stored`, and those two numbers.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices.jit import inline
from srda_kz._matrices.simd import CACHE_LINE, aligned_zeros, prefetch

_SHIFT, _ALONG_RIGHT = 0, 1  # The columns of `SparseVectors.centring`: shift, and right · v.


class SparseVectors(NamedTuple):
    """Vectors for sparse lines to meet.

    Attributes
    ----------
    stored : array of shape (n_vectors, length)
        The entries, but for a multiple of `right`.
    centring : array of shape (n_vectors, 2)
        That multiple, and each vector's product with `right`.
    right : array
        That of the lines.
    """

    stored: Array
    centring: Array
    right: Array

    def unpack(self, length: int) -> Array:
        """A copy of the vectors' leading entries, of shape (length, n_vectors)."""
        columns = self.stored.T[:length].copy()
        columns[: len(self.right)] -= np.outer(self.right, self.centring[:, _SHIFT])
        return columns


class SparseLines(NamedTuple):
    """The rows of ``S − left rightᵀ``. Without centring, `left`, `right` and `overlap` are empty.

    Attributes
    ----------
    data, indices, indptr : arrays
        S in CSR form.
    left : real array of shape (n_lines,)
    right : real array of shape (length,)
    overlap : real array of shape (n_lines,)
        ``S right``.
    right_square : float
        ``‖right‖²``.
    """

    data: Array
    indices: Array
    indptr: Array
    left: Array
    right: Array
    overlap: Array
    right_square: float

    def pack(self, columns: Array) -> SparseVectors:
        """A copy of the columns of this array.

        The vectors are interleaved, so that one stored entry of a line meets them all in the same
        place in memory.
        """
        length, n_vectors = columns.shape
        stored = aligned_zeros(length, n_vectors, columns.dtype).T
        stored[:] = columns.T
        centring = aligned_zeros(n_vectors, 2, columns.dtype)
        centring[:, _ALONG_RIGHT] = self.right @ columns[: len(self.right)]
        return SparseVectors(stored, centring, self.right)


@inline
def _add_stored(lines: SparseLines, i: int, factor: Scalar, array: Array) -> None:
    """``array += factor · conj(Sᵢ)``."""
    for p in range(np.uintp(lines.indptr[i]), np.uintp(lines.indptr[i + 1])):
        array[np.uintp(lines.indices[p])] += factor * np.conj(lines.data[p])


@inline
def dot(lines: SparseLines, i: int, vectors: SparseVectors, r: int) -> Scalar:
    stored = vectors.stored[r]
    total = stored.dtype.type(0)
    # Unsigned indices spare numba its test for negative ones.
    for p in range(np.uintp(lines.indptr[i]), np.uintp(lines.indptr[i + 1])):
        total += lines.data[p] * stored[np.uintp(lines.indices[p])]
    if len(lines.left):
        total -= lines.overlap[i] * vectors.centring[r, _SHIFT]
        total -= lines.left[i] * vectors.centring[r, _ALONG_RIGHT]
    return total


@inline
def dots(
    lines: SparseLines, indices: Array, vectors: SparseVectors, which: Array, out: Array
) -> None:
    for p in range(len(indices)):
        for r in which:
            out[p, r] = dot(lines, indices[p], vectors, r)


@inline
def add(lines: SparseLines, i: int, factor: Scalar, vectors: SparseVectors, r: int) -> None:
    _add_stored(lines, i, factor, vectors.stored[r])
    if len(lines.left):
        vectors.centring[r, _SHIFT] += factor * lines.left[i]
        vectors.centring[r, _ALONG_RIGHT] += factor * _along_right(lines, i)


@inline
def entry(lines: SparseLines, j: int, vectors: SparseVectors, r: int) -> Scalar:
    if j < len(lines.right):
        return vectors.stored[r, j] - vectors.centring[r, _SHIFT] * lines.right[j]
    return vectors.stored[r, j]


@inline
def add_entry(lines: SparseLines, j: int, amount: Scalar, vectors: SparseVectors, r: int) -> None:
    vectors.stored[r, j] += amount
    if j < len(lines.right):
        vectors.centring[r, _ALONG_RIGHT] += amount * lines.right[j]


@inline
def add_to_array(lines: SparseLines, i: int, factor: Scalar, array: Array) -> None:
    _add_stored(lines, i, factor, array)
    if len(lines.left):
        shift, right = factor * lines.left[i], lines.right
        for j in range(len(right)):
            array[j] -= shift * right[j]


@inline
def prefetch_line(lines: SparseLines, i: int) -> None:
    for p in range(lines.indptr[i], lines.indptr[i + 1], CACHE_LINE // lines.data.itemsize):
        prefetch(lines.data, p)
        prefetch(lines.indices, p)
    prefetch(lines.left, i)
    prefetch(lines.overlap, i)


@inline
def add_products(
    lines: SparseLines, crossing: SparseLines, i: int, factor: Scalar, out: Array, scratch: Array
) -> None:
    for p in range(lines.indptr[i], lines.indptr[i + 1]):
        _add_stored(crossing, lines.indices[p], factor * np.conj(lines.data[p]), out)
    left, overlap = lines.left, lines.overlap
    if len(left):
        own_left, own_along_right = left[i], _along_right(lines, i)
        for other in range(len(left)):
            out[other] -= factor * (own_left * overlap[other] + left[other] * own_along_right)


@inline
def _along_right(lines: SparseLines, i: int) -> float:
    """``line i · right``."""
    return lines.overlap[i] - lines.left[i] * lines.right_square
