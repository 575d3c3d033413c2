"""A kernel model as a linear one on a few features, which is what rotation and calibration take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.task import RowLabels
from srda_kz._solvers import Solution
from srda_kz._solvers.linalg import ROUNDING
from srda_kz._spectral.data.responses import ClassStatistics, Responses
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.model import Regression


class AffineMap(NamedTuple):
    """``values @ weights + offset``."""

    weights: Array
    offset: Array


class KernelFit(NamedTuple):
    """A linear model on the kernel values between a row and `basis`.

    Attributes
    ----------
    reduction : AffineMap or None
        From the kernel values to the features of `regression`; None if those are the same.
    held_out : HeldOut or None
        Predictions to calibrate on; None if no calibration is wanted.
    indicator_offsets : array of shape (n_classes,), or 0
        As in `calibrate`.
    """

    basis: Basis
    reduction: AffineMap | None
    regression: Regression
    held_out: HeldOut | None
    indicator_offsets: Array | float = 0.0

    def on_kernel_values(self, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Restate an affine map of the linear model's features."""
        if self.reduction is None:
            return weights, offset
        return self.reduction.weights @ weights, self.reduction.offset @ weights + offset


def reduce_dual(
    rows: RowLabels, solution: Solution, fitted: Array, intercept: Array
) -> tuple[AffineMap, Regression]:
    """Restate a dual solution u as a linear one, in orthonormal coordinates on its span.

    The weights in feature space are ``W = Φᵀu`` for the centred, weighted features Φ. `fitted` is
    ``ΦW = Ku``, of shape (n_rows, n_responses), so ``WᵀW = uᵀ fitted``.
    """
    u, table = solution.x, rows.table
    squared_lengths, axes = np.linalg.eigh((u.T @ fitted + fitted.T @ u) / 2)
    is_spanned = squared_lengths > ROUNDING * max(squared_lengths[-1], 0)
    lengths = np.sqrt(np.where(is_spanned, squared_lengths, 0))
    to_features = axes / np.where(is_spanned, lengths, np.inf)
    features = fitted @ to_features

    class_sums = np.zeros(table.shape)
    np.add.at(class_sums, rows.codes, rows.roots * features)
    W = (axes * lengths).T  # In the new coordinates, of shape (n_responses, n_responses).
    regression = Regression(
        rows.classes,
        ClassStatistics(rows.counts, np.zeros(len(lengths)), class_sums),
        Responses(table, class_sums.T @ table),
        rows.weight_unit * solution.alpha,
        replace(solution, x=W, residuals=features.T @ solution.residuals),
    )
    return AffineMap((rows.roots * u) @ to_features, intercept @ to_features), regression
