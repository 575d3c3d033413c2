"""Labels, weights and priors, from what the user passes to what the mathematics needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import type_of_target

from srda_kz._typing import Array


@dataclass(frozen=True)
class Labels:
    """Which class each row is in, and how much it counts.

    Attributes
    ----------
    classes : array of shape (k,)
        The labels that have some weight. A row of weight zero is as good as absent.
    codes : array of shape (m,)
        Each row's index into `classes`.
    weights : array of shape (m,), or None for all ones
        Sample weights times class weights.
    named : array
        All labels that were passed, with or without weight.
    """

    classes: Array
    codes: Array
    weights: Array | None
    named: Array

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, self.weights, len(self.classes)).astype(float)


def check_labels(y: Any, n_rows: int) -> Array:
    """y as a vector of class labels."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if type(y) is not np.ndarray or y.ndim != 1:
        y = column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}.")
    if y.dtype.kind in "biuU":
        return y
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity. Drop the rows that have no label.")
    if y.dtype.kind == "O" and len({isinstance(label, str) for label in y}) > 1:
        raise ValueError("y mixes text with other values, such as None or NaN for a missing label.")
    if y.dtype.kind == "O" and not isinstance(y[0], str):
        numbers = np.array(y.tolist())
        if numbers.dtype.kind in "biuf":
            return check_labels(numbers, n_rows)
    kind = type_of_target(y, input_name="y")
    if kind not in ("binary", "multiclass"):
        raise ValueError(f"Unknown label type: {kind}. y must hold classes: integers or strings.")
    return y


def check_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.array(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({n_rows},).")
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity.")
    if weights.min() < 0:
        raise ValueError("sample_weight has negative values; weights must be non-negative.")
    return weights


def encode(y: Array, weights: Array | None, class_weight: Any = None) -> Labels:
    """Combine checked labels and weights with `class_weight`."""
    named, codes = np.unique(y, return_inverse=True)
    if class_weight is not None:
        factors = class_factors(class_weight, named, np.bincount(codes, weights))
        weights = factors[codes] * (1.0 if weights is None else weights)
    if weights is None:
        return Labels(named, codes, None, named)
    present = np.bincount(codes, weights) > 0
    if not present.any():
        raise ValueError("All sample weights are zero, so no class has a sample.")
    return Labels(named[present], (np.cumsum(present) - 1).clip(0)[codes], weights, named)


def require_two_classes(classes: Array) -> None:
    if len(classes) < 2:
        raise ValueError(
            "Discriminant analysis needs at least two classes with positive weight, but the data "
            f"have only one class: {classes.tolist()[0]!r}."
        )


def check_priors(priors: Any, named: Array, classes: Array) -> Array | None:
    """`priors`, given for the labels `named` or for `classes`, as probabilities of `classes`."""
    if priors is None:
        return None
    try:
        values = np.array(priors, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"priors must be a sequence of numbers; got {priors!r}.") from None
    if values.shape not in (named.shape, classes.shape):
        raise ValueError(
            f"priors must have one entry for each of the {len(named)} classes; "
            f"got shape {values.shape}."
        )
    kept = values if values.shape == classes.shape else values[np.isin(named, classes)]
    if not (np.isfinite(values).all() and values.min() >= 0 and kept.sum() > 0):
        raise ValueError(f"priors must be finite, non-negative and not all zero; got {priors!r}.")
    return kept / kept.sum()


def class_factors(class_weight: Any, named: Array, counts: Array) -> Array:
    """The weight of each label in `named`, whose sample weights add up to `counts`."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        share = counts.sum() / max(np.count_nonzero(counts), 1)
        return np.divide(share, counts, out=np.zeros(len(counts)), where=counts > 0)
    if not isinstance(class_weight, Mapping):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict; got {class_weight!r}.")
    labels = named.tolist()
    # A fold may lack a class, so a stray key is an error only if some class goes without.
    strays = set(class_weight) - set(labels)
    if strays and not set(labels) <= set(class_weight):
        raise ValueError(f"class_weight has keys that are not classes in y: {list(strays)}.")
    factors = np.array([class_weight.get(label, 1.0) for label in labels], dtype=float)
    if not (np.isfinite(factors).all() and factors.min() >= 0):
        raise ValueError(f"class_weight must be finite and non-negative; got {class_weight!r}.")
    return factors
