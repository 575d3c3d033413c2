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
from srda_kz._machine.simd import (
    Lanes,
    add_lanes,
    aligned_zeros,
    load,
    prefetch,
    register_lanes,
    to_single,
    zeros,
)
from srda_kz._matrices import DenseMatrix, Matrix
from srda_kz._matrices.base import read_only
from srda_kz._matrices.lines import DenseLines, Lines
from srda_kz._solvers.paper.system import State
from srda_kz._typing import Array

# A smaller matrix stays in the cache, and a narrower one is as quick to read in full.
_LEAST_ENTRIES, _LEAST_COLUMNS = 2**18, 64
_LEVELS = 2**15 - 1
AHEAD = 7


class Screen(NamedTuple):
    """A is nearly ``levels · spacing − origin``. `levels` is empty if there is no screen."""

    levels: Array
    spacing: Array
    origin: Array
    inverse_lengths: Array  # Of the row equations.
    slack: float  # The most that a row's product with w can be off, over the 1-norm of w.


class Workspace(NamedTuple):
    vectors: Array  # For each response, spacing · d over its 1-norm, as `_prepare` lays it out.
    products: Array  # Of four rows with each vector.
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
    width = -(-len(screen.spacing) // len(lanes)) * len(lanes)
    vectors, products = aligned_zeros(k, width, single), aligned_zeros(k, 16, single)
    sizes, offsets, floors = unshared((3, k))
    return Workspace(vectors, products, lanes, sizes, offsets, unshared((k, sample_size)), floors)


def make_screen(A: Matrix, rows: Lines, row_squares: Array) -> Screen:
    (m, n), real = A.shape, A.dtype.kind == "f"
    large = m * n >= _LEAST_ENTRIES and n >= _LEAST_COLUMNS
    if not (isinstance(A, DenseMatrix) and real and large and fits_easily(2 * m * n)):
        none = np.empty(0)
        return Screen(read_only(np.empty((0, 0), np.int16)), none, none, none, 0.0)
    # The worst case of float32 rounding, in a sum along each lane and then across the lanes.
    n_lanes = len(register_lanes(np.dtype(np.float32)))
    inverse_lengths, rounding = 1 / np.sqrt(1 + row_squares), (n / n_lanes + n_lanes + 4) * 2.0**-24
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
    return Screen(
        read_only(levels), spacing, np.zeros(n), inverse_lengths, 0.51 + _LEVELS * rounding
    )


@inline
def bound_distances(
    state: State, screen: Screen, work: Workspace, responses: Array, rows: Array, count: int
) -> None:
    """Fill `reaches` and `floors` for the first `count` of these rows of the data.

    The next `AHEAD` rows should be those that will be wanted next.
    """
    for place, r in enumerate(responses):
        _prepare(state.d[r], screen, work, r, work.vectors[place])
    for first in range(0, count, 4):
        eight = rows[first : first + 8]
        for i in eight[4:]:
            prefetch(screen.inverse_lengths, i)
            for r in responses:
                prefetch(state.e[r], i)
        for place in range(0, len(responses), 3):
            three = slice(place, place + 3)
            _multiply(screen.levels, eight, work.vectors[three], work.products[three], work.lanes)
        for place, r in enumerate(responses):
            size, floor = work.sizes[r], work.floors[r]
            for p, i in enumerate(eight[: min(count - first, 4)]):
                product = size * work.products[place, p] - work.offsets[r]
                estimate = abs(state.e[r, i].real + product)
                error = size * screen.slack + 1e-12 * estimate
                work.reaches[r, first + p] = (estimate + error) * screen.inverse_lengths[i]
                floor = max(floor, (estimate - error) * screen.inverse_lengths[i])
            work.floors[r] = floor


@inline
def _multiply(levels: Array, rows: Array, V: Array, out: Array, lanes: Lanes) -> None:
    """``out[:, :4] = V levels[rows[:4]]ᵀ`` for three vectors, while four more rows are fetched.

    The processor drops requests that come in bursts, so they are spread over the arithmetic.
    """
    au = bu = cu = du = av = bv = cv = dv = aw = bw = cw = dw = zeros(V, lanes)
    for j in range(0, V.shape[1], len(lanes)):
        at = min(j, levels.shape[1] - len(lanes))
        a = to_single(load(levels, (rows[0], at), lanes))
        b = to_single(load(levels, (rows[1], at), lanes))
        c = to_single(load(levels, (rows[2], at), lanes))
        d = to_single(load(levels, (rows[3], at), lanes))
        u, v, w = load(V, (0, j), lanes), load(V, (1, j), lanes), load(V, (2, j), lanes)
        au, bu, cu, du = au + u * a, bu + u * b, cu + u * c, du + u * d
        av, bv, cv, dv = av + v * a, bv + v * b, cv + v * c, dv + v * d
        aw, bw, cw, dw = aw + w * a, bw + w * b, cw + w * c, dw + w * d
        for p in range(4, 8):
            prefetch(levels[rows[p]], j)
    for i, sums in enumerate(((au, bu, cu, du), (av, bv, cv, dv), (aw, bw, cw, dw))):
        for p in range(4):
            out[i, p] = add_lanes(sums[p])


@inline
def _prepare(d: Array, screen: Screen, work: Workspace, r: int, vector: Array) -> None:
    """A row's last register overlaps the one before, so there the vector starts with zeros."""
    n, size, offset = len(screen.spacing), 0.0, 0.0
    for j in range(n):
        size += abs(screen.spacing[j] * d[j].real)
        offset += screen.origin[j] * d[j].real
    per_unit, last = 1 / size if size > 1e-300 else 0.0, len(vector) - len(work.lanes)
    for j in range(last):
        vector[j] = screen.spacing[j] * d[j].real * per_unit
    for j in range(last, n):
        vector[j - n] = screen.spacing[j] * d[j].real * per_unit
    work.sizes[r], work.offsets[r], work.floors[r] = size, offset, 0
