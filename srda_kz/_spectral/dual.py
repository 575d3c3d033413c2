"""Spectral regression in a kernel's feature space, through the rows' own coefficients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from srda_kz._machine.threads import blas_for
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._solvers import Solution
from srda_kz._solvers.options import Options
from srda_kz._solvers.row_blocks import NOT_DEFINITE, solve_rows
from srda_kz._solvers.solution import worst_residual
from srda_kz._spectral.calibration import HeldOut
from srda_kz._spectral.labels import Labels
from srda_kz._spectral.left_out import Directions, LeftOut
from srda_kz._spectral.model import Regression
from srda_kz._spectral.responses import ClassStatistics, Responses, response_table
from srda_kz._spectral.tuning import candidates, least
from srda_kz._typing import Array

_MOST_HELD_OUT = 6000
_NEGATIVE = 1e-6  # Of the trace. A kernel that was computed in float32 may go this far below zero.
_SLACK = 0.03  # Of the held-out loss.
_CHANGED = 0.003  # The share of predictions that further sweeps may still change, by default.


class KernelFit(NamedTuple):
    """A linear model on ``basis.features(X)``, or on the few that the affine `reduction` leaves."""

    basis: Basis
    reduction: tuple[Array, Array] | None
    regression: Regression
    held_out: HeldOut | None

    def on_kernel_values(self, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Restate an affine map of the linear model's features."""
        if self.reduction is None:
            return weights, offset
        return self.reduction[0] @ weights, self.reduction[1] @ weights + offset


@dataclass(frozen=True)
class Rows:
    """The classes and weights of some rows. The weights are over `unit`, and have mean 1."""

    classes: Array
    codes: Array
    weights: Array
    unit: float

    @classmethod
    def of(cls, labels: Labels) -> "Rows":
        weights = np.ones(len(labels.codes)) if labels.weights is None else labels.weights
        return cls(labels.classes, labels.codes, weights / weights.mean(), float(weights.mean()))

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, self.weights)

    @property
    def roots(self) -> Array:
        return np.sqrt(self.weights)[:, None]

    @property
    def table(self) -> Array:
        return response_table(self.counts)

    def held_out(self, predicted: Array, rows: Array) -> HeldOut:
        """These rows, with their part of the predictions for all."""
        predicted = predicted[rows]
        # Alternate by value, so that the order of the rows does not matter.
        halves = np.argsort(np.argsort(predicted[:, 0])) % 2 == 1
        return HeldOut(predicted, self.codes[rows], self.weights[rows], halves)


class OneBlock:
    """A kernel matrix small enough to decompose. Projecting on it whole is **a direct solve**."""

    def __init__(self, K: Array, rows: Rows, threads: int) -> None:
        if np.abs(K - K.T).max() > 1e-5 * np.abs(K).max():
            raise ValueError("The kernel matrix is not symmetric, so it has no feature space.")
        self.rows, shares = rows, rows.weights / rows.weights.sum()
        self.means = shares @ K
        self.centred = rows.roots * (K - self.means - self.means[:, None] + self.means @ shares)
        self.centred *= rows.roots.T
        with blas_for((2 * len(K),), threads):
            values, vectors = np.linalg.eigh(self.centred)
        self.trace = size = rows.weights @ np.abs(K.diagonal())
        if values[0] < -_NEGATIVE * max(size, values[-1]):
            raise ValueError(NOT_DEFINITE)
        kept = values > max(1e-15 * size, -2 * values[0])  # Above the level of rounding.
        self.directions = Directions(values[kept], vectors[:, kept])
        self.left_out = LeftOut(self.directions, rows.table, rows.codes, rows.weights, 1.0)

    def choose_alpha(self, wanted: float = 0) -> float:
        """The best penalty, raised towards `wanted` for as far as that costs little."""
        if not self.directions.values.size:
            return 1.0
        error, best = least(self.left_out.losses, candidates(self.directions.values))
        for alpha in wanted / self.rows.unit / 2.0 ** np.arange(60):
            if alpha <= best or self.left_out.losses(alpha[None])[0] <= error + _SLACK * error:
                break
        return self.rows.unit * float(max(alpha, best))

    def fit(self, basis: Basis, alpha: float, calibrate: bool) -> KernelFit:
        rows, (values, vectors) = self.rows, self.directions
        b, own = rows.roots * rows.table[rows.codes], alpha / rows.unit
        # The part of b in K's null space changes no prediction, and is left out of u.
        along = vectors.T @ b
        u = vectors @ (along / (values + own)[:, None])
        u -= rows.roots * (rows.roots.T @ u) / rows.weights.sum()
        fitted = self.centred @ u
        residuals = vectors @ along - fitted - own * u
        solution = Solution("block", own, u, residuals, {1: worst_residual(residuals, b)})
        held_out = None
        if calibrate:
            floor = 1e-9 * values.max(initial=1e-300)  # Without a penalty, the limit is meant.
            predicted = self.left_out.predictions(np.array([max(own, floor)]))[0]
            held_out = rows.held_out(
                predicted, np.flatnonzero(np.bincount(rows.codes)[rows.codes] > 1)
            )
        return _reduce(basis, rows, solution, fitted, -self.means @ (rows.roots * u), held_out)


def fit_by_blocks(
    K: KernelMatrix, rows: Rows, alpha: float, options: Options, own_tol: bool, calibrate: bool
) -> KernelFit:
    """The rows must be in random order, so that each block is a simple random sample."""
    b, own = rows.roots * rows.table[rows.codes], alpha / rows.unit
    # The later a block, the more its first prediction is like that of the finished model.
    late = np.arange(max(len(b) - _MOST_HELD_OUT, K.blocks[len(K.blocks) // 2].start), len(b))

    def enough(foreseen: Array) -> float:
        """The share of predictions that will change is about the residual times the error rate."""
        guesses = (foreseen[late] @ (rows.table * rows.counts[:, None]).T).argmax(axis=1)
        return np.inf if own_tol else _CHANGED / max(np.mean(guesses != rows.codes[late]), _CHANGED)

    solution, intercept, foreseen = solve_rows(K, b, own, options, enough)
    fitted = b - own * solution.x - solution.residuals
    shift = rows.roots[:, 0] @ fitted / rows.weights.sum()  # Zero, if the solve were exact.
    # A row says nothing of the finished model if its class had not come up in an earlier block.
    size, firsts = K.blocks[0].stop, np.unique(rows.codes, return_index=True)[1]
    known = late[firsts[rows.codes[late]] // size < late // size]
    held_out = rows.held_out(foreseen / rows.roots, known) if calibrate else None
    return _reduce(
        K.basis, rows, solution, fitted - rows.roots * shift, intercept - shift, held_out
    )


def _reduce(
    basis: Basis,
    rows: Rows,
    solution: Solution,
    fitted: Array,
    intercept: Array,
    held_out: HeldOut | None,
) -> KernelFit:
    """Restate a solution as a linear one, in orthonormal coordinates on the span of its weights.

    `fitted` is K u for the centred K, so the weights' own Gram matrix is ``uᵀ fitted``.
    """
    u, table = solution.x, rows.table
    sizes, axes = np.linalg.eigh((u.T @ fitted + fitted.T @ u) / 2)
    lengths = np.sqrt(np.where(sizes > 1e-14 * max(sizes[-1], 0), sizes, 0))
    to_features = axes / np.where(lengths > 0, lengths, np.inf)
    features = fitted @ to_features
    sums = np.zeros(table.shape)
    np.add.at(sums, rows.codes, rows.roots * features)
    regression = Regression(
        rows.classes,
        ClassStatistics(rows.counts, np.zeros(len(lengths)), sums),
        Responses(table, sums.T @ table),
        rows.unit * solution.alpha,
        replace(solution, x=(axes * lengths).T, residuals=features.T @ solution.residuals),
    )
    weights = rows.roots * u @ to_features
    return KernelFit(basis, (weights, intercept @ to_features), regression, held_out)
