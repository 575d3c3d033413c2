"""A summary of labelled rows that is all LDA needs, and that adds and subtracts like the rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._matrices import GramMatrix, Summary, centre, chunks, is_local
from srda_kz._matrices.machine import LIMITS, blas_for
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.responses import ClassStatistics
from srda_kz._spectral.data.training import TrainingRows, TrainingSet, require_room_for_model

# A difference of scatters keeps ten digits for as long as it is this share of the larger.
_MIN_REMAINING_SCATTER = 1e-6


@dataclass(frozen=True)
class Moments:
    """A `Summary`, and the labels of its classes. Parts that are joined may have different ones."""

    classes: Array
    summary: Summary

    @classmethod
    def of(cls, X: Data, labels: Labels, threads: int) -> Self:
        n_classes = len(labels.classes)
        require_room_for_model(n_classes, X.shape[1])
        with blas_for(X.shape[1:], threads):
            matrix, mean, sums = centre(X, labels.weights, labels.codes, n_classes, threads)
            summary = Summary(labels.counts, mean, sums, matrix.gram(), labels.n_rows)
        return cls(labels.classes, summary)

    @classmethod
    def in_chunks(
        cls, read: Callable[[Array], Data], width: int, labels: Labels, rows: Array, threads: int
    ) -> Self:
        """Summarise `rows`, all of which have weight. `read` gives `width` values for each."""
        # With fewer rows than columns in a part, adding the parts would cost more than making them.
        size = max(LIMITS.copied_entries // width, width)
        parts = (rows[part] for part in chunks(len(rows), size))
        return reduce(operator.add, (cls.of(read(r), labels.take(r), threads) for r in parts))

    def without(self, part: Self) -> Self:
        """The summary of the other rows, with only the classes that those have."""
        rest = self - part
        is_left = rest.summary.counts > 1e-9 * self.summary.counts  # More than rounding error.
        return rest.over(rest.classes[is_left])

    def __add__(self, other: Self) -> Self:
        return self._join(other, operator.add)

    def __sub__(self, other: Self) -> Self:
        return self._join(other, operator.sub)

    def over(self, classes: Array) -> Self:
        """The same for other sorted classes. New ones are empty; any left out should be."""
        own = self.summary
        _, here, there = np.intersect1d(self.classes, classes, True, return_indices=True)
        counts, sums = np.zeros(len(classes)), np.zeros((len(classes), len(own.mean)))
        counts[there], sums[there] = own.counts[here], own.sums[here]
        return type(self)(classes, replace(own, counts=counts, sums=sums))

    def training_set(self, threads: int) -> TrainingSet:
        own = self.summary
        statistics = ClassStatistics(own.counts, own.mean, own.sums)
        matrix = GramMatrix(own.scatter, own.n_rows, threads)
        return TrainingSet(self.classes, statistics, matrix, own.n_rows, threads, 1.0)

    def _join(self, other: Self, join: Callable[[Summary, Summary], Summary]) -> Self:
        classes = np.union1d(self.classes, other.classes)
        return type(self)(classes, join(self.over(classes).summary, other.over(classes).summary))


def without_rows(data: TrainingRows, rows: Array) -> TrainingSet:
    """The training set of all other rows. A known scatter matrix is updated, not formed again."""
    if not isinstance(data.matrix, GramMatrix) or not is_local(data.X):
        return TrainingRows.read(data.X, data.labels.without(rows), data.threads)
    counts, mean, sums = data.labels.counts, data.statistics.mean, data.statistics.sums
    scatter = data.weight_unit * data.matrix.gram()
    whole = Summary(counts, mean, data.weight_unit * sums, scatter, data.n_rows)
    part = Moments.in_chunks(data.X.__getitem__, len(mean), data.labels, rows, data.threads)
    rest = Moments(data.classes, whole).without(part)
    if columns_without_digits(rest.summary, whole).size:
        return TrainingRows.read(data.X, data.labels.without(rows), data.threads).summarised()
    return rest.training_set(data.threads)


def columns_without_digits(rest: Summary, whole: Summary) -> Array:
    """The columns that had nearly all their scatter in the rows that were taken off `whole`."""
    least = _MIN_REMAINING_SCATTER * whole.scatter.diagonal()
    return np.flatnonzero(rest.scatter.diagonal() < least)
