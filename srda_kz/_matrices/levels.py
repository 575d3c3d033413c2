"""Dense data as 256 levels a column, whose Gram matrix takes a fraction of the usual time.

Bytes, and bytes over 255, are such levels exactly. Any other data can be rounded to them.
"""

import math
import operator
import threading
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.base import (
    chunks,
    divide_gram,
    mirror,
    read_only,
    shift_gram,
    squares,
    sum_grams,
)
from srda_kz._matrices.machine import LIMITS, compiles_for, share_out

_SAMPLED_ENTRIES = 2**15  # Enough to show 256 levels, and sorted within a millisecond.
_CORE_ENTRIES = 2**16  # A chunk of this many doubles stays in a core's own cache.
_BLOCK_ROWS = 1024  # Products of levels less 128 are at most 2¹⁴, and float32 is exact to 2²⁴.
EXACT = 1e-11  # An error, in steps, that is only the rounding of a float64.
_NEARLY_EXACT = 1e-4  # The same for a float32.
# The products of bytes that a thread takes between two looks for Ctrl-C, in a few seconds.
_PRODUCTS_PER_SPAN = 2**38


class Grid(NamedTuple):
    """The values ``low + step · level``, for one column each or for all.

    `low` and `step` have the shape (n,) or (1,).
    `exact` is whether the data seem to lie on it to the last digit of a float64.
    """

    low: Array
    step: Array
    exact: bool


@cache
def byte_product_cost() -> float:
    """The time of a product of bytes over one of float64; infinite where float32 is as quick."""
    from llvmlite.binding import get_host_cpu_features  # It loads far sooner than numba.

    try:
        return _cost_with(get_host_cpu_features().get)
    except RuntimeError:  # LLVM cannot tell the features of every processor.
        return math.inf


def has_byte_products() -> bool:
    """Whether numba compiles for the instructions that they need. It can be told not to."""
    from srda_kz._matrices.simd import has_feature

    return _cost_with(has_feature) < math.inf


def _cost_with(has_feature: Callable[[str], object]) -> float:
    if has_feature("avx512vnni"):
        return 0.15
    return 0.35 if has_feature("avx2") and not has_feature("avx512f") else math.inf


def guess_grid(X: Array) -> Grid | None:
    """One grid for all columns, if a sample of the rows lies on one."""
    if X.dtype == np.uint8:
        return Grid(np.zeros(1), np.ones(1), True)
    values = np.unique(X[:: math.ceil(X.size / _SAMPLED_ENTRIES)]).astype(float)
    if not 2 <= len(values) <= 256 or not np.isfinite(values).all():
        return None
    span = values[-1] - values[0]
    # The nearest two values are taken to be one step apart.
    top_level = np.rint(span / np.diff(values).min())
    levels = (values - values[0]) * (top_level / span)
    error = np.abs(levels - np.rint(levels)).max()
    if top_level > 255 or error > _NEARLY_EXACT:
        return None
    exact = error < EXACT and (X.dtype != np.float32 or span == top_level)
    return Grid(values[:1], np.array([span / top_level]), bool(exact))


def spanning_grid(X: Array, threads: int) -> Grid:
    """From each column's least value to its greatest."""

    def work(run: Iterator[slice]) -> tuple[Array, Array]:
        low = high = X[0]
        for rows in run:
            low, high = np.minimum(low, X[rows].min(axis=0)), np.maximum(high, X[rows].max(axis=0))
        return low, high

    parts = chunks(len(X), LIMITS.cached_entries // X.shape[1])
    ranges = np.array(share_out(work, parts, threads), float)
    low, high = ranges.min(axis=(0, 1)), ranges.max(axis=(0, 1))
    return Grid(low, np.where(high > low, high - low, 255) / 255, False)


def to_levels(X: Array, grid: Grid, threads: int = 1) -> Array | None:
    """X as bytes, if it lies on the grid as closely as its type can."""
    real = np.float32 if X.dtype in (np.float32, np.uint8) else np.float64
    bound = _NEARLY_EXACT if real is np.float32 and not grid.exact else EXACT
    levels = np.empty(X.shape, np.uint8)

    def fill(run: Iterator[slice]) -> bool:
        for rows in run:
            exact = np.subtract(X[rows], grid.low[0], dtype=real)
            exact *= real(1 / grid.step[0])
            with np.errstate(invalid="ignore"):  # Values beyond the grid wrap round, and so differ.
                levels[rows] = exact + 0.5
            exact -= levels[rows]
            if not np.abs(exact, out=exact).max() <= bound:
                return False
        return True

    parts = chunks(len(X), _CORE_ENTRIES // X.shape[1])
    return levels if all(share_out(fill, parts, threads)) else None


def rounded_gram(X: Array, grid: Grid, mean: Array | None, threads: int) -> tuple[Array, Array]:
    """`Matrix.rounded_gram` for X less `mean`, on this grid. The products are exact."""
    m, n = X.shape
    low, step = (np.broadcast_to(values, n) for values in grid[:2])
    products = _by_bytes if compiles_for(X.size) and has_byte_products() else _by_floats
    gram, sums, errors = products(X, low, step, threads)
    # Move the origin by a whole number, which is exact, and then by the small remainder.
    shift = ((0 if mean is None else mean) - low) / step - 128
    whole = shift.round()
    shift_gram(gram, sums, m, whole)
    shift_gram(gram, sums - m * whole, m, shift - whole)
    gram = mirror(gram) if np.all(step == 1) else divide_gram(mirror(gram), 1 / step)
    return gram, errors * step**2


def _by_bytes(X: Array, low: Array, step: Array, threads: int) -> tuple[Array, Array, Array]:
    """For S, the levels less 128: the lower triangle of SᵀS, S's column sums, and the errors."""
    from srda_kz._matrices import byte_products

    (m, n), real = X.shape, np.float32 if _plain(X[:1]).itemsize <= 4 else float
    low, per_step = low.astype(real), (1 / step).astype(real)
    upper, lock = np.zeros((n, n)), threading.Lock()

    def work(run: Iterator[slice]) -> Array:
        panels, left, right = byte_products.new_panels(n, _BLOCK_ROWS), None, None
        row = np.zeros(len(panels) * byte_products.PANEL, np.uint32)
        products = np.zeros((math.ceil(n / 4) * 4, len(row)), np.int32)
        totals = np.zeros((2, n))
        for span in run:
            products[:] = 0
            for rows in chunks(span.stop - span.start, _BLOCK_ROWS):
                sums, errors = parts = np.zeros((2, n), real)
                block = _plain(X[span][rows])
                byte_products.pack_columns(block, low, per_step, panels, row, sums, errors)
                left = byte_products.signed(panels, left)
                right = byte_products.unsigned(panels, right)
                byte_products.add_products(left, right, products, upper=True)
                totals += parts
            with lock:  # Sums of whole numbers are the same in any order.
                np.add(upper, products[:n, :n], out=upper)
        return totals

    # A span is a run of rows whose sums of products fit in 32 bits.
    longest = min(byte_products.MOST_TERMS, max(_PRODUCTS_PER_SPAN // n**2, 8 * _BLOCK_ROWS))
    n_spans = math.ceil(m / (longest * threads)) * threads
    spans = chunks(m, math.ceil(m / n_spans))
    sums, errors = reduce(operator.iadd, share_out(work, spans, threads))
    sums -= 128 * m
    upper -= 128 * sums[:, None]  # The right side was S + 128.
    return upper.T, sums, errors


def _by_floats(X: Array, low: Array, step: Array, threads: int) -> tuple[Array, Array, Array]:
    """The same on any processor and with nothing to compile, at the speed of float32."""
    real = np.float32 if _plain(X[:1]).itemsize <= 4 else float
    low, per_step, totals = low.astype(real), (1 / step).astype(real), dict[int, Array]()

    def block(rows: slice) -> Array:
        levels, errors = np.empty(X[rows].shape, np.float32), np.zeros(len(low))
        for part in chunks(len(levels), _CORE_ENTRIES // len(low)):
            exact = np.subtract(X[rows][part], low, dtype=real)
            exact *= per_step
            np.rint(exact, out=levels[part], casting="same_kind").clip(0, 255, out=levels[part])
            exact -= levels[part]
            errors += squares(exact)
        levels -= 128
        totals[rows.start] = np.stack([levels.sum(axis=0), errors])
        return levels

    gram = sum_grams(block, X.shape, _BLOCK_ROWS, np.dtype(float), threads)
    sums, errors = np.sum([totals[start] for start in sorted(totals)], axis=0)
    return gram, sums, errors


def _plain(rows: Array) -> Array:
    """In row order, and in one of the three types that the loops are compiled for."""
    dtype = rows.dtype if rows.dtype in (np.uint8, np.float32) else np.float64
    return read_only(np.ascontiguousarray(rows, dtype))
