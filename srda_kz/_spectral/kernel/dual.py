"""Spectral regression in a kernel's feature space, through the rows' own coefficients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from srda_kz._machine.threads import blas_for
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._solvers import Solution
from srda_kz._solvers.eigen import Eigenpairs
from srda_kz._solvers.options import Options
from srda_kz._solvers.row_blocks import NOT_DEFINITE, solve_rows
from srda_kz._solvers.solution import worst_residual
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.responses import ClassStatistics, Responses, response_table
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.held_out.exact import ExactEstimate, LeaveOut, set_apart_intercept
from srda_kz._spectral.model import Regression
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
    """The classes, weights and groups of the rows of a kernel matrix.

    The weights are the user's over `weight_unit`, and have the mean 1.
    """

    classes: Array
    codes: Array
    weights: Array
    groups: Array
    weight_unit: float

    @classmethod
    def of(cls, labels: Labels, rows: Array) -> "Rows":
        own, weights = labels.take(rows), labels.weights_of(rows)
        groups = np.unique(labels.groups_of(rows), return_inverse=True)[1]
        return cls(own.classes, own.codes, weights / weights.mean(), groups, float(weights.mean()))

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, self.weights)

    @property
    def roots(self) -> Array:
        return np.sqrt(self.weights)[:, None]

    @property
    def table(self) -> Array:
        return response_table(self.counts)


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
            values, vectors = np.linalg.eigh(set_apart_intercept(self.centred, rows.weights))
        self.trace = size = rows.weights @ np.abs(K.diagonal())
        # The intercept has one negative eigenvalue. Any other is rounding error, or a fault.
        most_negative = min(values[1], 0) if self.centred.trace() > 0 else self.centred.trace()
        if most_negative < -_NEGATIVE * max(size, values[-1]):
            raise ValueError(NOT_DEFINITE)
        kept = values > max(1e-15 * size, -2 * most_negative)  # Above the level of rounding.
        self.eigenpairs = Eigenpairs(values[kept], vectors[:, kept])
        leave_out = LeaveOut(self.eigenpairs, rows.weights, rows.groups)
        self.estimate = ExactEstimate(leave_out, rows.table, rows.codes, rows.weight_unit)

    def choose_alpha(self, wanted: float = 0) -> float:
        """The best penalty, raised towards `wanted` for as far as that costs little."""
        curve = self.estimate.curve()
        is_near_best = curve.losses <= (1 + _SLACK) * curve.least_loss
        return float(
            max([curve.best_alpha, *curve.alphas[is_near_best & (curve.alphas <= wanted)]])
        )

    def fit(self, basis: Basis, alpha: float, calibrate: bool) -> KernelFit:
        rows, (values, vectors) = self.rows, self.eigenpairs
        b, own = rows.roots * rows.table[rows.codes], alpha / rows.weight_unit
        # The part of b in K's null space changes no prediction, and is left out of u.
        along = vectors.T @ b
        u = vectors @ (along / (values + own)[:, None])
        u -= rows.roots * (rows.roots.T @ u) / rows.weights.sum()
        fitted = self.centred @ u
        residuals = vectors @ along - fitted - own * u
        solution = Solution("block", own, u, residuals, {1: worst_residual(residuals, b)})
        held_out = self.estimate.held_out(alpha) if calibrate else None
        return _reduce(basis, rows, solution, fitted, -self.means @ (rows.roots * u), held_out)


def fit_by_blocks(
    K: KernelMatrix, rows: Rows, alpha: float, options: Options, own_tol: bool, calibrate: bool
) -> KernelFit:
    """The rows must be in random order, with those of a group together."""
    b, own = rows.roots * rows.table[rows.codes], alpha / rows.weight_unit
    new = _rows_new_to_the_first_sweep(rows, K.blocks)

    def enough(foreseen: Array) -> float:
        """The share of predictions that will change is about the residual times the error rate."""
        if own_tol or not new.size:
            return np.inf
        guesses = (foreseen[new] @ (rows.table * rows.counts[:, None]).T).argmax(axis=1)
        return _CHANGED / max(np.mean(guesses != rows.codes[new]), _CHANGED)

    solution, intercept, foreseen = solve_rows(K, b, own, options, enough)
    fitted = b - own * solution.x - solution.residuals
    shift = rows.roots[:, 0] @ fitted / rows.weights.sum()  # Zero, if the solve were exact.
    held_out = HeldOut(foreseen / rows.roots, rows.codes, rows.weights, rows.groups).take(new)
    fitted -= rows.roots * shift
    return _reduce(
        K.basis, rows, solution, fitted, intercept - shift, held_out if calibrate else None
    )


def _rows_new_to_the_first_sweep(rows: Rows, blocks: list[slice]) -> Array:
    """Late rows whose class has come up in an earlier block, and whose group has not.

    The later a block, the more its first prediction is like that of the finished model.
    """
    block_of = np.arange(len(rows.codes)) // blocks[0].stop

    def first_block(numbers: Array) -> Array:
        return block_of[np.unique(numbers, return_index=True)[1]][numbers]

    is_new = (first_block(rows.codes) < block_of) & (first_block(rows.groups) == block_of)
    is_late = block_of >= len(blocks) // 2
    # Very large groups may leave no two classes in the late blocks.
    if len(np.unique(rows.codes[is_new & is_late])) > 1:
        is_new &= is_late
    return np.flatnonzero(is_new)[-_MOST_HELD_OUT:]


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
        rows.weight_unit * solution.alpha,
        replace(solution, x=(axes * lengths).T, residuals=features.T @ solution.residuals),
    )
    weights = rows.roots * u @ to_features
    return KernelFit(basis, (weights, intercept @ to_features), regression, held_out)
