"""The regressions of each cross-validation fold, with as much work shared as can be."""

import operator
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from numbers import Integral
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, StratifiedGroupKFold, check_cv

from srda_kz._common import Array, ClassWeight, Data
from srda_kz._matrices.machine import fits_easily
from srda_kz._solvers import Request
from srda_kz._spectral.data.labels import Labels, encode
from srda_kz._spectral.data.moments import Moments, columns_without_digits
from srda_kz._spectral.data.training import TrainingRows, TrainingSet
from srda_kz._spectral.model import Regression

Split = tuple[Array, Array]  # The numbers of the training rows, and of the test rows.
Splitting: TypeAlias = int | BaseCrossValidator | Iterable[Split]

# Sweeps in a fold may stop at this multiple of their tolerance, 0.005 in place of 0.0001. That is
# the default of the paper's solvers, at which predictions have settled.
_RANKING_SLACK = 50


def make_splits(cv: Splitting, X: Data, y: Array, groups: ArrayLike | None) -> list[Split]:
    if isinstance(cv, Integral):
        if int(cv) < 2:
            raise ValueError(f"cv must be at least 2; got {cv!r}.")
        largest = np.unique(y, return_counts=True)[1].max()
        if largest < 2:
            raise ValueError("Every class has one sample, so none can be held out for cv.")
        cv = min(cv, largest)
        if groups is not None:
            cv = StratifiedGroupKFold(min(cv, max(len(np.unique(groups)), 2)))
    rows, splitter = np.arange(len(y)), check_cv(cv, y, classifier=True)
    splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise ValueError("cv must give at least one split, and none with an empty part.")
    return splits


class SearchFolds:
    """Tall data are summarised once, and a fold's summary is that less its held-out rows.

    Other folds are solved from their rows: by one factorisation if they are wide, or else by an
    iterative solver that starts each alpha from the one before.

    Attributes
    ----------
    total : Moments or None
        The summary of all rows; None if the folds are solved from their rows.
    """

    def __init__(
        self,
        data: TrainingRows,
        X: Data,
        y: Array,
        sample_weight: Array | None,
        class_weight: ClassWeight,
        splits: list[Split],
        least_alpha: float,
        request: Request,
    ) -> None:
        self.data, self.X, self.y, self.splits = data, X, y, splits
        self.sample_weight, self.class_weight = sample_weight, class_weight
        self.request, self.threads = request, data.threads
        self.labels = data.labels
        self.total: Moments | None = None
        self._held_out: list[Moments | None] = []
        n_samples, n_features = X.shape
        # Balanced class weights differ from fold to fold, so those folds are no part of a whole.
        is_balanced = isinstance(class_weight, str)
        if n_samples < n_features or is_balanced or not data.is_direct(least_alpha, request):
            return
        # If the test sets partition the rows, their summaries add up to the total at no cost.
        times_tested = np.bincount(
            np.concatenate([test for _, test in splits]), minlength=n_samples
        )
        n_entries = len(splits) * n_features**2
        is_small = n_entries <= n_samples * n_features and fits_easily(8 * n_entries)
        if np.all(times_tested == 1) and is_small:
            self._held_out = [self._summarise(test) for _, test in splits]
            self.total = reduce(operator.add, filter(None, self._held_out))
        else:
            self.total = Moments.of(X, self.labels, self.threads)

    def path(self, fold: int, alphas: Array) -> Iterator[Regression]:
        """One fold's regression at each of `alphas`, which descend; none if it cannot be fitted."""
        train = self.splits[fold][0]
        weights = None if self.sample_weight is None else self.sample_weight[train]
        labels = encode(self.y[train], weights, self._class_weight_for(train))
        if len(labels.classes) < 2:
            message = f"Fold {fold} is left out: its training part has only one class."
            warnings.warn(message, UserWarning, stacklevel=4)
            return iter(())
        moments = self._by_subtraction(fold, labels)
        if moments is not None:
            return moments.training_set(self.threads).path(alphas, self.request)
        return TrainingRows.read(self.X[train], labels, self.threads).path(
            alphas, self._rough_request
        )

    def refit(self, alpha: float) -> Regression:
        """The regression on all rows."""
        return self.whole().regress(alpha, self.request)

    def whole(self) -> TrainingSet:
        """All rows, as their summary if there is one."""
        return self.data if self.total is None else self.total.training_set(self.threads)

    @property
    def _rough_request(self) -> Request:
        """Folds only rank the alphas, for which sweeps need fewer digits than the model does."""
        own = self.request
        return replace(own, sweep_tol_factor=_RANKING_SLACK) if sp.issparse(self.X) else own

    def _class_weight_for(self, rows: Array) -> ClassWeight:
        if self.class_weight is None or isinstance(self.class_weight, str):
            return self.class_weight
        return {label: self.class_weight.get(label, 1.0) for label in np.unique(self.y[rows])}

    def _summarise(self, rows: Array) -> Moments | None:
        weights = None if self.labels.weights is None else self.labels.weights[rows]
        if not len(rows) or (weights is not None and not weights.any()):
            return None
        return Moments.of(self.X[rows], encode(self.y[rows], weights), self.threads)

    def _by_subtraction(self, fold: int, labels: Labels) -> Moments | None:
        """The moments of a fold's training rows, unless subtraction cannot give them accurately."""
        train, test = self.splits[fold]
        uses = np.bincount(np.concatenate([train, test]), minlength=len(self.y))
        if self.total is None or np.any(uses != 1):
            return None
        held_out = self._held_out[fold] if self._held_out else self._summarise(test)
        if held_out is None:
            return self.total
        rest, total = (self.total - held_out).over(labels.classes).summary, self.total.summary
        # A column with nearly all its scatter in the held-out rows has lost its digits. If it is
        # constant on the others, as a rare feature may be, its true scatter is known: zero.
        lost = columns_without_digits(rest, total)
        present = train if labels.weights is None else train[labels.weights > 0]
        if lost.size and _varies(self.X[:, lost][present]):
            return None
        rest.scatter[lost], rest.scatter[:, lost], rest.sums[:, lost] = 0, 0, 0
        return Moments(labels.classes, replace(rest, counts=labels.counts))


def _varies(values: Data) -> bool:
    differs = values.max(axis=0) != values.min(axis=0)
    return bool(differs.nnz if sp.issparse(differs) else differs.any())
