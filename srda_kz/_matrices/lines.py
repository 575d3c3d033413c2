"""Single rows of a matrix, for compiled kernels. Columns are the rows of the adjoint.

Line i is ``stored[i] − left[i] · right``; `left` and `right` are empty where nothing is centred.
A vector that meets lines has one entry more than they do. That last entry holds its inner product
with `right`, so that a sparse line costs `dot` only its stored entries.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload

from srda_kz._machine.jit import OPTIONS, inline
from srda_kz._typing import Array


class DenseLines(NamedTuple):
    data: Array
    left: Array
    right: Array
    unit: float  # Of `data`.


class SparseLines(NamedTuple):
    data: Array
    indices: Array
    indptr: Array
    left: Array
    right: Array
    overlap: Array  # stored[i] · right


Lines: TypeAlias = DenseLines | SparseLines


def _by_storage(dense: Callable[..., Any], sparse: Callable[..., Any]) -> Callable[..., Any]:
    """A function that compiles to `dense` or `sparse`, by the type of its first argument."""

    def either(*args: Any) -> Any:
        return (dense if isinstance(args[0], DenseLines) else sparse)(*args)

    @overload(either, strict=False, jit_options={"forceinline": True, **OPTIONS})
    def _(*args: Any) -> Callable[..., Any]:
        return dense if args[0].instance_class is DenseLines else sparse

    return either


def _dense_dot(lines: DenseLines, i: int, v: Array) -> Any:
    line, total = lines.data[i], v.dtype.type(0)
    for j in range(len(line)):
        total += line[j] * v[j]
    return lines.unit * total


def _sparse_dot(lines: SparseLines, i: int, v: Array) -> Any:
    total = v.dtype.type(0)
    for p in range(lines.indptr[i], lines.indptr[i + 1]):
        total += lines.data[p] * v[lines.indices[p]]
    return total


def _dense_add(lines: DenseLines, i: int, factor: Any, v: Array) -> None:
    line, step = lines.data[i], factor * lines.unit
    for j in range(len(line)):
        v[j] += step * np.conj(line[j] * 1.0)


def _sparse_add(lines: SparseLines, i: int, factor: Any, v: Array) -> None:
    for p in range(lines.indptr[i], lines.indptr[i + 1]):
        v[lines.indices[p]] += factor * np.conj(lines.data[p])


_stored_dot = _by_storage(_dense_dot, _sparse_dot)
_stored_add = _by_storage(_dense_add, _sparse_add)


@inline
def dot(lines: Lines, i: int, v: Array) -> Any:
    """``line i · v``."""
    total = _stored_dot(lines, i, v)
    return total - lines.left[i] * v[-1] if len(lines.left) else total


@inline
def add(lines: Lines, i: int, factor: Any, v: Array) -> None:
    """``v += factor · conj(line i)``."""
    _stored_add(lines, i, factor, v)
    right = lines.right
    if len(right):
        shift, total = factor * lines.left[i], v.dtype.type(0)
        for j in range(len(right)):
            v[j] -= shift * right[j]
            total += right[j] * v[j]
        v[-1] = total


@inline
def add_entry(lines: Lines, j: int, amount: Any, v: Array) -> None:
    """``v[j] += amount``."""
    v[j] += amount
    if j < len(lines.right):
        v[-1] += amount * lines.right[j]


def _dense_products(
    lines: DenseLines, crossing: DenseLines, i: int, factor: Any, out: Array, scratch: Array
) -> None:
    scratch[:] = 0
    add(lines, i, factor, scratch)
    for other in range(len(lines.data)):
        out[other] += dot(lines, other, scratch)


def _sparse_products(
    lines: SparseLines, crossing: SparseLines, i: int, factor: Any, out: Array, scratch: Array
) -> None:
    for p in range(lines.indptr[i], lines.indptr[i + 1]):
        _stored_add(crossing, lines.indices[p], factor * np.conj(lines.data[p]), out)
    left, overlap = lines.left, lines.overlap
    if len(left):
        along_right = overlap[i]
        for entry in lines.right:
            along_right -= left[i] * entry * entry
        for other in range(len(left)):
            out[other] -= factor * (left[i] * overlap[other] + left[other] * along_right)


add_products = _by_storage(_dense_products, _sparse_products)
"""``add_products(lines, crossing, i, factor, out, scratch)`` adds ``factor · line · conj(line i)``
to each line's entry of `out`. `crossing` are the lines of the adjoint."""
