"""A training set as the least-squares problems of SRDA, and their solution at a given alpha."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from srda_kz._common import Array, Data, cached_property
from srda_kz._lda.labels import Labels, Sample
from srda_kz._lda.rule import ClassStatistics, Regression, Responses
from srda_kz._matrices import GramMatrix, Matrix, Summary, centre, chunks, is_local
from srda_kz._matrices.machine import LIMITS, blas_for, require_memory
from srda_kz._solvers import Problem, Request, Solution, is_direct, solve
from srda_kz._solvers.linalg import ROUNDING

# A feature without a penalty gets this share of one that would matter. Less would change the
# model no further, and on wide data would cost the other features their digits.
_NO_PENALTY = 1e-9
# A sum of a few float32 values is off by up to this share: four units in the last place.
_SINGLE_ROUNDING = 5e-7
# So many random responses give a row's squared error on all the others to within about a fifth.
_MAX_OTHER_RESPONSES = 64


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
    rounding : float
        The relative error that the values may have from the type in which they were given.
    """

    statistics: ClassStatistics
    matrix: Matrix
    n_rows: int
    threads: int
    rounding: float

    @staticmethod
    def of(summary: Summary, threads: int, rounding: float) -> "TrainingSet":
        statistics = ClassStatistics(summary.counts, summary.mean, summary.sums)
        matrix = GramMatrix(summary.scatter, summary.n_rows, threads)
        return TrainingSet(statistics, matrix, summary.n_rows, threads, rounding)

    @cached_property
    def responses(self) -> Responses:
        return Responses.of(self.statistics)

    @cached_property
    def all_responses(self) -> Array:
        """The table that held-out rows must predict. Usually it is that of `responses`.

        With more classes than features, those few were picked to fit these very rows, and even
        noise would seem to predict them. So the other responses, which no feature is correlated
        with, are appended. If they are many, random blends of the same total size stand for them.
        """
        table, counts = self.responses.table, self.statistics.counts
        if not (n_others := np.count_nonzero(counts) - 1 - table.shape[1]):
            return table
        roots, n_drawn = np.sqrt(counts)[:, None], min(n_others, _MAX_OTHER_RESPONSES)
        drawn = np.random.default_rng(0).normal(size=(len(counts), n_drawn))
        basis, _ = np.linalg.qr(roots * np.column_stack([np.ones(len(counts)), table, drawn]))
        others = basis[:, -n_drawn:] / np.where(roots > 0, roots, np.inf)
        return np.hstack([table, np.sqrt(n_others / n_drawn) * others])

    @property
    def varying_columns(self) -> Array:
        """For each column, whether it varies by more than the rounding of its values."""
        variances = self.matrix.column_squares / self.statistics.counts.sum()
        return variances > (self.rounding * self.statistics.mean) ** 2

    def summary(self) -> Summary:
        """This forms the scatter matrix, unless that is known."""
        with blas_for(self.matrix.shape[1:], self.threads):
            scatter = self.matrix.gram()
        own = self.statistics
        return Summary(own.counts, own.mean, own.sums, scatter, self.n_rows)

    def summarised(self) -> Self:
        """The same set, with its scatter matrix formed once and for all."""
        return replace(self, matrix=GramMatrix(self.summary().scatter, self.n_rows, self.threads))

    def targets(self, columns: Array) -> Array:
        """Some columns of the responses Ȳ, with rows scaled by the roots of their weights."""
        raise TypeError("A summary of rows has no responses by row.")

    def problem(self, alpha: float, divisors: Array | None = None) -> Problem:
        """The ridge regression of all responses, on the columns over any `divisors`."""
        A, rhs = self.matrix, self.responses.rhs
        if divisors is not None and np.any(divisors != 1):
            A, rhs = A.divide_columns(divisors), rhs / divisors[:, None]
        return Problem(A, alpha, rhs, self.targets, np.arange(rhs.shape[1]))

    def is_direct(self, alpha: float, request: Request) -> bool:
        """Whether a path down to `alpha` comes from one Gram matrix."""
        return is_direct(self.problem(alpha), request)

    def regression(self, solution: Solution, divisors: Array | None = None) -> Regression:
        """From the solution of `problem` with the same divisors."""
        W, alpha = solution.x, solution.alpha
        residuals = solution.residuals
        if divisors is not None and np.any(divisors != 1):
            W, residuals = W / divisors[:, None], residuals * divisors[:, None]
            alpha = alpha * divisors**2
        # The equations give (S_t + α) W = rhs − residuals, with no further pass over the rows.
        total = W.T @ (self.responses.rhs - residuals)
        return Regression(self.statistics, self.responses, W, alpha, total)


@dataclass(frozen=True)
class TrainingRows(TrainingSet):
    """A training set that also has the rows X as they were given, and their labels."""

    X: Data
    labels: Labels

    @classmethod
    def read(cls, X: Data, labels: Labels, threads: int) -> Self:
        """Centre X implicitly and take its class statistics, in one pass that also checks it."""
        n_classes = len(labels.classes)
        _require_room_for_model(n_classes, X.shape[1])
        matrix, mean, sums = centre(X, labels.weights, labels.codes, n_classes, threads)
        statistics = ClassStatistics(labels.counts, mean, sums)
        return cls(statistics, matrix, labels.n_rows, threads, rounding_of(X), X, labels)

    def targets(self, columns: Array) -> Array:
        rows, weights = self.responses.table[:, columns][self.labels.codes], self.labels.weights
        return rows if weights is None else rows * np.sqrt(weights)[:, None]


def solve_ridge(
    data: TrainingSet, alpha: float | Array, request: Request
) -> tuple[Regression, Solution]:
    """Regress under one penalty, or under one for each feature. The solution says how it went."""
    common, divisors = as_one_alpha(data.matrix, alpha) if np.ndim(alpha) else (float(alpha), None)
    solution = solve(data.problem(common, divisors), request)
    return data.regression(solution, divisors), solution


def summarise(X: Data, labels: Labels, sample: Sample, threads: int) -> Summary:
    """The summary of some rows that have weight. Only a part of them is copied at a time."""
    # With fewer rows than columns in a part, adding the parts would cost more than making them.
    size = max(LIMITS.copied_entries // X.shape[1], X.shape[1])
    parts = map(sample.take, chunks(sample.n_rows, size)) if is_local(X[:1]) else [sample]
    sets = (TrainingRows.read(X[part.rows], labels.of(part), threads) for part in parts)
    return reduce(operator.add, (each.summary() for each in sets))


def rounding_of(X: Data) -> float:
    return _SINGLE_ROUNDING if X.dtype == np.float32 else ROUNDING


# From a training set to the positive numbers, one a feature, by which its columns are divided.
Scaling = Callable[[TrainingSet], Array]


def unscaled(data: TrainingSet) -> Array:
    return np.ones(data.matrix.shape[1])


def standardised(data: TrainingSet) -> Array:
    """The columns' standard deviations. A constant column gets the largest, and so stays mute."""
    variances = data.matrix.column_squares / data.statistics.counts.sum()
    varies = data.varying_columns
    return np.sqrt(np.where(varies, variances, variances[varies].max(initial=0) or 1))


def as_penalty(alpha: float, scaling: Scaling, data: TrainingSet) -> float | Array:
    """What alpha on the scaled columns is on those given: a number, or one for each feature."""
    return alpha if scaling is unscaled else alpha * scaling(data) ** 2


def as_one_alpha(A: Matrix, alpha: float | Array) -> tuple[float, Array]:
    """α, and the divisors √(αⱼ/α) of the columns that turn ``Σ αⱼ‖Wⱼ‖²`` into ``α‖W‖²``."""
    alphas = np.broadcast_to(alpha, A.shape[1])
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


def _require_room_for_model(n_classes: int, n_features: int) -> None:
    require_memory(
        8 * 10 * n_classes * n_features,  # About ten arrays of that shape exist at the peak.
        f"A model of {n_classes} classes and {n_features} features",
        "Reduce the features, for instance by dropping empty ones or hashing to fewer.",
    )
