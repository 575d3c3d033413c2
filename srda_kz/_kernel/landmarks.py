"""Kernel SRDA restricted to the span of some rows, the landmarks.

A model ``Σⱼ cⱼ k(x, landmark j)`` is linear in those kernel values, and its penalty is
``α cᵀ K c`` with K the landmarks' own kernel matrix. So this is a linear fit with that penalty.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.penalised import PenalisedMatrix
from srda_kz._kernel.result import KernelFit
from srda_kz._kernel.task import KernelTask
from srda_kz._kernel.tuning import settle_penalty
from srda_kz._matrices import is_local
from srda_kz._matrices.machine import require_memory
from srda_kz._solvers import Request
from srda_kz._solvers.linalg import Operator
from srda_kz._spectral.data.groups import validation_folds
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.moments import Moments, without_rows
from srda_kz._spectral.data.sample import Sample, shuffle_rows, take_sample
from srda_kz._spectral.data.training import TrainingRows, TrainingSet
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.model import Predictor, Regression

# A plain penalty of this share of the scatter settles the weights of landmarks that nearly repeat.
_JITTER = 1e-12
_DEFAULT_TOL = 4e-3  # As for sweeps on few rows, where predictions have long since settled.
_SQUARE_MATRICES = 6  # Of landmarks × landmarks, that a fit holds at once.


def fit_landmarks(task: KernelTask, X: Data, labels: Labels, n_landmarks: int) -> KernelFit:
    """The model in the span of a random sample of the rows."""
    require_memory(_SQUARE_MATRICES * 8 * n_landmarks**2, f"n_landmarks={n_landmarks}", "Lower it.")
    tol = _DEFAULT_TOL if task.request.tol is None else task.request.tol
    task = settle_penalty(task, X, labels, tol)
    rows = shuffle_rows(replace(labels, groups=None), task.rng)[:n_landmarks]
    landmarks = take_sample(X, labels, rows)
    basis = Basis(task.kernel, task.basis_rows(landmarks))
    penalty = np.multiply(task.alpha, basis.features(landmarks.X, task.threads), dtype=float)

    feature_bytes = X.shape[0] * basis.size * task.kernel.dtype.itemsize
    has_room = feature_bytes <= task.cache_bytes and is_local(X)
    read = _features_in_memory if has_room else _features_summarised
    features = read(basis, X, labels, task.threads)
    folds = _held_out_folds(X, labels, landmarks.rows) if task.calibrate else []
    fit = _regress(basis, features, penalty, folds, replace(task.request, tol=tol))
    return fit._replace(regression=replace(fit.regression, alpha=float(task.alpha)))


class KernelFeatures(NamedTuple):
    """The rows' kernel values as a training set, and the function that leaves some rows out."""

    data: TrainingSet
    without: Callable[[Array], TrainingSet]


def _features_in_memory(basis: Basis, X: Data, labels: Labels, threads: int) -> KernelFeatures:
    """Keep every row's kernel values, for the solver to pass over."""
    data = TrainingRows.read(basis.features(X, threads), labels, threads)
    return KernelFeatures(data, partial(without_rows, data))


def _features_summarised(basis: Basis, X: Data, labels: Labels, threads: int) -> KernelFeatures:
    """Read X once, and keep only the scatter matrix of the kernel values."""

    def summarise(rows: Array) -> Moments:
        if not is_local(X):  # The features are lazy, and the workers summarise them.
            return Moments.of(basis.features(X[rows]), labels.take(rows), threads)
        return Moments.in_chunks(
            lambda some: basis.features(X[some], threads), basis.size, labels, rows, threads
        )

    whole = (
        summarise(labels.present) if is_local(X) else Moments.of(basis.features(X), labels, threads)
    )
    return KernelFeatures(
        whole.training_set(threads),
        lambda rows: whole.without(summarise(rows)).training_set(threads),
    )


def _held_out_folds(X: Data, labels: Labels, landmarks: Array) -> list[tuple[Array, Sample]]:
    """For each fold, the numbers of the rows to leave out, and those of them to predict.

    A landmark has a term of its own, so it is unlike a new row even when it is held out. It is
    predicted only if most rows are landmarks.
    """
    folds = []
    for left_out, scored in validation_folds(labels):
        others = np.setdiff1d(scored, landmarks)
        is_enough = 2 * len(others) >= len(scored)
        folds.append((left_out, take_sample(X, labels, others if is_enough else scored)))
    return folds


def _regress(
    basis: Basis,
    features: KernelFeatures,
    penalty: Array,
    folds: list[tuple[Array, Sample]],
    request: Request,
) -> KernelFit:
    """`penalty` is αK. The fits of the `folds` share their preconditioner with the final one."""
    data, projections = features.data, list[Operator]()

    def regress(rows: TrainingSet, start: Array | None) -> Regression:
        rows = replace(rows, matrix=PenalisedMatrix(rows.matrix, penalty / rows.weight_unit))
        return rows.regress_from(start, projections, _JITTER * rows.column_scatter.mean(), request)

    start, parts = None, []
    for left_out, held in folds:
        fold = regress(features.without(left_out), None)
        predictor = Predictor.of(fold, data.classes, data.responses.table)
        start, offset = predictor.weights, -predictor.mean @ predictor.weights
        predicted = basis.affine(held.X, predictor.weights, offset, np.asarray, data.threads)
        parts.append(HeldOut(predicted, held.codes, held.weights, held.groups))
    return KernelFit(basis, None, regress(data, start), HeldOut.join(parts) if parts else None)
