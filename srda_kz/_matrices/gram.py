"""Gram matrices: building their lower triangle, and standing in for the matrix they came from."""

import numpy as np
from scipy.linalg import blas

from srda_kz._matrices.base import chunks
from srda_kz._typing import Array


class GramMatrix:
    """A matrix A of which only Aᴴ A is known. That is enough to solve and to take residuals."""

    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.column_squares = gram.diagonal().real.copy()

    def gram_times(self, V: Array) -> Array:
        return self.gram @ V


def add_gram(lower: Array, block: Array, keep: bool = True) -> None:
    """Add blockᴴ block to a Fortran-ordered lower triangle, or overwrite that if not `keep`."""
    name = "herk" if np.iscomplexobj(lower) else "syrk"
    update = blas.get_blas_funcs(name, dtype=lower.dtype)
    operand, transpose = (block, 2) if block.flags.f_contiguous else (block.conj().T, 0)
    update(1.0, operand, beta=float(keep), c=lower, trans=transpose, lower=1, overwrite_c=1)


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
