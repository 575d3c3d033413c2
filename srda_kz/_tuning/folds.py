"""The loop over folds. Callers bring their folds, and what to fit to each."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from srda_kz._common import Array, Data, as_dense
from srda_kz._lda.labels import Sample
from srda_kz._lda.rule import Regression
from srda_kz._lda.training import TrainingRows, TrainingSet, summarise
from srda_kz._matrices import GramMatrix, Summary, chunks
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.storage import affine, gather
from srda_kz._tuning.criterion import HeldOut
from srda_kz._tuning.holding_out import Fold

# A difference of scatters keeps ten digits for as long as it is this share of the larger.
_MIN_REMAINING_SCATTER = 1e-6


def each_fold(
    data: TrainingRows, folds: Iterable[Fold], copies: bool = True
) -> Iterator[tuple[TrainingSet, Fold]]:
    """Each fold, after the training set that it leaves.

    A known scatter matrix is updated, and not formed again. Otherwise the training rows are copied
    or, unless it `copies`, all rows stay in place and the others lose their weight.
    """
    for fold in folds:
        train = fold.train
        if isinstance(data.matrix, GramMatrix):
            yield TrainingSet.of(_summary_of(data, train), data.threads, data.rounding), fold
        elif copies:
            yield TrainingRows.read(data.X[train.rows], data.labels.of(train), data.threads), fold
        else:
            yield TrainingRows.read(data.X, data.labels.reweighted(train), data.threads), fold


def predict_folds(
    data: TrainingRows,
    folds: Iterable[Fold],
    path: Callable[[Any, Sample], Iterable[Regression]],
    copies: bool = True,
) -> Iterator[HeldOut]:
    """The predictions of all folds at each setting in turn.

    `path` is given a fold's training set and its rows, and regresses them at each setting.
    """

    def predictions(rest: TrainingSet, fold: Fold) -> Iterator[HeldOut]:
        X, table, test = data.X[fold.test.rows], data.all_responses, fold.test
        return (HeldOut(predict(each, table, X), test, table) for each in path(rest, fold.train))

    runs = [predictions(rest, fold) for rest, fold in each_fold(data, folds, copies)]
    return (HeldOut.join(list(parts)) for parts in zip(*runs, strict=True))


def predict(fold: Regression, table: Array, X: Data) -> Array:
    """A fold's predictions of the responses in `table`, without the intercept."""
    W = fold.weights_for(table)
    return gather(affine(X, W, -fold.statistics.mean @ W))


def _summary_of(data: TrainingRows, train: Sample) -> Summary:
    """The summary of all rows less that of the others, where that is quicker and as accurate."""
    X, labels, whole = data.X, data.labels, data.summary()
    every, train = labels.every_row(), train.take(train.weights > 0)
    removed = every.weights - np.bincount(train.rows, train.weights, every.n_rows)
    others = every._replace(weights=removed).take(np.abs(removed) > 1e-9 * every.weights)
    if not 0 < others.n_rows <= train.n_rows:
        return summarise(X, labels, train, data.threads)
    rest = whole - summarise(X, labels, others.take(others.weights > 0), data.threads)
    if others.weights.min() < 0:  # Merged copies have moved their weight to one of them.
        gained = others._replace(weights=-others.weights).take(others.weights < 0)
        rest += summarise(X, labels, gained, data.threads)

    # A column with nearly all its scatter in the other rows has lost its digits. If it is constant
    # on the training rows, as a rare feature may be, its true scatter is known: zero.
    least = _MIN_REMAINING_SCATTER * whole.scatter.diagonal()
    lost = np.flatnonzero(rest.scatter.diagonal() < least)
    if lost.size and _varies(X, train, lost):
        return summarise(X, labels, train, data.threads)
    counts = train.counts(len(labels.classes))
    rest.scatter[lost], rest.scatter[:, lost] = 0, 0
    rest.sums[:, lost], rest.sums[counts == 0] = 0, 0
    return replace(rest, counts=counts, n_rows=train.n_rows)


def _varies(X: Data, train: Sample, columns: Array) -> bool:
    parts = chunks(train.n_rows, LIMITS.copied_entries // X.shape[1])
    first = as_dense(X[train.rows[:1]][:, columns])
    return any(np.any(as_dense(X[train.rows[part]][:, columns]) != first) for part in parts)
