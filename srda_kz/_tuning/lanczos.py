"""Held-out predictions at every alpha from a few folds, for data too large to decompose.

Each fold grows one subspace by Lanczos steps, which holds its solutions at all alphas. They
converge for ever smaller alphas, and the steps end as soon as the best is among those.
"""

import math
from functools import partial

import numpy as np

from srda_kz._common import Array, Data, warn
from srda_kz._lda.labels import Sample
from srda_kz._lda.training import Scaling, TrainingRows, TrainingSet, solve_ridge
from srda_kz._matrices import as_matrix, chunks
from srda_kz._matrices.machine import LIMITS, limit_blas
from srda_kz._solvers import Request, costs
from srda_kz._solvers.linalg import SINGLE_PRECISION, nonzero_eigenpairs
from srda_kz._solvers.subspace import Lanczos
from srda_kz._tuning.criterion import (
    ALPHAS_PER_DECADE,
    BY_CHANCE,
    Curve,
    Estimate,
    HeldOut,
    candidate_alphas,
    moments_of,
)
from srda_kz._tuning.folds import predict

# The loss is a mean over the responses, so this many random blends of them can stand for all.
_ENOUGH_RESPONSES = 6
# An iterate has converged once its fitted responses are within 3% of the exact ones. The loss is
# of second order in that error.
_SQUARED_ERROR = 1e-3
# Losses count as equal if they differ by less than this share of what the best one explains.
_NEGLIGIBLE_GAIN = 0.005
# A check costs more as the subspace grows, so the steps between two checks grow too.
_LEAST_STEPS_TO_A_CHECK, _CHECK_GROWTH = 3, 0.15
_MAX_STEPS = 700
_MAX_LONG_COLUMNS = 20  # More columns than this are a part of the data, and not a few stray ones.

# What a fold leaves to train on, the rows that it holds out, and their values.
Split = tuple[TrainingSet, Sample, Data]


class FoldEstimate(Estimate):
    """Each fold scales the columns by its own rows.

    Were a rare word standardised with the help of the held-out row that has it, that row would be
    predicted better than a new one will.
    """

    def __init__(self, data: TrainingRows, splits: list[Split], scaling: Scaling) -> None:
        A, self.table = data.matrix, data.all_responses
        self.alphas = candidate_alphas(np.sum(A.column_squares / _shortened(data, scaling) ** 2))
        self.rows = Sample.join([test for _, test, _ in splits])
        self._is_streamed = A.free_vectors > 1
        self._blends = _blends(self.table.shape[1], A.free_vectors)
        self._folds = [
            _Fold(rest, _shortened(rest, scaling), self.table @ self._blends, values)
            for rest, _, values in splits
        ]

    def curve(self) -> Curve:
        """By Lanczos steps and, if those cost more than direct solves would, by those."""
        fold, rough = self._folds[0], self._is_streamed
        max_steps = min(fold.steps_for_direct(), _MAX_STEPS)
        curve, is_settled = self._lanczos_curve(max_steps, rough)
        if rough and curve.best_alpha < SINGLE_PRECISION * fold.lanczos.largest_eigenvalue():
            curve, is_settled = self._lanczos_curve(max_steps, rough=False)
        if is_settled:
            return curve
        if fold.steps_for_direct() < math.inf:
            paths = [fold.direct_path(self.alphas) for fold in self._folds]
            return self._curve(self.alphas, np.concatenate(paths, axis=1))
        if curve.losses[-1] == curve.least_loss < 1:
            warn(
                f"alpha='auto' did not settle in {_MAX_STEPS} passes over these data, and a "
                "smaller alpha than alpha_ may do better. Scale the rows to equal length, or let "
                "SRDAKaczmarzCV choose."
            )
        return curve

    def held_out(self, alpha: float) -> HeldOut:
        """From the subspaces if they hold all responses at this alpha, and otherwise by refits."""
        alphas = np.maximum([alpha], self.alphas[-1])
        has_all_responses = self._blends.shape[0] == self._blends.shape[1]
        if has_all_responses and self._folds[0].n_steps and self._count_converged(alphas):
            return HeldOut(self._predict(alphas)[0] @ self._blends.T, self.rows, self.table)
        predicted = [fold.refit(alphas[0], self.table) for fold in self._folds]
        return HeldOut(np.concatenate(predicted), self.rows, self.table)

    @limit_blas(1)
    def _lanczos_curve(self, max_steps: float, rough: bool) -> tuple[Curve, bool]:
        """The curve of the alphas that converge, and whether it is known to hold the best.

        If `rough`, the products are in single precision, whose rounding outweighs a tiny alpha.
        """
        alphas = self.alphas
        for fold in self._folds:
            fold.start(rough)
        while True:
            for fold in self._folds:
                fold.advance(max(_LEAST_STEPS_TO_A_CHECK, int(_CHECK_GROWTH * fold.n_steps)))
            n_converged = max(self._count_converged(alphas), 1)
            # The iterates for all smaller alphas are much alike, so one a decade shows them.
            shown = alphas[np.r_[:n_converged, n_converged : len(alphas) : ALPHAS_PER_DECADE]]
            with_unconverged = self._curve(shown, self._predict(shown))
            curve = with_unconverged.head(n_converged)
            others = with_unconverged.losses[n_converged:]
            is_settled = not others.size or self._is_past_the_best(curve, others)
            if is_settled or fold.n_steps >= max_steps:
                return curve, is_settled

    def _is_past_the_best(self, curve: Curve, unconverged_losses: Array) -> bool:
        """Whether the loss has stopped falling, and no unfinished iterate promises more."""
        gain = 1 - curve.least_loss
        margin = _NEGLIGIBLE_GAIN * gain
        has_signal = gain > BY_CHANCE / self.rows.effective_size
        first_good = np.argmax(curve.losses <= curve.least_loss + margin)
        has_levelled = first_good + ALPHAS_PER_DECADE // 2 < len(curve.losses)
        is_unbeaten = np.all(unconverged_losses >= curve.least_loss - margin)
        return bool(has_signal and has_levelled and is_unbeaten)

    def _count_converged(self, alphas: Array) -> int:
        """How many of these descending alphas have, in every fold."""
        errors = np.max([fold.error_bounds(alphas) for fold in self._folds], axis=0)
        return int(np.logical_and.accumulate(errors <= _SQUARED_ERROR).sum())

    def _predict(self, alphas: Array) -> Array:
        """Of shape (n_alphas, n_held_out, n_blends)."""
        return np.concatenate([fold.predict(alphas) for fold in self._folds], axis=1)

    def _curve(self, alphas: Array, predicted: Array) -> Curve:
        rows = self.rows
        moments = moments_of(predicted, (self.table @ self._blends)[rows.codes], rows.weights)
        return Curve.of(alphas, moments, rows.effective_size, self._blends.shape[1])


class _Fold:
    """A fold's regression of the responses in `table`, and its held-out rows X.

    Of each vector of the basis, only what it predicts for those rows is sure to be kept.
    """

    def __init__(self, rest: TrainingSet, divisors: Array, table: Array, X: Data) -> None:
        self.rest, self.divisors, self.table, self.X, self.n_steps = rest, divisors, table, X, 0
        divided = rest.matrix.divide_columns(divisors)
        self._A = divided.without_empty_columns()
        self._used = slice(None) if self._A is divided else divided.column_squares > 0
        self._rhs = (rest.statistics.sums.T @ table / divisors[:, None])[self._used]
        self._held_out = as_matrix(X[:, self._used], float, rest.threads)

    def start(self, rough: bool) -> None:
        A, padding = self._A, self._A.padding(self._rhs.shape[1])
        multiply = partial(A.gram_times, rough=rough)
        self.lanczos = Lanczos(multiply, self._rhs, padding, costs.room(A))
        self._predictions, self.n_steps = np.empty((self.X.shape[0], 0)), 0

    def advance(self, n_steps: int) -> None:
        blocks = np.hstack([self.lanczos.step() for _ in range(n_steps)])
        self._predictions = np.hstack([self._predictions, self._predicted_by(blocks)])
        self.n_steps += n_steps

    def error_bounds(self, alphas: Array) -> Array:
        """With the residual r, the squared error of the fit is at most ``rᵀ(G + αI)⁻¹r``.

        This is its mean over the responses, each of which has the norm 1.
        """
        return np.mean(self.lanczos.solve(alphas)[1] ** 2, axis=1) / alphas

    def predict(self, alphas: Array) -> Array:
        solutions = self.lanczos.solve(alphas)[0]
        return np.tensordot(self._predictions, solutions, (1, 1)).swapaxes(0, 1)

    def steps_for_direct(self) -> float:
        """The steps that cost as much as `direct_path`, or infinity if that has no room."""
        A, M, k = self._A, self._A.short_side(), self._rhs.shape[1]
        step = costs.step_cost(A, max(k, A.free_vectors))
        return costs.decomposition_cost(M) / step if costs.gram_fits(M) else math.inf

    def direct_path(self, alphas: Array) -> Array:
        """Like `predict`, by a decomposition of the smaller Gram matrix."""
        A, M = self._A, self._A.short_side()
        values, vectors = nonzero_eigenpairs(M.gram())
        if M is A:
            coordinates, predictions = vectors.T @ self._rhs, self._predicted_by(vectors)
        else:  # The eigenvectors of AᵀA are Aᵀu / √value, and are formed a few at a time.
            coordinates = vectors.T @ A.times(self._rhs) / values[:, None]
            bands = (vectors[:, band] for band in chunks(len(values), LIMITS.panel_columns // 4))
            predictions = np.hstack([self._predicted_by(A.adjoint_times(U)) for U in bands])
        return predictions @ (coordinates / (values + alphas[:, None])[:, :, None])

    def refit(self, alpha: float, table: Array) -> Array:
        regression, _ = solve_ridge(self.rest, alpha * self.divisors**2, Request(random_state=0))
        return predict(regression, table, self.X)

    def _predicted_by(self, solutions: Array) -> Array:
        """From shape (order, n_columns) to shape (n_held_out, n_columns)."""
        W = solutions / self.divisors[self._used, None]
        return self._held_out.times(W) - self.rest.statistics.mean[self._used] @ W


def _blends(n_responses: int, free_vectors: int) -> Array:
    """Orthonormal combinations of the responses, of shape (n_responses, n_blends).

    To take all of them saves a refit, which is worth passes that are twice as wide.
    """
    takes_all = n_responses <= max(2 * free_vectors, _ENOUGH_RESPONSES)
    n_blends = n_responses if takes_all else max(free_vectors, _ENOUGH_RESPONSES)
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n_responses, n_blends)))[0]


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
