"""The ridge regression of one fold, as a linear system and a map to its held-out rows.

In both forms the predictions at alpha are ``predict((G + αI)⁻¹ rhs)``. Alphas are in the user's
unit.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import DenseMatrix, GramMatrix, Matrix
from srda_kz._solvers import SOLVERS, Request
from srda_kz._solvers.linalg import Factor
from srda_kz._spectral.data.sample import Sample
from srda_kz._spectral.data.training import TrainingRows, TrainingSet
from srda_kz._spectral.model import Predictor

# The folds' fits serve only to calibrate, for which sweeps may stop two digits early.
_FOLD_REQUEST = Request(random_state=0, sweep_tol_factor=100)


class FoldSystem(ABC):
    """One fold.

    Attributes
    ----------
    matrix : Matrix
        Its Gram matrix, of shape (order, order), is G over `weight_unit`.
    rhs : array of shape (order, n_responses)
        Also for the weights over `weight_unit`.
    """

    matrix: Matrix
    rhs: Array
    weight_unit: float

    @abstractmethod
    def predict(self, solutions: Array) -> Array:
        """From shape (order, n_columns) to shape (n_held_out, n_columns)."""

    @abstractmethod
    def predict_at(self, alpha: float) -> Array:
        """The predictions at one alpha, of shape (n_held_out, n_responses)."""

    @abstractmethod
    def error_bounds(self, residual_squares: Array, alphas: Array) -> Array:
        """Bound the squared error of fitted responses of norm 1, by the system's residuals."""


class ColumnSystem(FoldSystem):
    """The normal equations ``(AᵀA + αI) W = AᵀY`` of the training rows `rest`."""

    def __init__(self, data: TrainingSet, rest: TrainingSet, held: Sample, divisors: Array) -> None:
        self.data, self.rest, self.held, self.divisors = data, rest, held, divisors
        self.weight_unit = rest.weight_unit
        divided = rest.matrix.divide_columns(divisors)
        self.matrix = divided.without_empty_columns()
        self._used = slice(None) if self.matrix is divided else divided.column_squares > 0
        table = data.responses.table[np.searchsorted(data.classes, rest.classes)]
        self.rhs = (rest.statistics.sums.T @ table / divisors[:, None])[self._used]
        self._rows = held.X[:, self._used].astype(float)

    def predict(self, solutions: Array) -> Array:
        W = solutions / self.divisors[self._used, None]
        return self._rows @ W - self.rest.statistics.mean[self._used] @ W

    def predict_at(self, alpha: float) -> Array:
        n_jobs = SOLVERS["sweep"].neutral_workers(self.rhs.shape[1], self.data.threads)
        request = replace(_FOLD_REQUEST, n_jobs=n_jobs)
        regression = self.rest.regress(alpha * self.divisors**2, request)
        predictor = Predictor.of(regression, self.data.classes, self.data.responses.table)
        return predictor.predict(self.held.X)

    def error_bounds(self, residual_squares: Array, alphas: Array) -> Array:
        # With the residual r, the error is at most rᵀ(G + αI)⁻¹r.
        errors = residual_squares / (alphas / self.weight_unit)
        # The responses have the norm 1 in the whole set's unit of weight, and the fold has its own.
        return errors * self.weight_unit / self.data.weight_unit


class RowSystem(FoldSystem):
    """The dual equations ``(AAᵀ + αI) U = Y``, which are the smaller ones on wide, dense data.

    `rest` must have all rows of `data`, with no weight on those left out. If `rough`, the products
    are taken in single precision.
    """

    def __init__(
        self, data: TrainingRows, rest: TrainingRows, held: Sample, divisors: Array, rough: bool
    ) -> None:
        self.weight_unit, n_features = rest.weight_unit, len(divisors)
        # One Gram matrix holds the products among the training rows, and with the held-out ones.
        roots, rows = np.sqrt(rest.weights), rest.labels.present
        roots[held.rows] = 1
        A = DenseMatrix(
            data.X, np.dtype(float), rest.statistics.mean, roots, data.threads, divisors
        )
        products = A.H.sampled_gram(np.arange(n_features), rough).T
        self.matrix = GramMatrix(products[np.ix_(rows, rows)].T, len(rows), data.threads)
        self._cross = products[np.ix_(held.rows, rows)]

        responses = data.responses.table[data.labels.codes[rows]]
        self.rhs = roots[rows, None] * (responses - np.average(responses, 0, rest.weights[rows]))

    def predict(self, solutions: Array) -> Array:
        return self._cross @ solutions

    def predict_at(self, alpha: float) -> Array:
        return self.predict(Factor(self.matrix.gram(), alpha / self.weight_unit)(self.rhs))

    def error_bounds(self, residual_squares: Array, alphas: Array) -> Array:
        # With the residual r, the error is G(G + αI)⁻¹r, which is no longer than r.
        return residual_squares
