"""Labels, weights and priors, from what the user passes to what the mathematics needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import type_of_target

from srda_kz._common import Array, ClassWeight, Data, Priors
from srda_kz._matrices import check_unmasked


@dataclass(frozen=True)
class Labels:
    """Which class each row is in, and how much it counts.

    Attributes
    ----------
    classes : array of shape (n_classes,)
        The labels that have some weight. A row of weight zero is as good as absent.
    codes : array of shape (n_samples,)
        Each row's index into `classes`. For rows on a cluster, this and `weights` are there too.
    weights : array of shape (n_samples,), or None for all ones
        Sample weights times class weights.
    named : array
        All labels that were passed, with or without weight.
    counts, factors : arrays of shape (n_classes,)
        The total weight of each class, and its class weight.
    n_rows : int
        The rows that have some weight.
    groups : array of shape (n_samples,), or None if each row is a group of its own
        Rows with the same number are held out together.
    knows_groups : bool
        Whether `groups` can be relied on. If not, some rows may yet be replicates of others.
    """

    classes: Array
    codes: Data
    weights: Array | None
    named: Array
    counts: Array
    factors: Array
    n_rows: int
    groups: Array | None = None
    knows_groups: bool = False

    @property
    def present(self) -> Array:
        """The numbers of the rows that have some weight."""
        return np.arange(len(self.codes)) if self.weights is None else np.flatnonzero(self.weights)

    def weights_of(self, rows: Array) -> Array:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def groups_of(self, rows: Array) -> Array:
        return rows if self.groups is None else self.groups[rows]

    def take(self, rows: Array) -> "Labels":
        """The labels of some rows, with only the classes that those have."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            encode(self.classes[self.codes[rows]], weights),
            groups=None if self.groups is None else self.groups[rows],
            knows_groups=self.knows_groups,
        )

    def without(self, rows: Array) -> "Labels":
        """The labels of all rows, with no weight on these."""
        weights = self.weights_of(np.arange(len(self.codes)))
        weights[rows] = 0
        rest = encode(self.classes[self.codes], weights)
        return replace(rest, groups=self.groups, knows_groups=self.knows_groups)


def check_labels(given: object, n_rows: int) -> Array:
    """The user's y as a vector of class labels."""
    if given is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    check_unmasked(given, "y")
    given = without_string_dtype(given)
    y = given if type(given) is np.ndarray and given.ndim == 1 else column_or_1d(given, warn=True)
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


def without_string_dtype(y: object) -> object:
    """Scikit-learn does not read NumPy's `StringDType`, so that becomes an array of objects."""
    return y.astype(object) if isinstance(y, np.ndarray) and y.dtype.kind == "T" else y


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    check_unmasked(sample_weight, "sample_weight")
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


def encode(y: Array, weights: Array | None, class_weight: ClassWeight = None) -> Labels:
    """Combine checked labels and weights with `class_weight`."""
    named, codes = np.unique(y, return_inverse=True)
    factors = np.ones(len(named))
    if class_weight is not None:
        factors = class_factors(class_weight, named, np.bincount(codes, weights))
        weights = factors[codes] * (1.0 if weights is None else weights)
    counts = np.bincount(codes, weights).astype(float)
    if weights is None:
        return Labels(named, codes, None, named, counts, factors, len(y))
    present = counts > 0
    if not present.any():
        raise ValueError("All sample weights are zero, so no class has a sample.")
    # A row of a class that is left out has no weight. Its new code is arbitrary, but in range.
    codes, n_rows = (np.cumsum(present) - 1).clip(0)[codes], int(np.count_nonzero(weights))
    return Labels(named[present], codes, weights, named, counts[present], factors[present], n_rows)


def require_two_classes(classes: Array) -> None:
    if len(classes) < 2:
        raise ValueError(
            "Discriminant analysis needs at least two classes with positive weight, but the data "
            f"have only one class: {classes.tolist()[0]!r}."
        )


def check_priors(priors: Priors, named: Array, classes: Array) -> Array | None:
    """`priors`, given for the labels `named` or for `classes`, as probabilities of `classes`."""
    if priors is None:
        return None
    values = prior_values(priors)
    if keys := _labels_of(priors, named):
        by_label = dict(zip(keys, values, strict=True))
        if missing := [label for label in classes.tolist() if label not in by_label]:
            raise ValueError(f"priors has no entry for the classes {missing}.")
        values = np.array([by_label[label] for label in classes.tolist()])
    if values.shape not in (named.shape, classes.shape):
        raise ValueError(
            f"priors must have one entry for each of the {len(named)} classes; "
            f"got shape {values.shape}."
        )
    kept = values if values.shape == classes.shape else values[np.isin(named, classes)]
    if not kept.any():
        raise ValueError(f"priors are zero for all the classes that have rows; got {priors!r}.")
    return kept / kept.sum()


def prior_values(priors: Priors) -> Array:
    """The numbers in `priors`, checked as far as can be done without the classes."""
    check_unmasked(priors, "priors")
    try:
        values = np.array(list(priors.values()) if isinstance(priors, Mapping) else priors, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"priors must be numbers, in a sequence or a dict; got {priors!r}."
        ) from None
    if not (np.isfinite(values).all() and np.all(values >= 0) and values.any()):
        raise ValueError(f"priors must be finite, non-negative and not all zero; got {priors!r}.")
    return values


def _labels_of(priors: object, named: Array) -> list[object]:
    """The labels by which `priors` are given; none if they are given in the order of the classes.

    A dict has labels. So has a pandas Series, unless its index only counts or names no class.
    """
    keys = list(priors.keys()) if hasattr(priors, "keys") else []
    labels = set(named.tolist())
    only_counts = keys == list(range(len(keys))) and not labels <= set(keys)
    is_by_label = isinstance(priors, Mapping) or not (only_counts or labels.isdisjoint(keys))
    return keys if is_by_label else []


def class_factors(class_weight: ClassWeight, named: Array, counts: Array) -> Array:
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
