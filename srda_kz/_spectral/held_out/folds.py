"""Held-out predictions from a few folds of whole groups, for data too large to decompose."""

import warnings
from functools import cache, partial
from itertools import islice

import numpy as np

from srda_kz._common import Array, cached_property
from srda_kz._matrices import DenseMatrix, GramMatrix
from srda_kz._solvers import costs
from srda_kz._solvers.linalg import nonzero_eigenpairs
from srda_kz._spectral.data.groups import validation_folds
from srda_kz._spectral.data.moments import without_rows
from srda_kz._spectral.data.sample import take_sample
from srda_kz._spectral.data.training import Scaling, TrainingRows, TrainingSet
from srda_kz._spectral.held_out.criterion import (
    ALPHAS_PER_DECADE,
    Curve,
    Estimate,
    HeldOut,
    candidate_alphas,
    held_out_loss,
)
from srda_kz._spectral.held_out.fold_systems import ColumnSystem, FoldSystem, RowSystem
from srda_kz._spectral.held_out.lanczos import shifted_iterates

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


class Folds:
    """The folds of a training set. Estimates for several scalings of its columns share them."""

    def __init__(self, data: TrainingRows) -> None:
        self.data, A = data, data.matrix
        self.splits = validation_folds(data.labels)
        self.held = [take_sample(data.X, data.labels, fold.scored) for fold in self.splits]
        self.rests = [without_rows(data, fold.left_out) for fold in self.splits]
        self.is_wide = (
            isinstance(A, DenseMatrix) and A.short_side() is not A and costs.gram_fits(A.H)
        )

    def systems(self, scaling: Scaling, rough: bool) -> list[FoldSystem]:
        systems: list[FoldSystem] = []
        for rest, held in zip(self.rests, self.held, strict=True):
            divisors = _shortened(rest, scaling)
            if self.is_wide and isinstance(rest, TrainingRows):
                systems.append(RowSystem(self.data, rest, held, divisors, rough))
            else:
                systems.append(ColumnSystem(self.data, rest, held, divisors))
        return systems


class FoldEstimate(Estimate):
    """Each fold scales the columns by its own training rows.

    Were a rare word standardised with the help of the held-out row that has it, that row would be
    predicted better than a new one will.
    """

    def __init__(self, folds: Folds, scaling: Scaling) -> None:
        data, self.held = folds.data, folds.held
        self.table, self._systems = data.responses.table, cache(partial(folds.systems, scaling))
        trace = np.sum(data.column_scatter / _shortened(data, scaling) ** 2)
        self.alphas = candidate_alphas(trace)
        # The Gram matrix of wide data is most of the cost, and takes half the time in single
        # precision. Its entries then err at random, by a few times 1e-7 of a diagonal one.
        rounding_norm = 1e-7 * trace / np.sqrt(data.n_rows)
        self._least_rough_alpha = 100 * rounding_norm if folds.is_wide else np.inf
        self.codes = np.concatenate([held.codes for held in self.held])
        self.weights = np.concatenate([held.weights for held in self.held])

    def curve(self) -> Curve:
        """The curve down to the first alpha that is within a standard error of the best.

        The folds hold only a sample of the rows, so they cannot tell such alphas apart, and on data
        of this size the largest of them is the quickest to solve for.
        """
        alphas, losses, n_rows = self._whole_curve()
        least = losses.min()
        # The standard error is as in `Curve.best_alpha`, but never more than that share of the
        # gain: a weak signal must not be given up for an alpha that explains nothing.
        is_as_good = losses <= least + min(least, 1 - least) / np.sqrt(n_rows)
        count = is_as_good.argmax() + 1
        return Curve(alphas[:count], losses[:count], n_rows)

    def _whole_curve(self) -> Curve:
        """By the cheapest means that finds the best alpha.

        Those are Lanczos steps in single precision, the same in double, and a decomposition.
        """
        rough_alphas = self.alphas[self.alphas >= self._least_rough_alpha]
        if rough_alphas.size:
            curve, is_past_the_best = self._lanczos_curve(self._systems(True), rough_alphas)
            if is_past_the_best:
                return curve
        systems = self._systems(False)
        curve, is_past_the_best = self._lanczos_curve(systems, self.alphas)
        if is_past_the_best or len(curve.alphas) == len(self.alphas):
            return curve
        if _has_gram(systems):
            losses = self._losses([self._exact_path(system) for system in systems])
            return Curve(self.alphas, losses, len(self.codes))
        if curve.losses[-1] == curve.least_loss < 1:
            warnings.warn(
                f"alpha='auto' did not settle in {_MAX_STEPS} passes over these data, and a "
                "smaller alpha than alpha_ may do better. Scale the rows to equal length, or let "
                "SRDAKaczmarzCV choose.",
                UserWarning,
                stacklevel=2,
            )
        return curve

    def held_out(self, alpha: float) -> HeldOut:
        systems = self._systems(bool(alpha >= self._least_rough_alpha))
        predicted = [system.predict_at(max(alpha, self.alphas[-1])) for system in systems]
        groups = np.concatenate([held.groups for held in self.held])
        return HeldOut(np.concatenate(predicted), self.codes, self.weights, groups)

    def loss(self, alpha: float) -> float:
        blended = self.held_out(alpha).predicted @ self._blends
        return float(self._losses([blended]))

    def _lanczos_curve(self, systems: list[FoldSystem], alphas: Array) -> tuple[Curve, bool]:
        """The curve of the alphas that converge, and whether it is known to hold the best.

        The steps converge for ever smaller alphas, and end as soon as the best is among those.
        """
        runs = [
            shifted_iterates(
                system.matrix.gram_times,
                system.predict,
                system.rhs @ self._blends,
                alphas / system.weight_unit,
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
            losses = self._losses([step.predicted[shown].swapaxes(1, 2) for step in steps])
            curve = Curve(alphas[:n_converged], losses[:n_converged], len(self.codes))
            if self._is_past_the_best(curve, losses[n_converged:]):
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
        has_signal = gain > 10 / len(self.codes)
        first_good = np.argmax(curve.losses <= curve.least_loss + margin)
        has_levelled = first_good + ALPHAS_PER_DECADE // 2 < len(curve.losses)
        is_unbeaten = np.all(unconverged_losses >= curve.least_loss - margin)
        return bool(has_signal and has_levelled and is_unbeaten)

    def _exact_path(self, system: FoldSystem) -> Array:
        """A fold's predictions at all alphas, of shape (n_alphas, n_held_out, n_blends)."""
        values, vectors = nonzero_eigenpairs(system.matrix.gram())
        coordinates = vectors.T @ (system.rhs @ self._blends)
        shifted = values + self.alphas[:, None] / system.weight_unit
        return system.predict(vectors) @ (coordinates / shifted[:, :, None])

    def _losses(self, predicted_by_fold: list[Array]) -> Array:
        predicted = np.concatenate(predicted_by_fold, axis=-2)
        return held_out_loss(predicted, (self.table @ self._blends)[self.codes], self.weights)

    @cached_property
    def _blends(self) -> Array:
        """Orthonormal combinations of the responses, of shape (n_responses, n_blends)."""
        n_responses = self.table.shape[1]
        draws = np.random.default_rng(0).normal(
            size=(n_responses, min(n_responses, _MAX_RESPONSES))
        )
        return np.linalg.qr(draws)[0]


def _has_gram(systems: list[FoldSystem]) -> bool:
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
