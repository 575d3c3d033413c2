"""Lines of a dense array of any type, which are centred and scaled as they are read.

That work is done once for all the vectors that meet a line: it is *decoded* into a buffer, and the
loops over each vector then read plain, contiguous numbers from the fastest cache.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices.jit import inline
from srda_kz._matrices.simd import CACHE_LINE, aligned_zeros, prefetch, round_up

_LINES_PER_PASS = 4  # `dots` multiplies this many lines with a vector while it reads that once.
# With AVX2, LLVM unrolls a loop to 16 doubles. Padding to that spares it a slow loop over the rest.
_UNROLLED = 16


class DenseVectors(NamedTuple):
    """Vectors for dense lines to meet, and those lines' buffers. All rows are padded with zeros.

    Attributes
    ----------
    stored : array of shape (n_vectors, at least their length)
    decoded : array of shape (_LINES_PER_PASS, at least the length of a line)
        The buffer of `dots`.
    latest, latest_index : arrays of shapes (at least the length of a line,) and (1,)
        The line that `dot` or `add` last decoded, and its number.
    """

    stored: Array
    decoded: Array
    latest: Array
    latest_index: Array

    def unpack(self, length: int) -> Array:
        """A copy of the vectors' leading entries, of shape (length, n_vectors)."""
        return self.stored[:, :length].copy().T


class DenseLines(NamedTuple):
    """The rows of ``diag(line_scales) (data − left rightᵀ) diag(entry_scales)``.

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
        stored = aligned_zeros(n_vectors, round_up(length, _UNROLLED), dtype)
        stored[:, :length] = columns.T
        buffers = aligned_zeros(_LINES_PER_PASS + 1, round_up(len(self.right), _UNROLLED), dtype)
        no_line = aligned_zeros(1, 1, np.dtype(np.intp))[0]
        no_line[0] = -1
        return DenseVectors(stored, buffers[:-1], buffers[-1], no_line)


@inline
def _value(lines: DenseLines, line: Array, left: float, j: int) -> Scalar:
    """Entry j of a line, but for the line's own scale."""
    return (line[j] - left * lines.right[j]) * lines.entry_scales[j]


@inline
def _decode(lines: DenseLines, i: int, out: Array) -> None:
    """Write line i, but for its own scale."""
    line, left = lines.data[i], lines.left[i]
    for j in range(len(line)):
        out[j] = _value(lines, line, left, j)


@inline
def _make_latest(lines: DenseLines, i: int, vectors: DenseVectors) -> None:
    if vectors.latest_index[0] != i:
        _decode(lines, i, vectors.latest)
        vectors.latest_index[0] = i


@inline
def dot(lines: DenseLines, i: int, vectors: DenseVectors, r: int) -> Scalar:
    _make_latest(lines, i, vectors)
    line, vector = vectors.latest, vectors.stored[r]
    total = vector.dtype.type(0)
    for j in range(len(line)):
        total += line[j] * vector[j]
    return lines.line_scales[i] * total


@inline
def dots(
    lines: DenseLines, indices: Array, vectors: DenseVectors, which: Array, out: Array
) -> None:
    decoded = vectors.decoded
    for start in range(0, len(indices), _LINES_PER_PASS):
        count = min(_LINES_PER_PASS, len(indices) - start)
        for p in range(start, start + count):
            if p + _LINES_PER_PASS < len(indices):
                prefetch_line(lines, indices[p + _LINES_PER_PASS])
            _decode(lines, indices[p], decoded[p - start])
        for r in which:
            sums = _four_products(decoded, vectors.stored[r])
            for p in range(start, start + count):
                out[p, r] = lines.line_scales[indices[p]] * sums[p - start]


@inline
def _four_products(four: Array, vector: Array) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    a = b = c = d = vector.dtype.type(0)
    for j in range(four.shape[1]):
        a += four[0, j] * vector[j]
        b += four[1, j] * vector[j]
        c += four[2, j] * vector[j]
        d += four[3, j] * vector[j]
    return a, b, c, d


@inline
def add(lines: DenseLines, i: int, factor: Scalar, vectors: DenseVectors, r: int) -> None:
    _make_latest(lines, i, vectors)
    line, vector = vectors.latest, vectors.stored[r]
    multiple = factor * lines.line_scales[i]
    for j in range(len(line)):
        vector[j] += multiple * np.conj(line[j])


@inline
def add_to_array(lines: DenseLines, i: int, factor: Scalar, array: Array) -> None:
    line, left = lines.data[i], lines.left[i]
    multiple = factor * lines.line_scales[i]
    for j in range(len(line)):
        array[j] += multiple * np.conj(_value(lines, line, left, j))


@inline
def entry(lines: DenseLines, j: int, vectors: DenseVectors, r: int) -> Scalar:
    return vectors.stored[r, j]


@inline
def add_entry(lines: DenseLines, j: int, amount: Scalar, vectors: DenseVectors, r: int) -> None:
    vectors.stored[r, j] += amount


@inline
def prefetch_line(lines: DenseLines, i: int) -> None:
    line = lines.data[i]
    for j in range(0, len(line), CACHE_LINE // line.itemsize):
        prefetch(line, j)
    prefetch(line, len(line) - 1)
    prefetch(lines.left, i)
    prefetch(lines.line_scales, i)


@inline
def add_products(
    lines: DenseLines, crossing: DenseLines, i: int, factor: Scalar, out: Array, scratch: Array
) -> None:
    scratch[:] = 0
    add_to_array(lines, i, factor, scratch)
    for other in range(len(lines.data)):
        line, left = lines.data[other], lines.left[other]
        total = scratch.dtype.type(0)
        for j in range(len(line)):
            total += _value(lines, line, left, j) * scratch[j]
        out[other] += lines.line_scales[other] * total
