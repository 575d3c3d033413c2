"""A training set as the least-squares problems of SRDA."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._matrices import Matrix, centre, check_entries
from srda_kz._solvers import Problem, Request, Solution, is_direct, solve, solve_path
from srda_kz._spectral.labels import Labels
from srda_kz._spectral.model import Regression
from srda_kz._spectral.responses import ClassStatistics, Responses
from srda_kz._typing import Array, Data


def read_rows(X: Data, labels: Labels, threads: int) -> tuple[Matrix, ClassStatistics]:
    """Centre X implicitly and take its class statistics, in one pass that also checks it."""
    k, n = len(labels.classes), X.shape[1]
    require_memory(
        8 * 10 * k * n,
        f"A model of {k} classes and {n} features",
        "Reduce the features, for instance by dropping empty ones or hashing to fewer.",
    )
    matrix, mean, sums = centre(X, labels.weights, labels.codes, k, threads)
    check_entries(X, matrix, sums, "X")
    return matrix, ClassStatistics(labels.counts, mean, sums)


class TrainingSet:
    """Rows and their labels, read once, and ready to be regressed at any alpha.

    The paper appends a column of ones to the data. Once the data are centred, that column is
    orthogonal to all others and to the responses, so its coefficient is zero and it is left out.
    """

    def __init__(self, X: Data, labels: Labels, threads: int) -> None:
        self.labels, self.threads = labels, threads
        # Only the ratio of alpha to the weights matters. In this unit the iterates agree, too.
        weights = labels.weights
        self.unit = 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))
        self.weights = None if weights is None else weights / self.unit
        self.matrix, self.statistics = read_rows(X, replace(labels, weights=self.weights), threads)
        self.responses = Responses.of(self.statistics)

    @property
    def column_scatter(self) -> Array:
        """``Σ wᵢ (xᵢⱼ − meanⱼ)²`` for each column j, in the unit of alpha."""
        return self.unit * self.matrix.column_squares

    def regress(self, alpha: float, request: Request) -> Regression:
        return self._regression(solve(self._problem(alpha), request))

    def path(self, alphas: Array, request: Request) -> Iterator[Regression]:
        """The regression at each of `alphas`, which descend."""
        return map(self._regression, solve_path(self._problem(0), alphas / self.unit, request))

    def is_direct(self, alpha: float, request: Request) -> bool:
        """Whether a path down to `alpha` comes from one Gram matrix."""
        return is_direct(self._problem(alpha), request)

    def _problem(self, alpha: float) -> Problem:
        rhs = self.responses.rhs
        targets = partial(self.responses.rows, self.labels.codes, self.weights)
        return Problem(self.matrix, alpha / self.unit, rhs, targets, np.arange(rhs.shape[1]))

    def _regression(self, solution: Solution) -> Regression:
        return Regression(self.labels.classes, self.statistics, self.responses, solution)
