"""Rows that are known by their sums and their scatter alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas

from srda_kz._common import Array
from srda_kz._matrices.base import Matrix, divide_gram
from srda_kz._matrices.machine import blas_for


class GramMatrix(Matrix):
    """A real matrix of `n_rows` rows, of which only AᵀA is left."""

    def __init__(self, gram: Array, n_rows: int, threads: int = 1) -> None:
        self._gram, self.threads = gram, threads
        self.shape, self.dtype = (n_rows, len(gram)), gram.dtype

    @property
    def n_stored(self) -> int:
        return self._gram.size

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        with blas_for(self._gram.shape, self.threads):
            return self._gram @ V

    def gram(self) -> Array:
        return self._gram

    def gram_cost(self, rough: bool = False) -> float:
        return 0

    def divide_columns(self, divisors: Array) -> Matrix:
        gram = divide_gram(self._gram.copy("F"), divisors)
        return GramMatrix(gram, self.shape[0], self.threads)

    def _sum_squares(self) -> Array:
        return self._gram.diagonal().clip(0)


@dataclass(frozen=True)
class Summary:
    """A summary of weighted rows in classes, which adds and subtracts like the rows.

    Each part is held about its own mean and moved when parts are joined (Chan, Golub and LeVeque),
    so nothing cancels however far the data lie from the origin.

    Attributes
    ----------
    counts : array of shape (k,)
        The weight of each class.
    mean : array of shape (n,)
    sums : array of shape (k, n)
        The sum of ``wᵢ (xᵢ − mean)`` over each class.
    scatter : array of shape (n, n) or (n,)
        ``Σ wᵢ (xᵢ − mean)(xᵢ − mean)ᵀ``, or only its diagonal.
    n_rows : int
        The rows that have some weight.
    """

    counts: Array
    mean: Array
    sums: Array
    scatter: Array
    n_rows: int

    def __add__(self, other: Self) -> Self:
        return self._join(other, 1)

    def __sub__(self, other: Self) -> Self:
        return self._join(other, -1)

    def _join(self, other: Self, sign: int) -> Self:
        counts, gap = self.counts + sign * other.counts, other.mean - self.mean
        share = sign * other.counts.sum() / counts.sum()
        mean = self.mean + share * gap
        sums = self.sums + np.outer(self.counts, self.mean - mean)
        sums += sign * (other.sums + np.outer(other.counts, other.mean - mean))
        scatter = (np.add if sign > 0 else np.subtract)(self.scatter, other.scatter, order="F")
        if scatter.ndim == 1:
            scatter += share * self.counts.sum() * gap**2
        else:
            scatter = blas.dger(share * self.counts.sum(), gap, gap, a=scatter, overwrite_a=1)
        n_rows = self.n_rows + sign * other.n_rows
        return replace(self, counts=counts, mean=mean, sums=sums, scatter=scatter, n_rows=n_rows)
