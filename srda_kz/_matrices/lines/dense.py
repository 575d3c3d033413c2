"""Lines of a dense array of any type, which are centred and scaled as they are read."""

from typing import NamedTuple

import numpy as np

from srda_kz._machine.jit import inline
from srda_kz._machine.simd import CACHE_LINE, aligned_rows, prefetch
from srda_kz._matrices.lines.vectors import Vectors
from srda_kz._typing import Array, Scalar

# `dots` keeps the sums of 4 lines with 3 vectors in registers: 12 of the 16 that AVX2 has.
_TILE_LINES, _TILE_VECTORS = 4, 3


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

    def pack(self, columns: Array) -> Vectors:
        """A copy of the columns of this array. The entries of each vector are contiguous."""
        length, n_vectors = columns.shape
        stored = aligned_rows(n_vectors, length, columns.dtype)
        stored[:, :length] = columns.T
        return Vectors(stored, np.zeros((n_vectors, 2), columns.dtype))

    def unpack(self, vectors: Vectors, length: int) -> Array:
        """A copy of the vectors, of shape (length, n_vectors)."""
        return vectors.stored[:, :length].copy().T


@inline
def _value(lines: DenseLines, line: Array, left: float, j: int) -> Scalar:
    """Entry j of a line, but for the line's own scale."""
    return (line[j] - left * lines.right[j]) * lines.entry_scales[j]


@inline
def _dot_array(lines: DenseLines, i: int, array: Array) -> Scalar:
    line, left = lines.data[i], lines.left[i]
    total = array.dtype.type(0)
    for j in range(len(line)):
        total += _value(lines, line, left, j) * array[j]
    return lines.line_scales[i] * total


@inline
def add_to_array(lines: DenseLines, i: int, factor: Scalar, array: Array) -> None:
    line, left = lines.data[i], lines.left[i]
    multiple = factor * lines.line_scales[i]
    for j in range(len(line)):
        array[j] += multiple * np.conj(_value(lines, line, left, j))


@inline
def dot(lines: DenseLines, i: int, vectors: Vectors, r: int) -> Scalar:
    return _dot_array(lines, i, vectors.stored[r])


@inline
def add(lines: DenseLines, i: int, factor: Scalar, vectors: Vectors, r: int) -> None:
    add_to_array(lines, i, factor, vectors.stored[r])


@inline
def entry(lines: DenseLines, j: int, vectors: Vectors, r: int) -> Scalar:
    return vectors.stored[r, j]


@inline
def add_entry(lines: DenseLines, j: int, amount: Scalar, vectors: Vectors, r: int) -> None:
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
        out[other] += _dot_array(lines, other, scratch)


@inline
def dots(lines: DenseLines, indices: Array, vectors: Vectors, which: Array, out: Array) -> None:
    """A small matrix product, by tiles. One that would overhang repeats the last line or vector."""
    n_lines, n_vectors = len(indices), len(which)
    for p in range(0, n_lines, _TILE_LINES):
        four = (
            indices[p],
            _clipped(indices, p + 1),
            _clipped(indices, p + 2),
            _clipped(indices, p + 3),
        )
        for q in range(0, n_vectors, _TILE_VECTORS):
            three = which[q], _clipped(which, q + 1), _clipped(which, q + 2)
            sums = _multiply_tile(lines, four, vectors.stored, three)
            for line in range(min(_TILE_LINES, n_lines - p)):
                scale = lines.line_scales[four[line]]
                for vector in range(_TILE_VECTORS):
                    out[p + line, three[vector]] = scale * sums[vector][line]


@inline
def _clipped(array: Array, index: int) -> int:
    return array[min(index, len(array) - 1)]


@inline
def _multiply_tile(
    lines: DenseLines, four: tuple[int, ...], stored: Array, three: tuple[int, ...]
) -> tuple[tuple[Scalar, ...], ...]:
    """The products of four lines a to d, but for their own scales, with three vectors u to w."""
    data, left, right, _, scales = lines
    A, B, C, D = data[four[0]], data[four[1]], data[four[2]], data[four[3]]
    left_a, left_b, left_c, left_d = left[four[0]], left[four[1]], left[four[2]], left[four[3]]
    U, V, W = stored[three[0]], stored[three[1]], stored[three[2]]
    au = bu = cu = du = av = bv = cv = dv = aw = bw = cw = dw = stored.dtype.type(0)
    for j in range(len(right)):
        a, b = A[j] - left_a * right[j], B[j] - left_b * right[j]
        c, d = C[j] - left_c * right[j], D[j] - left_d * right[j]
        u, v, w = scales[j] * U[j], scales[j] * V[j], scales[j] * W[j]
        au, bu, cu, du = au + a * u, bu + b * u, cu + c * u, du + d * u
        av, bv, cv, dv = av + a * v, bv + b * v, cv + c * v, dv + d * v
        aw, bw, cw, dw = aw + a * w, bw + b * w, cw + c * w, dw + d * w
    return (au, bu, cu, du), (av, bv, cv, dv), (aw, bw, cw, dw)
