"""Seeing through a pipeline to the estimator at its end."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from srda_kz._typing import Array, Data


def last_step(model: Any, X: Data = None) -> tuple[Any, Data]:
    """The estimator, and the rows as they reach it."""
    if not isinstance(model, Pipeline):
        return model, X
    return last_step(model[-1], X if X is None or len(model) == 1 else model[:-1].transform(X))


def feature_names(model: Any) -> Array:
    """The names of the features that reach the estimator, or x0, x1, … if they have none."""
    final = last_step(model)[0]
    if hasattr(final, "feature_names_in_"):
        return np.array(final.feature_names_in_, object)
    if isinstance(model, Pipeline) and len(model) > 1:
        with suppress(AttributeError):  # Some step does not say.
            return np.array(model[:-1].get_feature_names_out(), object)
    return np.array([f"x{j}" for j in range(getattr(final, "n_features_in_", 0))], object)
