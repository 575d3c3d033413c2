"""Ruling out most of a sample of dense rows from a narrow copy of them.

Reading the sampled rows from memory is most of the time of Algorithm 4. Rows of bytes serve as
they are; others get a copy in 16 bits. That gives each residual to within a known bound, in single
precision. Only the rows that could then be the farthest, as a rule one, are read in full. The
equation chosen is the same as without the screen.
"""

from typing import Any, NamedTuple

import numpy as np

from srda_kz._machine.jit import inline
from srda_kz._machine.memory import fits_easily
from srda_kz._machine.simd import Lanes, aligned_zeros, prefetch, register_lanes
from srda_kz._matrices import DenseMatrix, Matrix
from srda_kz._matrices.base import read_only
from srda_kz._matrices.fused import four_by_three
from srda_kz._matrices.lines import DenseLines, Lines
from srda_kz._solvers.paper.system import State
from srda_kz._typing import Array

# A smaller matrix stays in the cache, and a narrower one is as quick to read in full.
_LEAST_ENTRIES, _LEAST_COLUMNS = 2**18, 64
_LEVELS = 2**15 - 1


class Screen(NamedTuple):
    """A is nearly ``levels · spacing − origin``. `levels` is empty if there is no screen."""

    levels: Array
    spacing: Array
    origin: Array
    inverse_lengths: Array  # Of the row equations.
    slack: float  # The most that a row's product with w can be off, over the 1-norm of w.


class Workspace(NamedTuple):
    tile: Array  # Four rows of levels, in float32.
    vectors: Array  # For each response, spacing · d over its 1-norm, in float32.
    products: Array  # Of the tile with each vector.
    lanes: Lanes
    sizes: Array  # The vectors' 1-norms.
    offsets: Array  # For each response, origin · d.
    reaches: Array  # For each response and sampled row, an upper bound on its distance.
    floors: Array  # For each response, a lower bound on the largest distance.


def unshared(shape: int | tuple[int, int], dtype: Any = float) -> Array:
    """Zeros on cache lines of their own. Sharing one with another worker halves the speed."""
    return np.zeros(np.prod(shape) + 64, dtype)[32:-32].reshape(shape)


def make_workspace(screen: Screen, n_responses: int, sample_size: int) -> Workspace:
    single, k = np.dtype(np.float32), -(-n_responses // 3) * 3
    lanes = register_lanes(single)
    width = (-(-len(screen.spacing) // len(lanes)) + 1) * len(lanes)
    tile, vectors, products = (
        aligned_zeros(*shape, single) for shape in ((4, width), (k, width), (k, 16))
    )
    sizes, offsets, floors = unshared((3, k))
    return Workspace(
        tile, vectors, products, lanes, sizes, offsets, unshared((k, sample_size)), floors
    )


def make_screen(A: Matrix, rows: Lines, row_squares: Array) -> Screen:
    (m, n), real = A.shape, A.dtype.kind == "f"
    large = m * n >= _LEAST_ENTRIES and n >= _LEAST_COLUMNS
    if not (isinstance(A, DenseMatrix) and real and large and fits_easily(2 * m * n)):
        none = np.empty(0)
        return Screen(read_only(np.empty((0, 0), np.int16)), none, none, none, 0.0)
    inverse_lengths, rounding = 1 / np.sqrt(1 + row_squares), (n + 2) * 2.0**-24
    if isinstance(rows, DenseLines) and rows.data.dtype == np.uint8:
        origin = rows.right if rows.right.size else np.zeros(n)
        return Screen(rows.data, np.full(n, rows.unit), origin, inverse_lengths, 255 * rounding)
    spacing = np.zeros(n)
    for _, block in A.blocks():
        np.maximum(
            spacing, np.maximum(block.max(axis=0), -block.min(axis=0)) / _LEVELS, out=spacing
        )
    levels, per_unit = np.empty((m, n), np.int16), 1 / np.where(spacing > 0, spacing, 1)
    for place, block in A.blocks():
        scaled = block * per_unit
        levels[place] = np.rint(scaled, out=scaled)
    # Half a level, and the worst case of float32 rounding in a sum of n terms in any order.
    return Screen(
        read_only(levels), spacing, np.zeros(n), inverse_lengths, 0.51 + _LEVELS * rounding
    )


@inline
def bound_distances(
    state: State, screen: Screen, work: Workspace, responses: Array, rows: Array, upcoming: Array
) -> None:
    """Fill `reaches` and `floors` for these rows of the data, and ask for the next sample."""
    levels, tile, products = screen.levels, work.tile, work.products
    for place, r in enumerate(responses):
        _prepare(state.d[r], screen, work, r, work.vectors[place])
    for first in range(0, len(rows), 4):
        four = rows[first : first + 4]
        for p, i in enumerate(four):
            if first + p < len(upcoming):  # Spread out, so that loading overlaps arithmetic.
                _ask_for(upcoming[first + p], state, screen, responses)
            row, wide = levels[i], tile[p]
            for j in range(len(row)):
                wide[j] = row[j]
        for place in range(0, len(responses), 3):
            three = slice(place, place + 3)
            four_by_three(tile, work.vectors[three], products[three], work.lanes, (tile[0], 0, 0))
        for place, r in enumerate(responses):
            size = work.sizes[r]
            for p, i in enumerate(four):
                estimate = abs(state.e[r, i].real + size * products[place, p] - work.offsets[r])
                error = size * screen.slack + 1e-12 * estimate
                work.reaches[r, first + p] = (estimate + error) * screen.inverse_lengths[i]
                work.floors[r] = max(work.floors[r], (estimate - error) * screen.inverse_lengths[i])


@inline
def _ask_for(i: int, state: State, screen: Screen, responses: Array) -> None:
    if i < len(screen.levels):
        row, line = screen.levels[i], 64 // screen.levels.itemsize
        for j in range(0, len(row) + line - 1, line):
            prefetch(row, j)
        prefetch(screen.inverse_lengths, i)
        for r in responses:
            prefetch(state.e[r], i)


@inline
def _prepare(d: Array, screen: Screen, work: Workspace, r: int, vector: Array) -> None:
    size = offset = 0.0
    for j in range(len(screen.spacing)):
        size += abs(screen.spacing[j] * d[j].real)
        offset += screen.origin[j] * d[j].real
    per_unit = 1 / size if size > 1e-300 else 0.0
    for j in range(len(screen.spacing)):
        vector[j] = screen.spacing[j] * d[j].real * per_unit
    work.sizes[r], work.offsets[r], work.floors[r] = size, offset, 0
