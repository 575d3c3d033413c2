"""Held-out predictions at every alpha from a few folds, for data too large to decompose.

Adding alpha to the diagonal of G does not change the Lanczos vectors of G. So one product with G a
step gives the conjugate gradient iterates of all the systems ``(G + αI) x = b``. This is the
recurrence D-Lanczos (Saad, Iterative Methods for Sparse Linear Systems, section 6.7.1).
"""

import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Data, cached_property
from srda_kz._lda.labels import Sample
from srda_kz._lda.training import Scaling, TrainingRows, TrainingSet, solve_ridge
from srda_kz._matrices import DenseMatrix, GramMatrix, squares
from srda_kz._matrices.storage import take_rows
from srda_kz._solvers import SOLVERS, Request, costs
from srda_kz._solvers.linalg import Factor, nonzero_eigenpairs
from srda_kz._tuning.criterion import (
    ALPHAS_PER_DECADE,
    Curve,
    Estimate,
    HeldOut,
    best_setting,
    candidate_alphas,
    moments_of,
)
from srda_kz._tuning.folds import predict
from srda_kz._tuning.holding_out import Fold

# The loss is a mean over the responses, so this many random blends of them can stand for all.
_MAX_RESPONSES = 6
# An iterate has converged once its fitted responses are within 3% of the exact ones. The loss is
# of second order in that error.
_SQUARED_ERROR = 1e-3
# Losses count as equal if they differ by less than this share of what the best one explains.
_NEGLIGIBLE_GAIN = 0.005
_STEPS_BETWEEN_CHECKS = 4
_MAX_STEPS = 700
_MAX_LONG_COLUMNS = 20  # More columns than this are a part of the data, and not a few stray ones.


class FoldEstimate(Estimate):
    """`folds` are those of `each_fold`, without copies. Each scales the columns by its own rows.

    Were a rare word standardised with the help of the held-out row that has it, that row would be
    predicted better than a new one will.
    """

    def __init__(
        self, data: TrainingRows, folds: list[tuple[TrainingSet, Fold]], scaling: Scaling
    ) -> None:
        A, self.table = data.matrix, data.responses.table
        self.alphas = candidate_alphas(np.sum(A.column_squares / _shortened(data, scaling) ** 2))
        self.rows = Sample.join([fold.test for _, fold in folds])
        is_wide = isinstance(A, DenseMatrix) and A.short_side() is not A and costs.gram_fits(A.H)
        self._systems: list[_System] = [
            _RowSystem(self.table, rest, test, _shortened(rest, scaling))
            if is_wide and isinstance(rest, TrainingRows)
            else _ColumnSystem(
                self.table, rest, take_rows(data.X, test.rows), _shortened(rest, scaling)
            )
            for rest, (_, test) in folds
        ]

    def curve(self) -> Curve:
        """The curve down to the first alpha that is as good as the best.

        The folds hold only a sample of the rows, so they cannot tell such alphas apart, and on data
        of this size the largest of them is the quickest to solve for.
        """
        curve = self._whole_curve()
        return curve.head(int(best_setting(curve.losses, curve.n_rows)) + 1)

    def held_out(self, alpha: float) -> HeldOut:
        predicted = [system.predict_at(max(alpha, self.alphas[-1])) for system in self._systems]
        return HeldOut(np.concatenate(predicted), self.rows)

    def _whole_curve(self) -> Curve:
        """By Lanczos steps and, if those do not find the best alpha, by a decomposition."""
        curve, is_past_the_best = self._lanczos_curve()
        if is_past_the_best or len(curve.alphas) == len(self.alphas):
            return curve
        if _has_gram(self._systems):
            return self._curve(self.alphas, [self._exact_path(each) for each in self._systems])
        if curve.losses[-1] == curve.least_loss < 1:
            warnings.warn(
                f"alpha='auto' did not settle in {_MAX_STEPS} passes over these data, and a "
                "smaller alpha than alpha_ may do better. Scale the rows to equal length, or let "
                "SRDAKaczmarzCV choose.",
                UserWarning,
                stacklevel=2,
            )
        return curve

    def _lanczos_curve(self) -> tuple[Curve, bool]:
        """The curve of the alphas that converge, and whether it is known to hold the best.

        The steps converge for ever smaller alphas, and end as soon as the best is among those.
        """
        systems, alphas = self._systems, self.alphas
        runs = [
            shifted_iterates(
                system.matrix.gram_times,
                system.predict,
                system.rhs @ self._blends,
                alphas,
            )
            for system in systems
        ]
        # An eigendecomposition costs about as much as order / 8 products with a few vectors.
        max_steps = len(systems[0].rhs) // 8 if _has_gram(systems) else _MAX_STEPS
        for _ in range(max_steps // _STEPS_BETWEEN_CHECKS + 1):
            steps = [next(islice(run, _STEPS_BETWEEN_CHECKS - 1, None)) for run in runs]
            pairs = zip(systems, steps, strict=True)
            errors = [system.error_bounds(step.residual_squares, alphas) for system, step in pairs]
            # Each response has the norm 1.
            converged = np.max(errors, axis=0) <= _SQUARED_ERROR * self._blends.shape[1]
            n_converged = max(int(np.logical_and.accumulate(converged).sum()), 1)
            # The iterates for all smaller alphas are much alike, so one a decade shows them.
            shown = np.r_[:n_converged, n_converged : len(alphas) : ALPHAS_PER_DECADE]
            predicted = [step.predicted[shown].swapaxes(1, 2) for step in steps]
            with_unconverged = self._curve(alphas[shown], predicted)
            curve = with_unconverged.head(n_converged)
            if self._is_past_the_best(curve, with_unconverged.losses[n_converged:]):
                return curve, True
            if converged.all():
                break
        return curve, False

    def _is_past_the_best(self, curve: Curve, unconverged_losses: Array) -> bool:
        """Whether the loss has stopped falling, and no unfinished iterate promises more."""
        gain = 1 - curve.least_loss
        margin = _NEGLIGIBLE_GAIN * gain
        # By chance, predictions explain a share of about 1 / n_rows of a response, as a χ²
        # variable of one degree does. Ten times that has the probability 0.002.
        has_signal = gain > 10 / self.rows.effective_size
        first_good = np.argmax(curve.losses <= curve.least_loss + margin)
        has_levelled = first_good + ALPHAS_PER_DECADE // 2 < len(curve.losses)
        is_unbeaten = np.all(unconverged_losses >= curve.least_loss - margin)
        return bool(has_signal and has_levelled and is_unbeaten)

    def _exact_path(self, system: "_System") -> Array:
        """A fold's predictions at all alphas, of shape (n_alphas, n_held_out, n_blends)."""
        values, vectors = nonzero_eigenpairs(system.matrix.gram())
        coordinates = vectors.T @ (system.rhs @ self._blends)
        shifted = values + self.alphas[:, None]
        return system.predict(vectors) @ (coordinates / shifted[:, :, None])

    def _curve(self, alphas: Array, predicted_by_fold: list[Array]) -> Curve:
        predicted, rows = np.concatenate(predicted_by_fold, axis=-2), self.rows
        moments = moments_of(predicted, (self.table @ self._blends)[rows.codes], rows.weights)
        return Curve.of(alphas, moments, rows.effective_size, self._blends.shape[1])

    @cached_property
    def _blends(self) -> Array:
        """Orthonormal combinations of the responses, of shape (n_responses, n_blends)."""
        n_responses = self.table.shape[1]
        draws = np.random.default_rng(0).normal(
            size=(n_responses, min(n_responses, _MAX_RESPONSES))
        )
        return np.linalg.qr(draws)[0]


class _ColumnSystem:
    """A fold's normal equations ``(AᵀA + αI) W = AᵀY``, and the map from W to its held-out rows X.

    Attributes
    ----------
    matrix : Matrix
        Its Gram matrix, of shape (order, order), is that of the system.
    rhs : array of shape (order, n_responses)
    """

    def __init__(self, table: Array, rest: TrainingSet, X: Data, divisors: Array) -> None:
        self.table, self.rest, self.X, self.divisors = table, rest, X, divisors
        divided = rest.matrix.divide_columns(divisors)
        self.matrix = divided.without_empty_columns()
        self._used = slice(None) if self.matrix is divided else divided.column_squares > 0
        self.rhs = (rest.statistics.sums.T @ table / divisors[:, None])[self._used]
        self._rows = X[:, self._used].astype(float)

    def predict(self, solutions: Array) -> Array:
        """From shape (order, n_columns) to shape (n_held_out, n_columns)."""
        W = solutions / self.divisors[self._used, None]
        return self._rows @ W - self.rest.statistics.mean[self._used] @ W

    def predict_at(self, alpha: float) -> Array:
        """This fit serves only to calibrate, for which sweeps may stop two digits early."""
        n_jobs = SOLVERS["sweep"].neutral_workers(self.rhs.shape[1], self.rest.threads)
        request = Request(n_jobs=n_jobs, random_state=0, sweep_tol_factor=100)
        regression, _ = solve_ridge(self.rest, alpha * self.divisors**2, request)
        return predict(regression, self.table, self.X)

    def error_bounds(self, residual_squares: Array, alphas: Array) -> Array:
        """With the residual r, the squared error of the fit is at most ``rᵀ(G + αI)⁻¹r``."""
        return residual_squares / alphas


class _RowSystem:
    """The same for the dual equations ``(AAᵀ + αI) U = Y``, the smaller on wide, dense data."""

    def __init__(self, table: Array, rest: TrainingRows, test: Sample, divisors: Array) -> None:
        every = rest.labels.every_row()
        train = every.take(every.weights > 0)
        # One Gram matrix holds the products among the training rows, and with the held-out ones.
        A = DenseMatrix(rest.X, np.dtype(float), rest.statistics.mean, None, rest.threads, divisors)
        products, roots = A.H.gram().T, np.sqrt(train.weights)
        self._cross = products[np.ix_(test.rows, train.rows)] * roots
        gram = products[np.ix_(train.rows, train.rows)]
        gram *= roots
        gram *= roots[:, None]
        self.matrix = GramMatrix(gram.T, train.n_rows, rest.threads)
        responses = table[train.codes]
        self.rhs = roots[:, None] * (responses - np.average(responses, 0, train.weights))

    def predict(self, solutions: Array) -> Array:
        return self._cross @ solutions

    def predict_at(self, alpha: float) -> Array:
        return self.predict(Factor(self.matrix.gram(), alpha)(self.rhs))

    def error_bounds(self, residual_squares: Array, alphas: Array) -> Array:
        """With the residual r, the error is ``G(G + αI)⁻¹r``, which is no longer than r."""
        return residual_squares


_System = _ColumnSystem | _RowSystem


def _has_gram(systems: list[_System]) -> bool:
    return all(isinstance(system.matrix, GramMatrix) for system in systems)


def _shortened(data: TrainingSet, scaling: Scaling) -> Array:
    """Divisors that also shorten a few columns that outweigh the rest, as a date does word counts.

    No useful alpha holds such a column back, shortened or not. At its own length it would take
    all the digits of the Lanczos steps. So each column's scatter is capped at the sum of all but
    the `_MAX_LONG_COLUMNS` largest. With no more columns than that, nothing is capped.
    """
    divisors = scaling(data)
    squares = data.matrix.column_squares / divisors**2
    rest = np.sort(squares)[:-_MAX_LONG_COLUMNS].sum()
    return divisors * np.sqrt(np.maximum(squares / rest, 1)) if rest else divisors


class Step(NamedTuple):
    """The state after a step. The next step overwrites it.

    Attributes
    ----------
    predicted : array of shape (n_alphas, n_rhs, n_rows)
        ``predict(x)`` for each system's iterate x.
    residual_squares : array of shape (n_alphas,)
        The squared norm of the residuals, summed over the right-hand sides.
    """

    predicted: Array
    residual_squares: Array


def shifted_iterates(
    multiply: Callable[[Array], Array], predict: Callable[[Array], Array], b: Array, alphas: Array
) -> Iterator[Step]:
    """Iterate without end on right-hand sides b of shape (order, n_rhs).

    `multiply` is the product with G. `predict` is a linear map to arrays of shape (n_rows, n_rhs).
    Only that image of each iterate is kept, which takes far less room than the iterate.
    """
    # The Lanczos vectors are rows here, since NumPy is slow along rows of only n_rhs entries.
    off_diagonal = np.sqrt(squares(b))
    vectors = np.multiply(b.T, _reciprocal(off_diagonal)[:, None], order="C")
    previous = np.zeros_like(vectors)
    # These are the LU factorisation of the tridiagonal matrix, and the forward substitution with
    # it, for each alpha and right-hand side.
    pivots = np.full((len(alphas), b.shape[1]), np.inf)
    step_lengths = np.tile(off_diagonal, (len(alphas), 1))
    # The images of the search directions, each times its pivot.
    directions = np.zeros((*pivots.shape, len(predict(vectors.T))))
    predicted = np.zeros_like(directions)
    while True:
        image = np.subtract(multiply(vectors.T).T, off_diagonal[:, None] * previous, order="C")
        diagonal = np.einsum("ij,ij->i", vectors, image)
        image -= diagonal[:, None] * vectors
        multipliers = off_diagonal / pivots
        pivots = diagonal + alphas[:, None] - off_diagonal * multipliers
        pivots = np.maximum(pivots, alphas[:, None])  # Only rounding could make them smaller.

        newest, weights = np.ascontiguousarray(predict(vectors.T).T), step_lengths / pivots
        for a, direction in enumerate(directions):  # One alpha's arrays stay in the cache.
            direction *= -multipliers[a, :, None]
            direction += newest
            predicted[a] += weights[a, :, None] * direction

        off_diagonal = np.sqrt(squares(image.T))
        # What is left of the image is rounding error once the subspace holds the solution.
        off_diagonal[off_diagonal < 1e-13 * diagonal] = 0
        image *= _reciprocal(off_diagonal)[:, None]
        vectors, previous = image, vectors
        step_lengths = -weights * off_diagonal
        yield Step(predicted, squares(step_lengths.T))


def _reciprocal(sizes: Array) -> Array:
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
