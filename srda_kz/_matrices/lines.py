"""Single rows and columns of a matrix, for compiled code.

A *line* is a row of A or a row of Aᴴ, so the same functions serve rows and columns. Each is a
method of both `DenseLines` and `SparseLines`, which compiled code calls as a function:

- ``dot(lines, i, vectors, r)`` is ``line i · vector r``, with no conjugate.
- ``add(lines, i, factor, vectors, r)`` adds ``factor · conj(line i)`` to vector r, and
  ``add_to_array(lines, i, factor, array)`` to a plain array.
- ``entry(lines, j, vectors, r)`` reads entry j of vector r, and
  ``add_entry(lines, j, amount, vectors, r)`` adds to it.
- ``add_products(lines, crossing, i, factor, out, scratch)`` adds ``factor · line j · conj(line i)``
  to each ``out[j]``. `crossing` are the lines of the adjoint, and `scratch` has room for a line.
- ``prefetch_line(lines, i)`` asks for line i from memory, and does not wait for it.

`vectors` always come from the method `pack` of the same lines. A vector may be longer than the
lines, which then meet only its leading entries.
"""

from typing import NamedTuple, Self, TypeAlias

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices.jit import inline, method
from srda_kz._matrices.simd import CACHE_LINE, aligned_zeros, prefetch

_SHIFT, _ALONG_RIGHT = 0, 1  # The columns of `SparseVectors.centring`: shift, and right · v.

dot = method("dot")
add = method("add")
add_to_array = method("add_to_array")
entry = method("entry")
add_entry = method("add_entry")
add_products = method("add_products")
prefetch_line = method("prefetch_line")


class DenseVectors(NamedTuple):
    """Vectors for dense lines to meet, and those lines' buffer.

    Attributes
    ----------
    stored : array of shape (n_vectors, length)
    latest, latest_index : arrays of shapes (the length of a line,) and (1,)
        The line that `dot` or `add` last decoded, and its number.
    """

    stored: Array
    latest: Array
    latest_index: Array

    def unpack(self, length: int) -> Array:
        """A copy of the vectors' leading entries, of shape (length, n_vectors)."""
        return self.stored[:, :length].copy().T


class DenseLines(NamedTuple):
    """The rows of ``diag(line_scales) (data − left rightᵀ) diag(entry_scales)``.

    A line is centred and scaled once for all the vectors that meet it: it is *decoded* into a
    buffer, and the loops over each vector then read plain numbers from the fastest cache.

    Attributes
    ----------
    data : array of shape (n_lines, length)
    left, line_scales : real arrays of shape (n_lines,)
    right, entry_scales : real arrays of shape (length,)
    """

    data: Array
    left: Array
    right: Array
    line_scales: Array
    entry_scales: Array

    def pack(self, columns: Array) -> DenseVectors:
        """A copy of the columns of this array. The entries of each vector are contiguous."""
        (length, n_vectors), dtype = columns.shape, columns.dtype
        stored = aligned_zeros(n_vectors, length, dtype)
        stored[:] = columns.T
        no_line = aligned_zeros(1, 1, np.dtype(np.intp))[0]
        no_line[0] = -1
        return DenseVectors(stored, aligned_zeros(1, len(self.right), dtype)[0], no_line)

    def dot(self, i: int, vectors: DenseVectors, r: int) -> Scalar:
        _decode(self, i, vectors)
        line, vector = vectors.latest, vectors.stored[r]
        total = vector.dtype.type(0)
        for j in range(len(line)):
            total += line[j] * vector[j]
        return self.line_scales[i] * total

    def add(self, i: int, factor: Scalar, vectors: DenseVectors, r: int) -> None:
        _decode(self, i, vectors)
        line, vector = vectors.latest, vectors.stored[r]
        multiple = factor * self.line_scales[i]
        for j in range(len(line)):
            vector[j] += multiple * np.conj(line[j])

    def add_to_array(self, i: int, factor: Scalar, array: Array) -> None:
        line, left = self.data[i], self.left[i]
        multiple = factor * self.line_scales[i]
        for j in range(len(line)):
            array[j] += multiple * np.conj(_value(self, line, left, j))

    def entry(self, j: int, vectors: DenseVectors, r: int) -> Scalar:
        return vectors.stored[r, j]

    def add_entry(self, j: int, amount: Scalar, vectors: DenseVectors, r: int) -> None:
        vectors.stored[r, j] += amount

    def add_products(
        self, crossing: Self, i: int, factor: Scalar, out: Array, scratch: Array
    ) -> None:
        scratch[:] = 0
        add_to_array(self, i, factor, scratch)
        for other in range(len(self.data)):
            line, left = self.data[other], self.left[other]
            total = scratch.dtype.type(0)
            for j in range(len(line)):
                total += _value(self, line, left, j) * scratch[j]
            out[other] += self.line_scales[other] * total

    def prefetch_line(self, i: int) -> None:
        line = self.data[i]
        for j in range(0, len(line), CACHE_LINE // line.itemsize):
            prefetch(line, j)
        prefetch(line, len(line) - 1)
        prefetch(self.left, i)
        prefetch(self.line_scales, i)


@inline
def _decode(lines: DenseLines, i: int, vectors: DenseVectors) -> None:
    """Make line i the latest, but for its own scale."""
    if vectors.latest_index[0] != i:
        line, left, out = lines.data[i], lines.left[i], vectors.latest
        for j in range(len(line)):
            out[j] = _value(lines, line, left, j)
        vectors.latest_index[0] = i


@inline
def _value(lines: DenseLines, line: Array, left: float, j: int) -> Scalar:
    """Entry j of a line, but for the line's own scale."""
    return (line[j] - left * lines.right[j]) * lines.entry_scales[j]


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

    A line costs only its stored entries, though its second term is dense. For that, a vector v is
    held as ``stored − shift · right``, and ``right · v`` is kept up to date beside it. Then

        line i · v  =  Sᵢ · stored − shift · (Sᵢ · right) − left[i] · (right · v),

    and adding a multiple of a line to v changes few entries of `stored`, and those two numbers.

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

    def dot(self, i: int, vectors: SparseVectors, r: int) -> Scalar:
        stored = vectors.stored[r]
        total = stored.dtype.type(0)
        # Unsigned indices spare numba its test for negative ones.
        for p in range(np.uintp(self.indptr[i]), np.uintp(self.indptr[i + 1])):
            total += self.data[p] * stored[np.uintp(self.indices[p])]
        if len(self.left):
            total -= self.overlap[i] * vectors.centring[r, _SHIFT]
            total -= self.left[i] * vectors.centring[r, _ALONG_RIGHT]
        return total

    def add(self, i: int, factor: Scalar, vectors: SparseVectors, r: int) -> None:
        _add_stored(self, i, factor, vectors.stored[r])
        if len(self.left):
            vectors.centring[r, _SHIFT] += factor * self.left[i]
            vectors.centring[r, _ALONG_RIGHT] += factor * _along_right(self, i)

    def add_to_array(self, i: int, factor: Scalar, array: Array) -> None:
        _add_stored(self, i, factor, array)
        if len(self.left):
            shift, right = factor * self.left[i], self.right
            for j in range(len(right)):
                array[j] -= shift * right[j]

    def entry(self, j: int, vectors: SparseVectors, r: int) -> Scalar:
        if j < len(self.right):
            return vectors.stored[r, j] - vectors.centring[r, _SHIFT] * self.right[j]
        return vectors.stored[r, j]

    def add_entry(self, j: int, amount: Scalar, vectors: SparseVectors, r: int) -> None:
        vectors.stored[r, j] += amount
        if j < len(self.right):
            vectors.centring[r, _ALONG_RIGHT] += amount * self.right[j]

    def add_products(
        self, crossing: Self, i: int, factor: Scalar, out: Array, scratch: Array
    ) -> None:
        for p in range(self.indptr[i], self.indptr[i + 1]):
            _add_stored(crossing, self.indices[p], factor * np.conj(self.data[p]), out)
        left, overlap = self.left, self.overlap
        if len(left):
            own_left, own_along_right = left[i], _along_right(self, i)
            for other in range(len(left)):
                out[other] -= factor * (own_left * overlap[other] + left[other] * own_along_right)

    def prefetch_line(self, i: int) -> None:
        for p in range(self.indptr[i], self.indptr[i + 1], CACHE_LINE // self.data.itemsize):
            prefetch(self.data, p)
            prefetch(self.indices, p)
        prefetch(self.left, i)
        prefetch(self.overlap, i)


@inline
def _add_stored(lines: SparseLines, i: int, factor: Scalar, array: Array) -> None:
    """``array += factor · conj(Sᵢ)``."""
    for p in range(np.uintp(lines.indptr[i]), np.uintp(lines.indptr[i + 1])):
        array[np.uintp(lines.indices[p])] += factor * np.conj(lines.data[p])


@inline
def _along_right(lines: SparseLines, i: int) -> float:
    """``line i · right``."""
    return lines.overlap[i] - lines.left[i] * lines.right_square


Lines: TypeAlias = DenseLines | SparseLines
Vectors: TypeAlias = DenseVectors | SparseVectors
