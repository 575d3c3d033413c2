"""Kernel SRDA restricted to the span of some rows, the landmarks.

A model ``Σⱼ cⱼ k(x, landmark j)`` is linear in those kernel values, and its penalty is
``α cᵀ K c`` with K the landmarks' own kernel matrix. So this is a linear fit with that penalty.
"""

from dataclasses import replace

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.task import KernelFit, KernelTask, read_rows
from srda_kz._kernel.tuning import settle_penalty
from srda_kz._lda.labels import Labels, Sample
from srda_kz._lda.rule import Regression
from srda_kz._lda.training import TrainingRows, TrainingSet, solve_ridge, summarise
from srda_kz._matrices import is_local
from srda_kz._matrices.base import Matrix, chunks
from srda_kz._matrices.machine import require_memory
from srda_kz._solvers import Solution
from srda_kz._solvers.linalg import ROUNDING
from srda_kz._tuning.folds import predict_folds
from srda_kz._tuning.holding_out import Fold, validation_folds

# A plain penalty of this share of the scatter settles the weights of landmarks that nearly repeat.
_JITTER = 1e-12
_DEFAULT_TOL = 4e-3  # As for sweeps on few rows, where predictions have long since settled.
_SQUARE_MATRICES = 6  # Of landmarks × landmarks, that a fit holds at once.


def fit_landmarks(
    task: KernelTask, X: Data, labels: Labels, rows: Sample, n_landmarks: int
) -> KernelFit:
    """The model in the span of a random sample of the rows."""
    require_memory(_SQUARE_MATRICES * 8 * n_landmarks**2, f"n_landmarks={n_landmarks}", "Lower it.")
    tol = _DEFAULT_TOL if task.request.tol is None else task.request.tol
    task, request = settle_penalty(task, X, rows, tol), replace(task.request, tol=tol)
    landmarks = task.shuffle(rows._replace(groups=rows.rows)).take(slice(n_landmarks))
    values = read_rows(X, landmarks)
    basis = Basis(task.kernel, task.basis_rows(landmarks, values))
    penalty = np.multiply(task.alpha, basis.features(values, task.threads), dtype=float)
    data = _features(task, basis, X, labels)

    def regress(given: TrainingSet) -> tuple[Regression, Solution]:
        given = replace(given, matrix=_PenalisedMatrix(given.matrix, penalty))
        return solve_ridge(given, _JITTER * given.matrix.column_squares.mean(), request)

    folds = validation_folds(rows) if task.calibrate else []
    folds = [_among_others(fold, landmarks) for fold in folds]
    held_out = predict_folds(data, folds, lambda rest, _: [regress(rest)[0]], copies=False)
    regression, solution = regress(data)
    solution = replace(solution, alpha=float(task.alpha))  # The jitter is no part of the model.
    return KernelFit(basis, None, regression, solution, next(held_out, None))


class _Features:
    """The kernel values of the rows of X, which are computed when some rows are asked for."""

    def __init__(self, basis: Basis, X: Data, threads: int) -> None:
        self.basis, self.X, self.threads, self.shape = basis, X, threads, (X.shape[0], basis.size)

    def __getitem__(self, rows: Array | slice) -> Data:
        return self.basis.features(self.X[rows], self.threads if is_local(self.X) else 1)


def _features(task: KernelTask, basis: Basis, X: Data, labels: Labels) -> TrainingRows:
    """The kernel values as a training set. If they have no room, it keeps only their scatter."""
    if is_local(X) and X.shape[0] * basis.size * task.kernel.dtype.itemsize <= task.cache_bytes:
        return TrainingRows.read(basis.features(X, task.threads), labels, task.threads)
    features, rows = _Features(basis, X, task.threads), labels.every_row()
    summary = summarise(features, labels, rows.take(rows.weights > 0), task.threads)
    whole = TrainingSet.of(summary, task.threads, ROUNDING)
    return TrainingRows(**vars(whole), X=features, labels=labels)


def _among_others(fold: Fold, landmarks: Sample) -> Fold:
    """A landmark has a term of its own, so it is unlike a new row even when it is held out.

    It is predicted only if most rows are landmarks.
    """
    is_other = ~np.isin(fold.test.rows, landmarks.rows)
    return Fold(fold.train, fold.test.take(is_other)) if is_other.mean() >= 0.5 else fold


class _PenalisedMatrix(Matrix):
    """A, with rows appended whose Gram matrix is `penalty`. They add ``xᵀ penalty x``.

    It serves `block` alone. `has_rows` here means that A can be sampled; there are no `lines`.
    """

    def __init__(self, A: Matrix, penalty: Array) -> None:
        self.A, self.penalty, self.has_rows = A, penalty, A.has_rows
        self.shape, self.dtype, self.threads = A.shape, A.dtype, A.threads

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        return self.A.gram_times(V, rough) + self.penalty @ V

    def gram(self) -> Array:
        return self.A.gram() + self.penalty.T

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        gram = self.A.sampled_gram(rows, rough)
        for band in chunks(len(gram), 64):
            gram[:, band] += len(rows) / self.shape[0] * self.penalty[band].T
        return gram

    def gram_cost(self, rough: bool = False) -> float:
        return self.A.gram_cost(rough)

    def pass_cost(self, n_vectors: int) -> float:
        return self.A.pass_cost(n_vectors) + 50 * self.penalty.size

    def _sum_squares(self) -> Array:
        return self.A.column_squares + self.penalty.diagonal()
