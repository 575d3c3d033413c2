"""Scoring a fold's model on its held-out rows."""

import inspect
import warnings
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import check_scoring

from srda_kz._common import Array, Data


class TestRows(NamedTuple):
    """Held-out rows. `frame` is the same as X, if the user gave a data frame."""

    X: Data
    y: Array
    weights: Array | None
    frame: Data = None

    def take(self, rows: Array) -> "TestRows":
        weights = None if self.weights is None else self.weights[rows]
        by_position: Any = getattr(self.frame, "iloc", self.frame)
        frame = None if by_position is None else by_position[rows]
        return TestRows(self.X[rows], self.y[rows], weights, frame)


class Scorer:
    """The user's `scoring`, made to cope with weights, frames and folds that lack a class."""

    def __init__(self, estimator: BaseEstimator, scoring: Any, weighted: bool) -> None:
        if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
            raise ValueError(f"scoring must be None, a name or a callable; got {scoring!r}.")
        self._scorer = check_scoring(estimator, scoring)
        self._names = getattr(estimator, "feature_names_in_", None)
        self._counts_hits = scoring in (None, "accuracy")
        parameters = inspect.signature(self._scorer).parameters.values()
        self._takes_weights = any(
            p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters
        )
        if weighted and not self._takes_weights:
            message = "scoring takes no sample_weight, so the scores are unweighted."
            warnings.warn(message, UserWarning, stacklevel=3)

    def __call__(self, model: BaseEstimator, test: TestRows) -> float:
        if self._takes_weights and test.weights is not None and not test.weights.any():
            return np.nan
        found = np.unique(test.y)
        same = np.array_equal(found, model.classes_)
        try:
            # Metrics match columns to classes by position. With the model's own classes that is
            # right. With another number of classes they work or raise, so they are tried. With the
            # same number of other classes they would err in silence, so the rows are aligned first.
            if same or self._counts_hits or len(found) != len(model.classes_):
                return self._score(model, test)
        except ValueError as error:
            if same:
                return self._give_up(error)
        try:
            return self._score(model, self._with_classes(test, model.classes_))
        except ValueError as error:
            return self._give_up(error)

    def _with_classes(self, test: TestRows, classes: Array) -> TestRows:
        """Drop the rows of classes that the model cannot know, and give those that have no row
        one of weight zero."""
        known = np.flatnonzero(np.isin(test.y, classes))
        absent = np.setdiff1d(classes, test.y) if self._takes_weights else classes[:0]
        if not known.size:
            raise ValueError("its training part has none of the held-out classes.")
        padded = test.take(np.append(known, np.full(len(absent), known[0])))
        if not absent.size:
            return padded
        weights = np.ones(len(known)) if test.weights is None else test.weights[known]
        y = np.append(test.y[known], absent)
        return padded._replace(y=y, weights=np.pad(weights, (0, len(absent))))

    def _score(self, model: BaseEstimator, test: TestRows) -> float:
        weighted = self._takes_weights and test.weights is not None
        options = {"sample_weight": test.weights} if weighted else {}
        if test.frame is None:
            return self._scorer(model, test.X, test.y, **options)
        named = copy(model)
        if self._names is not None:
            named.feature_names_in_ = self._names
        try:
            return self._scorer(named, test.frame, test.y, **options)
        except Exception:
            with suppress(Exception):  # A scorer may have been written for arrays alone.
                return self._scorer(model, test.X, test.y, **options)
            raise

    @staticmethod
    def _give_up(error: ValueError) -> float:
        warnings.warn(f"A fold could not be scored: {error}", UserWarning, stacklevel=2)
        return np.nan
