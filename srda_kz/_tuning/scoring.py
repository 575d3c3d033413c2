"""Scoring a fold's model on its held-out rows."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object

from srda_kz._common import Array, Data, warn
from srda_kz._lda.labels import Sample
from srda_kz._matrices.storage import for_repeated_reads
from srda_kz._tuning.holding_out import thinned
from srda_kz._tuning.verification import verification

# A fold's rows are thinned to a million pairs, but each class keeps several pairs of its own.
_PAIRED_ROWS, _ROWS_A_CLASS = 1000, 4


class _TestSet(NamedTuple):
    """The arguments of the user's scorer."""

    X: Data
    y: Array
    weights: Array | None
    frame: Data


class Scorer:
    """The user's `scoring` on the user's rows. It copes with weights, frames and absent classes.

    `frame` is the same as X, if the user gave a data frame and a callable that may want one.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        scoring: Any,
        X: Data,
        y: Array,
        weights: Array | None,
        frame: Data,
    ) -> None:
        if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
            raise ValueError(f"scoring must be None, a name or a callable; got {scoring!r}.")
        self.X, self.y, self.weights, self.frame = X, y, weights, frame
        self._scorer = check_scoring(estimator, scoring)
        self._names = getattr(estimator, "feature_names_in_", None)
        self._counts_hits = scoring in (None, "accuracy")
        parameters = inspect.signature(self._scorer).parameters.values()
        knows_weights = any(
            p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters
        )
        self.takes_weights = knows_weights and not _declines_weights(self._scorer)
        if weights is not None and not knows_weights:
            message = "scoring takes no sample_weight, so the scores are unweighted."
            warn(message)

    def on(self, rows: Array, weights: Array | None) -> Callable[[BaseEstimator], float]:
        """The function that scores a model on these rows, by default with the user's weights."""
        weights = self.weights[rows] if weights is None and self.weights is not None else weights
        weights = weights if self.takes_weights else None
        test = _TestSet(for_repeated_reads(self.X[rows]), self.y[rows], weights, self._part(rows))
        return partial(self._score_aligned, rows, test)

    def _score_aligned(self, rows: Array, test: _TestSet, model: BaseEstimator) -> float:
        if test.weights is not None and not test.weights.any():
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
            return self._score(model, self._with_classes(rows, test, model.classes_))
        except ValueError as error:
            return self._give_up(error)

    def _with_classes(self, rows: Array, test: _TestSet, classes: Array) -> _TestSet:
        """Drop the rows of classes that the model cannot know, and give those that have no row
        one of weight zero."""
        known = np.flatnonzero(np.isin(test.y, classes))
        absent = np.setdiff1d(classes, test.y) if self.takes_weights else classes[:0]
        if not known.size:
            raise ValueError("its training part has none of the held-out classes.")
        padded = rows[np.append(known, np.full(len(absent), known[0]))]
        weights = np.ones(len(known)) if test.weights is None else test.weights[known]
        padding = np.pad(weights, (0, len(absent))) if self.takes_weights else None
        y = np.append(test.y[known], absent)
        return _TestSet(self.X[padded], y, padding, self._part(padded))

    def _part(self, rows: Array) -> Data:
        """Some rows of the frame, which may be one of pandas, Polars or Arrow."""
        if self.frame is None:
            return None
        return self.frame.take(rows) if hasattr(self.frame, "take") else self.frame[rows]

    def _score(self, model: BaseEstimator, test: _TestSet) -> float:
        options = {} if test.weights is None else {"sample_weight": test.weights}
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
        warn(f"A fold could not be scored: {error}")
        return np.nan


def verification_on(
    X: Data, y: Array, groups: Array | None, test: Sample
) -> Callable[[BaseEstimator], float]:
    """The function that gives 1 less a model's equal error rate, on a sample of a fold's rows."""
    rows = thinned(test, max(_PAIRED_ROWS, _ROWS_A_CLASS * len(np.unique(test.codes)))).rows
    X, y, groups = for_repeated_reads(X[rows]), y[rows], None if groups is None else groups[rows]
    return lambda model: 1 - verification(model, X, y, groups=groups).equal_error_rate


def _declines_weights(scorer: object) -> bool:
    """Whether metadata routing is on, and the scorer has asked for no weights or for other ones."""
    if not get_config()["enable_metadata_routing"]:
        return False
    method = getattr(get_routing_for_object(scorer), "score", None)
    return getattr(method, "requests", {}).get("sample_weight") not in (True, None)
