"""A summary of labelled rows that is all LDA needs, and that adds and subtracts like the rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import blas_for
from srda_kz._solvers import solve_gram
from srda_kz._spectral.labels import Labels
from srda_kz._spectral.model import Regression
from srda_kz._spectral.responses import ClassStatistics, Responses
from srda_kz._spectral.training import read_rows
from srda_kz._typing import Array, Data


@dataclass(frozen=True)
class Moments:
    """Class statistics, and the scatter ``Σ wᵢ (xᵢ − mean)(xᵢ − mean)ᵀ``.

    Each part is held about its own mean and moved when parts are joined (Chan, Golub and LeVeque),
    so nothing cancels however far the data lie from the origin.
    """

    classes: Array
    statistics: ClassStatistics
    scatter: Array

    @classmethod
    def of(cls, X: Data, labels: Labels, threads: int) -> "Moments":
        with blas_for(X.shape[1:], threads):
            matrix, statistics = read_rows(X, labels, threads)
            return cls(labels.classes, statistics, matrix.gram())

    def __add__(self, other: "Moments") -> "Moments":
        return self._join(other, 1)

    def __sub__(self, other: "Moments") -> "Moments":
        return self._join(other, -1)

    def over(self, classes: Array) -> "Moments":
        """The same for other sorted classes. New ones are empty; any left out should be."""
        own = self.statistics
        _, here, there = np.intersect1d(self.classes, classes, True, return_indices=True)
        counts, sums = np.zeros(len(classes)), np.zeros((len(classes), len(own.mean)))
        counts[there], sums[there] = own.counts[here], own.sums[here]
        return Moments(classes, ClassStatistics(counts, own.mean, sums), self.scatter)

    def path(self, alphas: Array) -> Iterator[Regression]:
        """The exact regression at each alpha."""
        responses = Responses.of(self.statistics)
        for solution in solve_gram(self.scatter, responses.rhs, alphas):
            yield Regression(self.classes, self.statistics, responses, solution)

    def regress(self, alpha: float) -> Regression:
        return next(self.path(np.array([alpha])))

    def _join(self, other: "Moments", sign: int) -> "Moments":
        classes = np.union1d(self.classes, other.classes)
        a, b = self.over(classes).statistics, other.over(classes).statistics
        counts, gap = a.counts + sign * b.counts, b.mean - a.mean
        share = sign * b.counts.sum() / counts.sum()
        mean = a.mean + share * gap
        sums = a.sums + np.outer(a.counts, a.mean - mean)
        sums += sign * (b.sums + np.outer(b.counts, b.mean - mean))
        scatter = (np.add if sign > 0 else np.subtract)(self.scatter, other.scatter, order="F")
        scatter = blas.dger(share * a.counts.sum(), gap, gap, a=scatter, overwrite_a=1)
        return Moments(classes, ClassStatistics(counts, mean, sums), scatter)


def require_room_for_moments(n_features: int, who: str) -> None:
    require_memory(
        6 * 8 * n_features**2,
        f"{who}, with its scatter matrices of {n_features} × {n_features} features,",
        "Use SRDAKaczmarz on a sparse matrix or a memory map, which needs no such matrix, or "
        "reduce the features.",
    )
