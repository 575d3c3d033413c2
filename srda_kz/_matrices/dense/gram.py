"""Building Gram matrices from blocks of rows."""

import math
import operator
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy.linalg import blas

from srda_kz._common import Array
from srda_kz._matrices.base import chunks
from srda_kz._matrices.limits import LIMITS
from srda_kz._matrices.threads import share_out

# The threads' own sums may hold an eighth as many entries as the matrix, or else 64 MB.
_SHARE_FOR_SUMS, _ENTRIES_FOR_SUMS = 8, 2**23
_LEAST_THREAD_ROWS = 256  # With fewer, adding up a thread's sum costs as much as making it.
_BAND = 64  # The columns that `mirror` transposes at once, which stay in the cache.


def sum_grams(
    block: Callable[[slice], Array],
    shape: tuple[int, int],
    block_rows: int,
    dtype: np.dtype,
    threads: int,
) -> Array:
    """The Gram matrix, in `dtype`, of a matrix that `block` hands out by slices of its rows.

    Each block's own product is taken in the block's type, and has at most `block_rows` terms.
    """
    m, n = shape
    # Threads with a sum each beat one threaded BLAS call, for as long as the sums are small.
    # Each thread holds two matrices: its sum, and its latest term.
    room = max(m * n // _SHARE_FOR_SUMS, _ENTRIES_FOR_SUMS) // (2 * n * n) + 1
    threads = min(threads, room, m // _LEAST_THREAD_ROWS + 1) if n <= LIMITS.small_gram else 1
    n_blocks = math.ceil(m / (block_rows * threads)) * threads  # As many for each thread.

    def work(run: Iterator[slice]) -> Array:
        total, part = np.zeros((n, n), dtype, order="F"), None
        for rows in run:
            rows_block = block(rows)
            if n <= LIMITS.small_gram:
                total += np.matmul(rows_block.T, rows_block.conj()).T  # NumPy releases the GIL.
            elif rows_block.dtype == dtype:
                _lower_gram(rows_block, total, keep=True)
            else:
                part = np.zeros((n, n), rows_block.dtype, order="F") if part is None else part
                total += _lower_gram(rows_block, part, keep=False)
        return total

    totals = share_out(work, chunks(m, math.ceil(m / n_blocks)), threads)
    total = reduce(operator.iadd, totals)
    return total if n <= LIMITS.small_gram else mirror(total)


def _lower_gram(block: Array, lower: Array, keep: bool) -> Array:
    """Put blockᴴ block in a Fortran-ordered lower triangle, or add it if `keep`."""
    if len(lower) > LIMITS.largest_syrk:
        for panel in chunks(len(lower), LIMITS.panel_columns):
            below = slice(panel.start, None)
            product = (block[:, panel].T @ block[:, below].conj()).T
            lower[below, panel] = lower[below, panel] + product if keep else product
        return lower
    update = blas.get_blas_funcs("herk" if np.iscomplexobj(lower) else "syrk", dtype=lower.dtype)
    operand, transpose = (block, 2) if block.flags.f_contiguous else (block.conj().T, 0)
    return update(1.0, operand, beta=float(keep), c=lower, trans=transpose, lower=1, overwrite_c=1)


def shift_gram(lower: Array, sums: Array, total: float, shift: Array) -> None:
    """Turn the lower triangle of SᵀS into that of (S − l shiftᵀ)ᵀ(S − l shiftᵀ).

    `sums` is Sᵀl and `total` is lᵀl.
    """
    blas.dsyr2(-1.0, sums - total / 2 * shift, shift, a=lower, lower=1, overwrite_a=1)


def mirror(lower: Array) -> Array:
    """Fill the upper triangle in place, by tiles that stay in the cache."""
    for band in chunks(len(lower), _BAND):
        corner = lower[band, band]
        np.copyto(corner, corner.conj().T, where=~np.tri(len(corner), dtype=bool))
        lower[band, band.stop :] = lower[band.stop :, band].conj().T
    return lower


def divide_gram(gram: Array, divisors: Array | None) -> Array:
    """In place, the Gram matrix of the same columns, each divided by a number."""
    if divisors is not None:
        gram /= divisors
        gram /= divisors[:, None]
    return gram
