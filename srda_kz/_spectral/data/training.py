"""A training set as the least-squares problems of SRDA."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from srda_kz._common import Array, Data, cached_property
from srda_kz._matrices import GramMatrix, Matrix, centre
from srda_kz._matrices.machine import blas_for, require_memory
from srda_kz._solvers import Problem, Request, Solution, is_direct, solve, solve_path
from srda_kz._solvers.linalg import ROUNDING, Operator
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.responses import ClassStatistics, Responses
from srda_kz._spectral.model import Regression

# A feature without a penalty gets this share of one that would matter. Less would change the
# model no further, and on wide data would cost the other features their digits.
_NO_PENALTY = 1e-9


@dataclass(frozen=True)
class TrainingSet:
    """Labelled rows, read once, and ready to be regressed at any alpha.

    The rows may be known by their scatter matrix alone; `TrainingRows` has them at hand.

    The paper appends a column of ones to the data. Once the data are centred, that column is
    orthogonal to all others and to the responses, so its coefficient is zero and it is left out.

    Attributes
    ----------
    matrix : Matrix of shape (n_samples, n_features)
        The rows, centred and weighted.
    n_rows : int
        How many of them have some weight.
    weight_unit : float
        What the user's weights were divided by in `matrix` and `statistics`. Only the ratio of
        alpha to the weights matters, and with weights of mean 1 the iterates agree, too.
        Methods take alpha in the user's unit, that of `column_scatter`. A `Problem` takes it over
        `weight_unit`, in the unit of `matrix.column_squares`.
    """

    classes: Array
    statistics: ClassStatistics
    matrix: Matrix
    n_rows: int
    threads: int
    weight_unit: float

    @cached_property
    def responses(self) -> Responses:
        return Responses.of(self.statistics)

    @property
    def column_scatter(self) -> Array:
        """``Σ wᵢ (xᵢⱼ − meanⱼ)²`` for each column j, in the unit of alpha."""
        return self.weight_unit * self.matrix.column_squares

    @property
    def varying_columns(self) -> Array:
        """For each column, whether it varies by more than the rounding of its values."""
        variances = self.matrix.column_squares / self.statistics.counts.sum()
        return variances > (ROUNDING * self.statistics.mean) ** 2

    def targets(self, columns: Array) -> Array:
        """Some columns of the responses Ȳ, with rows scaled by the roots of their weights."""
        raise TypeError("A summary of rows has no responses by row.")

    def summarised(self) -> Self:
        """The same set, with its scatter matrix formed once and for all."""
        with blas_for(self.matrix.shape[1:], self.threads):
            gram = self.matrix.gram()
        return replace(self, matrix=GramMatrix(gram, self.n_rows, self.threads))

    def regress(self, alpha: float | Array, request: Request) -> Regression:
        """Regress under one penalty, or under one for each feature."""
        if np.ndim(alpha):
            solution = self._solve_by_feature(np.asarray(alpha) / self.weight_unit, request)
        else:
            solution = solve(self._problem(float(alpha)), request)
        return self._regression(alpha, solution)

    def regress_from(
        self, start: Array | None, projections: list[Operator], alpha: float, request: Request
    ) -> Regression:
        """`regress`, with what a fit to nearly the same rows has found. See `Problem`."""
        problem = replace(self._problem(alpha), x0=start, projections=projections)
        return self._regression(alpha, solve(problem, request))

    def path(self, alphas: Array, request: Request) -> Iterator[Regression]:
        """The regression at each of `alphas`, which descend."""
        solutions = solve_path(self._problem(0), alphas / self.weight_unit, request)
        return map(self._regression, alphas.tolist(), solutions)

    def is_direct(self, alpha: float, request: Request) -> bool:
        """Whether a path down to `alpha` comes from one Gram matrix."""
        return is_direct(self._problem(alpha), request)

    def _solve_by_feature(self, alphas: Array, request: Request) -> Solution:
        common, divisors = as_one_alpha(self.matrix, alphas)
        problem, column = self._problem(common * self.weight_unit), divisors[:, None]
        if np.all(divisors == 1):
            return solve(problem, request)
        A = self.matrix.divide_columns(divisors)
        scaled = solve(replace(problem, A=A, rhs=problem.rhs / column), request)
        x, residuals = scaled.x / column, scaled.residuals * column
        return replace(scaled, alpha=common * column**2, x=x, residuals=residuals)

    def _problem(self, alpha: float) -> Problem:
        rhs = self.responses.rhs
        return Problem(
            self.matrix, alpha / self.weight_unit, rhs, self.targets, np.arange(rhs.shape[1])
        )

    def _regression(self, alpha: float | Array, solution: Solution) -> Regression:
        return Regression(self.classes, self.statistics, self.responses, alpha, solution)


@dataclass(frozen=True)
class TrainingRows(TrainingSet):
    """A training set that also has the rows X as they were given, and their labels."""

    X: Data
    labels: Labels

    @classmethod
    def read(cls, X: Data, labels: Labels, threads: int) -> Self:
        """Centre X implicitly and take its class statistics, in one pass that also checks it."""
        n_classes = len(labels.classes)
        require_room_for_model(n_classes, X.shape[1])
        weight_unit = float(labels.counts.sum() / labels.n_rows)
        weights = None if labels.weights is None else labels.weights / weight_unit
        matrix, mean, sums = centre(X, weights, labels.codes, n_classes, threads)
        statistics = ClassStatistics(labels.counts / weight_unit, mean, sums)
        return cls(
            labels.classes, statistics, matrix, labels.n_rows, threads, weight_unit, X, labels
        )

    @property
    def weights(self) -> Array:
        """The weight of each row, over `weight_unit`."""
        weights = self.labels.weights
        return np.ones(self.X.shape[0]) if weights is None else weights / self.weight_unit

    def targets(self, columns: Array) -> Array:
        rows = self.responses.table[:, columns][self.labels.codes]
        return rows if self.labels.weights is None else rows * np.sqrt(self.weights)[:, None]


# From a training set to the positive numbers, one a feature, by which its columns are divided.
Scaling = Callable[[TrainingSet], Array]


def unscaled(data: TrainingSet) -> Array:
    return np.ones(data.matrix.shape[1])


def column_lengths(data: TrainingSet) -> Array:
    """The scaling that standardises the columns. A constant column gets the largest divisor."""
    squares = data.matrix.column_squares
    return np.sqrt(np.where(data.varying_columns, squares, squares.max() or 1))


def as_one_alpha(A: Matrix, alphas: Array) -> tuple[float, Array]:
    """α, and the divisors √(αⱼ/α) of the columns that turn ``Σ αⱼ‖Wⱼ‖²`` into ``α‖W‖²``."""
    if np.all(alphas == alphas[0]):
        return float(alphas[0]), np.ones(len(alphas))
    squares, is_free = A.column_squares, alphas == 0
    # A free column must also outweigh the others together. With each of those divided by the root
    # of its penalty, this is the mean squared length of a row. A free column's scatter over its
    # penalty is then made `1 + row_square` over `_NO_PENALTY`.
    row_square = np.sum(squares[~is_free] / alphas[~is_free]) / A.shape[0]
    alphas = np.where(is_free, _NO_PENALTY * squares / (1 + row_square), alphas)
    alphas[alphas == 0] = alphas.max()  # These columns are constant.
    common = float(np.exp(np.log(alphas).mean()))
    return common, np.sqrt(alphas / common)


def require_room_for_model(n_classes: int, n_features: int) -> None:
    require_memory(
        8 * 10 * n_classes * n_features,  # About ten arrays of that shape exist at the peak.
        f"A model of {n_classes} classes and {n_features} features",
        "Reduce the features, for instance by dropping empty ones or hashing to fewer.",
    )
