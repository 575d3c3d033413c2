"""A training set as the least-squares problems of SRDA."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from srda_kz._caching import cached_property
from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import blas_for
from srda_kz._matrices import GramMatrix, Matrix, centre
from srda_kz._solvers import Problem, Request, Solution, is_direct, solve, solve_path
from srda_kz._spectral.labels import Labels
from srda_kz._spectral.model import Regression
from srda_kz._spectral.responses import ClassStatistics, Responses
from srda_kz._typing import Array, Data

# A feature without a penalty gets this share of one that would matter. Less would change the
# model no further, and on wide data would cost the other features their digits.
_NO_PENALTY = 1e-9


@dataclass(frozen=True)
class TrainingSet:
    """Rows and their labels, read once, and ready to be regressed at any alpha.

    The paper appends a column of ones to the data. Once the data are centred, that column is
    orthogonal to all others and to the responses, so its coefficient is zero and it is left out.

    Attributes
    ----------
    matrix : Matrix
        The rows, centred and weighted.
    n_rows : int
        How many of them have some weight.
    unit : float
        What the weights were divided by. Only the ratio of alpha to the weights matters, and with
        weights of mean 1 the iterates agree, too.
    X, labels
        The rows as given, unless only a summary of them was.
    """

    classes: Array
    statistics: ClassStatistics
    matrix: Matrix
    n_rows: int
    threads: int
    unit: float = 1.0
    X: Data = None
    labels: Labels | None = None

    @classmethod
    def read(cls, X: Data, labels: Labels, threads: int) -> Self:
        """Centre X implicitly and take its class statistics, in one pass that also checks it."""
        k, n = len(labels.classes), X.shape[1]
        require_room_for_model(k, n)
        unit = float(labels.counts.sum() / labels.n_rows)
        weights = None if labels.weights is None else labels.weights / unit
        matrix, mean, sums = centre(X, weights, labels.codes, k, threads)
        statistics = ClassStatistics(labels.counts / unit, mean, sums)
        return cls(labels.classes, statistics, matrix, labels.n_rows, threads, unit, X, labels)

    @cached_property
    def responses(self) -> Responses:
        return Responses.of(self.statistics)

    @property
    def column_scatter(self) -> Array:
        """``Σ wᵢ (xᵢⱼ − meanⱼ)²`` for each column j, in the unit of alpha."""
        return self.unit * self.matrix.column_squares

    @property
    def weights(self) -> Array:
        """The weight of each row, over `unit`."""
        assert self.labels is not None
        weights = self.labels.weights
        return np.ones(self.matrix.shape[0]) if weights is None else weights / self.unit

    def targets(self, columns: Array) -> Array:
        """Some columns of the responses Ȳ, with rows scaled by the roots of their weights."""
        assert self.labels is not None
        rows = self.responses.table[:, columns][self.labels.codes]
        return rows if self.labels.weights is None else rows * np.sqrt(self.weights)[:, None]

    def summarised(self) -> Self:
        """The same set, known by its scatter matrix."""
        with blas_for(self.matrix.shape[1:], self.threads):
            gram = self.matrix.gram()
        return replace(self, matrix=GramMatrix(gram, self.n_rows, self.threads))

    def regress(self, alpha: float | Array, request: Request) -> Regression:
        """Regress under one penalty, or under one for each feature."""
        if np.ndim(alpha):
            solution = self._solve_by_feature(np.asarray(alpha) / self.unit, request)
        else:
            solution = solve(self._problem(float(alpha)), request)
        return self._regression(alpha, solution)

    def regress_from(
        self, start: Array | None, projections: list[Any], alpha: float, request: Request
    ) -> Regression:
        """`regress`, with what a fit to nearly the same rows has found. See `Problem`."""
        problem = replace(self._problem(alpha), x0=start, projections=projections)
        return self._regression(alpha, solve(problem, request))

    def path(self, alphas: Array, request: Request) -> Iterator[Regression]:
        """The regression at each of `alphas`, which descend."""
        solutions = solve_path(self._problem(0), alphas / self.unit, request)
        return map(self._regression, alphas.tolist(), solutions)

    def is_direct(self, alpha: float, request: Request) -> bool:
        """Whether a path down to `alpha` comes from one Gram matrix."""
        return is_direct(self._problem(alpha), request)

    def _solve_by_feature(self, alphas: Array, request: Request) -> Solution:
        common, divisors = as_one_alpha(self.matrix, alphas)
        problem, column = self._problem(common * self.unit), divisors[:, None]
        if np.all(divisors == 1):
            return solve(problem, request)
        A = self.matrix.divide_columns(divisors)
        scaled = solve(replace(problem, A=A, rhs=problem.rhs / column), request)
        x, residuals = scaled.x / column, scaled.residuals * column
        return replace(scaled, alpha=common * column**2, x=x, residuals=residuals)

    def _problem(self, alpha: float) -> Problem:
        rhs = self.responses.rhs
        return Problem(self.matrix, alpha / self.unit, rhs, self.targets, np.arange(rhs.shape[1]))

    def _regression(self, alpha: float | Array, solution: Solution) -> Regression:
        return Regression(self.classes, self.statistics, self.responses, alpha, solution)


def as_one_alpha(A: Matrix, alphas: Array) -> tuple[float, Array]:
    """α, and the divisors √(αⱼ/α) of the columns that turn ``Σ αⱼ‖Wⱼ‖²`` into ``α‖W‖²``."""
    if np.all(alphas == alphas[0]):
        return float(alphas[0]), np.ones(len(alphas))
    squares, free = A.column_squares, alphas == 0
    stiffness = np.sum(squares[~free] / alphas[~free]) / A.shape[0]
    alphas = np.where(free, _NO_PENALTY * squares / (1 + stiffness), alphas)
    alphas[alphas == 0] = alphas.max()  # These columns are constant.
    common = float(np.exp(np.log(alphas).mean()))
    return common, np.sqrt(alphas / common)


def require_room_for_model(n_classes: int, n_features: int) -> None:
    require_memory(
        8 * 10 * n_classes * n_features,
        f"A model of {n_classes} classes and {n_features} features",
        "Reduce the features, for instance by dropping empty ones or hashing to fewer.",
    )
