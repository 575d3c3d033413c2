"""Building Gram matrices from blocks of rows."""

import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import blas

from srda_kz._machine.threads import LARGEST_SYRK, SMALL_GRAM, share_out
from srda_kz._matrices.base import chunks
from srda_kz._typing import Array


def sum_grams(
    block: Callable[[slice], Array],
    shape: tuple[int, int],
    block_rows: int,
    dtype: np.dtype[Any],
    threads: int,
) -> Array:
    """The Gram matrix, in `dtype`, of a matrix that `block` hands out by slices of its rows.

    Each block's own product is taken in the block's type, and has at most `block_rows` terms.
    """
    m, n = shape
    # Threads with a sum each beat one threaded BLAS call, for as long as the sums are small.
    room = max(m * n // 8, 2**23) // (2 * n * n) + 1
    threads = min(threads, room, m // 256 + 1) if n <= SMALL_GRAM else 1
    n_blocks = -(-m // (block_rows * threads)) * threads

    def work(run: Iterator[slice]) -> Array:
        total, part = np.zeros((n, n), dtype, order="F"), None
        for rows in run:
            rows_block = block(rows)
            if n <= SMALL_GRAM:
                total += np.matmul(rows_block.T, rows_block.conj()).T  # NumPy releases the GIL.
            elif rows_block.dtype == dtype:
                _lower_gram(rows_block, total, keep=True)
            else:
                part = np.zeros((n, n), rows_block.dtype, order="F") if part is None else part
                total += _lower_gram(rows_block, part, keep=False)
        return total

    totals = share_out(work, chunks(m, -(-m // n_blocks)), threads)
    total = reduce(operator.iadd, totals)
    return total if n <= SMALL_GRAM else mirror(total)


def _lower_gram(block: Array, lower: Array, keep: bool) -> Array:
    """Put blockᴴ block in a Fortran-ordered lower triangle, or add it if `keep`."""
    if len(lower) > LARGEST_SYRK:
        for panel in chunks(len(lower), 1024):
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
    for band in chunks(len(lower), 64):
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
