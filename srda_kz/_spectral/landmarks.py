"""Kernel SRDA restricted to the span of some rows, the landmarks.

A model ``Σⱼ cⱼ k(x, landmark j)`` is linear in those kernel values, and its penalty is
``α cᵀ K c`` with K the landmarks' own kernel matrix. So this is a linear fit with that penalty.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from srda_kz._matrices import chunks, is_dask
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.penalised import PenalisedMatrix
from srda_kz._solvers import Request
from srda_kz._spectral.calibration import Embedding, HeldOut
from srda_kz._spectral.dual import KernelFit
from srda_kz._spectral.labels import Labels, encode
from srda_kz._spectral.model import Regression
from srda_kz._spectral.moments import Moments
from srda_kz._spectral.sample import Sample
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data

_FOLDS = 5
_CHUNK_ENTRIES = 2**24
# A plain penalty of this share of the scatter settles the weights of landmarks that nearly repeat.
_TRACE = 1e-12

# All rows, and the function that gives them without some held-out ones.
Sets = tuple[TrainingSet, Callable[[Sample], TrainingSet]]


def fit_landmarks(
    basis: Basis, sets: Sets, penalty: Array, held_out: Sample | None, request: Request
) -> KernelFit:
    """`penalty` is αK. The rows `held_out`, if any, are predicted by models without them."""
    data, without = sets
    projections: list[Any] = []
    start, parts = None, []

    def regress(data: TrainingSet, start: Array | None) -> Regression:
        data = replace(data, matrix=PenalisedMatrix(data.matrix, penalty / data.unit))
        return data.regress_from(start, projections, _TRACE * data.column_scatter.mean(), request)

    for fold in () if held_out is None else _folds(held_out, data.n_rows):
        rest = without(fold)
        if len(rest.classes) > 1:
            own = Embedding.of(regress(rest, None), data.classes, data.responses.table)
            fold = fold.take(np.isin(data.classes[fold.codes], own.classes))
            start, offset = own.weights, -own.mean @ own.weights
            embedded = basis.affine(fold.X, own.weights, offset, np.asarray, data.threads)
            parts.append((embedded, fold.codes, fold.weights, np.arange(len(embedded)) % 2 == 1))
    rows = HeldOut(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    return KernelFit(basis, None, regress(data, start), rows)


def features_in_memory(basis: Basis, X: Data, labels: Labels, threads: int) -> Sets:
    """Keep every row's kernel values, for the solver to pass over."""
    features = basis.features(X, threads)

    def without(fold: Sample) -> TrainingSet:
        weights = np.ones(len(features)) if labels.weights is None else labels.weights.copy()
        weights[fold.rows] = 0
        return TrainingSet.read(features, encode(labels.classes[labels.codes], weights), threads)

    return TrainingSet.read(features, labels, threads), without


def features_summarised(basis: Basis, X: Data, labels: Labels, threads: int) -> Sets:
    """Read X once, and keep only the scatter matrix of the kernel values."""

    def summarise(X: Data, codes: Array, weights: Array | None) -> Moments:
        own = encode(labels.classes[codes], weights)
        return Moments.of(basis.features(X, threads), own, threads)

    if is_dask(X):
        total = Moments.of(basis.features(X), labels, threads)
    else:
        weights = np.ones(X.shape[0]) if labels.weights is None else labels.weights
        parts = (rows for rows in chunks(len(weights), _CHUNK_ENTRIES // basis.size))
        parts = (rows for rows in parts if weights[rows].any())
        total = reduce(operator.add, (summarise(X[r], labels.codes[r], weights[r]) for r in parts))

    def without(fold: Sample) -> TrainingSet:
        rest = total - summarise(fold.X, fold.codes, fold.weights)
        left = rest.summary.counts > 1e-9 * total.summary.counts
        return rest.over(rest.classes[left]).training_set(threads)

    return total.training_set(threads), without


def _folds(sample: Sample, n_rows: int) -> list[Sample]:
    """Parts of the sample, each small enough for the other rows to make a similar model."""
    count = -(-_FOLDS * len(sample.rows) // n_rows)
    places = np.argsort(sample.codes, kind="stable")
    return [sample.take(places[first::count]) for first in range(min(count, len(places)))]
