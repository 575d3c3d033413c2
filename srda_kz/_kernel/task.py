"""The request for a kernel model, and the result: a linear model on a few features."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.functions import Kernel
from srda_kz._lda.labels import Sample
from srda_kz._lda.rule import ClassStatistics, Regression, Responses, response_table
from srda_kz._matrices import check_finite
from srda_kz._matrices.machine import fits_easily
from srda_kz._matrices.storage import take_rows
from srda_kz._solvers import Request, Solution
from srda_kz._solvers.linalg import ROUNDING
from srda_kz._tuning.criterion import HeldOut

# A sparse product takes some tens of times as long an entry as a dense one. So above this share of
# stored entries, the rows of a basis are made dense.
_MAX_SPARSE_DENSITY = 0.05


@dataclass(frozen=True)
class KernelTask:
    """What is asked for. Until `tuning.settle_penalty`, alpha may be "auto"."""

    kernel: Kernel
    n_classes: int
    alpha: float | str
    calibrate: bool
    cache_bytes: float
    request: Request
    threads: int
    rng: np.random.Generator

    @property
    def is_precomputed(self) -> bool:
        return self.kernel.function == "precomputed"

    def basis_rows(self, sample: Sample, values: Data) -> Data:
        """The sample as a `Basis` holds it: its values or, for a precomputed kernel, numbers."""
        if self.is_precomputed:
            return sample.rows
        n_entries = values.shape[0] * values.shape[1]
        is_nearly_dense = sp.issparse(values) and values.nnz > _MAX_SPARSE_DENSITY * n_entries
        # The kernel keeps a second copy, less the origin.
        return values.toarray() if is_nearly_dense and fits_easily(16 * n_entries) else values

    def table(self, sample: Sample) -> Array:
        """The responses of each class, which are orthonormal on this sample."""
        return response_table(sample.counts(self.n_classes))

    def targets(self, sample: Sample) -> Array:
        """The weighted responses of each row, of shape (n_rows, n_classes − 1)."""
        return np.sqrt(sample.weights)[:, None] * self.table(sample)[sample.codes]

    def shuffle(self, rows: Sample) -> Sample:
        """The rows in a random order that keeps each group together.

        One group of every class comes first, and then a second of each. So a leading part has as
        many classes as it can and, if it is long enough, a group of each to fit and one to test.
        """
        rows = rows.take(self.rng.permutation(rows.n_rows))
        _, groups = np.unique(rows.groups, return_inverse=True)
        turns = self.rng.permutation(groups.max() + 1)  # Each group's place in the order.
        for offset in -2 * rows.n_rows, -rows.n_rows:
            # Of the groups that have not moved yet, move each class's first to a negative place.
            waiting = np.flatnonzero(turns[groups] >= 0)
            _, firsts = np.unique(rows.codes[waiting], return_index=True)
            turns[groups[waiting[firsts]]] = offset + firsts
        return rows.take(np.lexsort([groups, turns[groups]]))


def read_rows(X: Data, sample: Sample) -> Data:
    """The values of some rows, checked, and in this process wherever the rest are."""
    values = take_rows(X, sample.rows)
    check_finite(values, "X")
    return values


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
    solution : Solution
        That of the kernel's own equations, which tells how the solve went.
    held_out : HeldOut or None
        Predictions to calibrate on, if any are wanted and can be had.
    to_calibrate : Regression or None
        `regression` with other centroids, if calibration is to start from those.
    """

    basis: Basis
    reduction: AffineMap | None
    regression: Regression
    solution: Solution
    held_out: HeldOut | None
    to_calibrate: Regression | None = None

    def on_kernel_values(self, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Restate an affine map of the linear model's features."""
        if self.reduction is None:
            return weights, offset
        return self.reduction.weights @ weights, self.reduction.offset @ weights + offset


def reduce_dual(
    task: KernelTask, rows: Sample, solution: Solution, fitted: Array, intercept: Array
) -> tuple[AffineMap, Regression, Solution]:
    """Restate a dual solution u as a linear one, in orthonormal coordinates on its span.

    The weights in feature space are ``W = Φᵀu`` for the centred, weighted features Φ. `fitted` is
    ``ΦW = Ku``, of shape (n_rows, n_responses), so ``WᵀW = uᵀ fitted``.
    """
    u, table, roots = solution.x, task.table(rows), np.sqrt(rows.weights)[:, None]
    squared_lengths, axes = np.linalg.eigh((u.T @ fitted + fitted.T @ u) / 2)
    is_spanned = squared_lengths > ROUNDING * max(squared_lengths[-1], 0)
    lengths = np.sqrt(np.where(is_spanned, squared_lengths, 0))
    to_features = axes / np.where(is_spanned, lengths, np.inf)
    features = fitted @ to_features

    class_sums = np.zeros(table.shape)
    np.add.at(class_sums, rows.codes, roots * features)
    W = (axes * lengths).T  # In the new coordinates, of shape (n_responses, n_responses).
    statistics = ClassStatistics(rows.counts(task.n_classes), np.zeros(len(lengths)), class_sums)
    responses = Responses(table, class_sums.T @ table)
    total = W.T @ (responses.rhs - features.T @ solution.residuals)
    reduction = AffineMap((roots * u) @ to_features, intercept @ to_features)
    return reduction, Regression(statistics, responses, W, solution.alpha, total), solution
