"""Ruling out most of a sample of dense rows from a 16-bit copy of them.

Reading the sampled rows from memory is nearly all the time of Algorithm 4. The copy is a quarter
the size, and gives each residual to within a known bound. Only the rows that could then be the
farthest, as a rule one, are read in full. The equation chosen is the same as without the screen.
"""

from typing import Any, NamedTuple

import numpy as np

from srda_kz._machine.jit import inline
from srda_kz._machine.memory import fits_easily
from srda_kz._machine.simd import prefetch
from srda_kz._matrices import DenseMatrix, Matrix
from srda_kz._solvers.paper.system import State
from srda_kz._typing import Array

# A smaller matrix stays in the cache, and a narrower one is as quick to read in full.
_LEAST_ENTRIES, _LEAST_COLUMNS = 2**18, 64
_LEVELS = 2**15 - 1


class Screen(NamedTuple):
    """A is ``levels · spacing``, to half a level. `levels` is empty if there is no screen."""

    levels: Array
    spacing: Array
    inverse_lengths: Array  # Of the row equations.
    slack: float  # The most that a row's product with w can be off, over the 1-norm of w.


class Workspace(NamedTuple):
    tile: Array  # Four rows of levels, in float32.
    vectors: Array  # For each response, spacing · d over its 1-norm, in float32.
    sizes: Array  # Those 1-norms.
    reaches: Array  # For each response and sampled row, an upper bound on its distance.
    floors: Array  # For each response, a lower bound on the largest distance.


def make_screen(A: Matrix, row_squares: Array) -> Screen:
    (m, n), real = A.shape, A.dtype.kind == "f"
    large = m * n >= _LEAST_ENTRIES and n >= _LEAST_COLUMNS
    if not (isinstance(A, DenseMatrix) and real and large and fits_easily(2 * m * n)):
        return Screen(np.empty((0, 0), np.int16), np.empty(0), np.empty(0), 0.0)
    spacing = np.zeros(n)
    for _, block in A.blocks():
        np.maximum(
            spacing, np.maximum(block.max(axis=0), -block.min(axis=0)) / _LEVELS, out=spacing
        )
    levels, per_unit = np.empty((m, n), np.int16), 1 / np.where(spacing > 0, spacing, 1)
    for rows, block in A.blocks():
        scaled = block * per_unit
        levels[rows] = np.rint(scaled, out=scaled)
    # Half a level, and the worst case of float32 rounding in a sum of n terms in any order.
    return Screen(
        levels, spacing, 1 / np.sqrt(1 + row_squares), 0.51 + _LEVELS * (n + 2) * 2.0**-24
    )


@inline
def bound_distances(
    state: State, screen: Screen, work: Workspace, responses: Array, rows: Array
) -> None:
    """Fill `reaches` and `floors` for these rows of the data."""
    levels, tile, n = screen.levels, work.tile, len(screen.spacing)
    for i in rows[:8]:
        for j in range(0, n, 32):
            prefetch(levels[i], j)
    for r in responses:
        d, vector, size = state.d[r], work.vectors[r], 0.0
        for j in range(n):
            size += abs(screen.spacing[j] * d[j].real)
        per_unit = 1 / size if size > 1e-300 else 0.0
        for j in range(n):
            vector[j] = screen.spacing[j] * d[j].real * per_unit
        work.sizes[r], work.floors[r] = size, 0

    for first in range(0, len(rows), 4):
        four, upcoming = rows[first : first + 4], rows[first + 8 : first + 12]
        for p, i in enumerate(four):
            for j in range(n):
                tile[p, j] = levels[i, j]
        for turn, r in enumerate(responses):
            # Each response asks for its share of the rows to come, so loading overlaps arithmetic.
            for i in upcoming:
                for j in range(32 * turn, n, 32 * len(responses)):
                    prefetch(levels[i], j)
                prefetch(state.e[r], i)
                prefetch(screen.inverse_lengths, i)
            products, size = _four_products(tile, work.vectors[r]), work.sizes[r]
            for p, i in enumerate(four):
                estimate = abs(state.e[r, i].real + size * products[p])
                error = size * screen.slack + 1e-12 * estimate
                work.reaches[r, first + p] = (estimate + error) * screen.inverse_lengths[i]
                work.floors[r] = max(work.floors[r], (estimate - error) * screen.inverse_lengths[i])


@inline
def _four_products(tile: Array, v: Array) -> Any:
    a = b = c = d = np.float32(0)
    for j in range(len(v)):
        a, b = a + tile[0, j] * v[j], b + tile[1, j] * v[j]
        c, d = c + tile[2, j] * v[j], d + tile[3, j] * v[j]
    return a, b, c, d
