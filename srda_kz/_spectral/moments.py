"""A summary of labelled rows that is all LDA needs, and that adds and subtracts like the rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from srda_kz._machine.threads import blas_for
from srda_kz._matrices import GramMatrix, Summary, centre
from srda_kz._spectral.labels import Labels
from srda_kz._spectral.responses import ClassStatistics
from srda_kz._spectral.training import TrainingSet, require_room_for_model
from srda_kz._typing import Array, Data


@dataclass(frozen=True)
class Moments:
    """A `Summary` whose groups are `classes`. Parts that are joined may have different ones."""

    classes: Array
    summary: Summary

    @classmethod
    def of(cls, X: Data, labels: Labels, threads: int) -> Self:
        k = len(labels.classes)
        require_room_for_model(k, X.shape[1])
        with blas_for(X.shape[1:], threads):
            matrix, mean, sums = centre(X, labels.weights, labels.codes, k, threads)
            summary = Summary(labels.counts, mean, sums, matrix.gram(), labels.n_rows)
        return cls(labels.classes, summary)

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
        return TrainingSet(self.classes, statistics, matrix, own.n_rows, threads)

    def _join(self, other: Self, join: Callable[[Summary, Summary], Summary]) -> Self:
        classes = np.union1d(self.classes, other.classes)
        return type(self)(classes, join(self.over(classes).summary, other.over(classes).summary))
