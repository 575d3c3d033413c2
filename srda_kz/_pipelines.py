"""Seeing through a pipeline to the estimator at its end."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from srda_kz._typing import Array, Data


def last_step(model: BaseEstimator, X: Data = None) -> tuple[Any, Data]:
    """The estimator, and the rows as they reach it."""
    if not isinstance(model, Pipeline):
        return model, X
    return last_step(model[-1], X if X is None or len(model) == 1 else model[:-1].transform(X))


def earlier_steps_use_labels(model: BaseEstimator, X: Data) -> bool:
    """Whether the features that reach the estimator were made with the help of y.

    A step counts if it says that it needs y, or if a copy of it cannot be fitted without.
    """
    if not isinstance(model, Pipeline):
        return False
    if len(model) > 1:
        steps = model[:-1]
        parts = steps.get_params(deep=True).values()
        transformers = [
            p for p in parts if isinstance(p, BaseEstimator) and hasattr(p, "transform")
        ]
        if any(get_tags(each).target_tags.required for each in transformers):
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                X = clone(steps).fit_transform(X, None)
        except Exception:  # Steps fail on a missing y in every possible way.
            return True
    return earlier_steps_use_labels(model[-1], X)


def feature_names(model: BaseEstimator) -> Array:
    """The names of the features that reach the estimator, or x0, x1, … if they have none."""
    final = last_step(model)[0]
    if hasattr(final, "feature_names_in_"):
        return np.array(final.feature_names_in_, object)
    if isinstance(model, Pipeline) and len(model) > 1:
        with suppress(AttributeError):  # Some step does not say.
            return np.array(model[:-1].get_feature_names_out(), object)
    return np.array([f"x{j}" for j in range(getattr(final, "n_features_in_", 0))], object)
