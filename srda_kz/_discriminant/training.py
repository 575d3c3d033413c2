"""A training set as the least-squares problems of SRDA."""

from functools import partial

import numpy as np

from srda_kz._discriminant.labels import Labels
from srda_kz._discriminant.model import Regression
from srda_kz._discriminant.responses import ClassStatistics, Responses
from srda_kz._matrices import centre, check_entries
from srda_kz._memory import require_memory
from srda_kz._solvers import Problem, Request, solve
from srda_kz._typing import Array, Data


class TrainingSet:
    """Rows and their labels, read once, and ready to be regressed at any alpha.

    The paper appends a column of ones to the data. Once the data are centred, that column is
    orthogonal to all others and to the responses, so its coefficient is zero and it is left out.
    """

    def __init__(self, X: Data, labels: Labels, threads: int) -> None:
        k, n = len(labels.classes), X.shape[1]
        require_memory(
            8 * 10 * k * n,
            f"A model of {k} classes and {n} features",
            "Reduce the features, for instance by dropping empty ones or hashing to fewer.",
        )
        self.labels = labels
        # Only the ratio of alpha to the weights matters. In this unit the iterates agree, too.
        weights = labels.weights
        self.unit = 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))
        self.weights = None if weights is None else weights / self.unit
        self.matrix, mean, sums = centre(X, self.weights, labels.codes, k, threads)
        check_entries(X, self.matrix, sums, "X")
        self.statistics = ClassStatistics(labels.counts / self.unit, mean, sums)

    def regress(self, alpha: float, request: Request, start: Array | None = None) -> Regression:
        responses = Responses.of(self.statistics)
        targets = partial(responses.rows, self.labels.codes, self.weights)
        columns = np.arange(responses.rhs.shape[1])
        problem = Problem(self.matrix, alpha / self.unit, responses.rhs, targets, columns, start)
        solution = solve(problem, request, target_norms=1.0)
        return Regression(self.labels.classes, self.statistics, responses, solution)
