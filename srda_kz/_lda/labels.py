"""Labels, weights and priors, from what the user passes to what the mathematics needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import type_of_target

from srda_kz._common import Array, ClassWeight, Data, Priors
from srda_kz._matrices import check_unmasked
from srda_kz._matrices.cluster import cut_like, zip_blocks


@dataclass(frozen=True)
class Labels:
    """Which class each row of X is in, and how much it counts.

    Attributes
    ----------
    classes : array of shape (n_classes,)
        The labels that have some weight. A row of weight zero is as good as absent.
    codes : array of shape (n_samples,)
        Each row's index into `classes`. For rows on a cluster, this and `weights` are there too.
    weights : array of shape (n_samples,), or None for all ones
        Sample weights times class weights, over `unit`.
    named : array
        All labels that were passed, with or without weight.
    counts, factors : arrays of shape (n_classes,)
        The sum of `weights` over each class, and its class weight.
    n_rows : int
        The rows that have some weight.
    unit : float
        Only the ratio of alpha to the weights matters, so both are divided by this as a fit begins.
        All code behind the estimators sees them in that unit alone.
    """

    classes: Array
    codes: Data
    weights: Array | None
    named: Array
    counts: Array
    factors: Array
    n_rows: int
    unit: float = 1.0

    def normalised(self) -> Self:
        """With weights of mean 1, so that their size affects neither range nor iterates."""
        if self.weights is None:
            return self
        unit = float(self.counts.sum() / self.n_rows)
        return replace(self, weights=self.weights / unit, counts=self.counts / unit, unit=unit)

    def from_user(self, alpha: Any) -> Any:
        """The user's alpha, in the unit of `weights`."""
        return alpha / self.unit

    def to_user(self, alpha: Any) -> Any:
        """The inverse of `from_user`."""
        return alpha * self.unit

    def sample_weights(self, sample: "Sample") -> Array:
        """The weights of some rows in the user's unit, and without the class weights."""
        return sample.weights * self.unit / self.factors[sample.codes]

    def every_row(self) -> "Sample":
        """All rows, with weight or not, as if each were one independent observation."""
        rows, ones = np.arange(len(self.codes)), np.ones(len(self.codes))
        return Sample(rows, self.codes, ones if self.weights is None else self.weights, rows, ones)

    def of(self, sample: "Sample") -> Self:
        """The labels of ``X[sample.rows]``. The classes stay, even those that have no row there."""
        weights = None if np.all(sample.weights == 1) else sample.weights
        counts, n_rows = sample.counts(len(self.classes)), int(np.count_nonzero(sample.weights))
        return replace(self, codes=sample.codes, weights=weights, counts=counts, n_rows=n_rows)

    def reweighted(self, sample: "Sample") -> Self:
        """The labels of all of X, with no weight but that of the sample."""
        weights = np.bincount(sample.rows, sample.weights, len(self.codes))
        return self.of(self.every_row()._replace(weights=weights))


class Sample(NamedTuple):
    """Some labelled rows. Every field has the shape (n_rows,).

    Attributes
    ----------
    rows : array
        Their numbers in X. A row may be listed several times, each with a part of its weight.
    codes, weights : array
        As in `Labels`.
    groups : array
        Rows with the same number are held out together.
    repeats : array
        The independent observations that each row stands for. One of them is held out at a time.
    """

    rows: Array
    codes: Array
    weights: Array
    groups: Array
    repeats: Array

    @classmethod
    def join(cls, parts: "list[Sample]") -> "Sample":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, places: Array | slice) -> "Sample":
        return Sample(*(field[places] for field in self))

    def counts(self, n_classes: int) -> Array:
        return np.bincount(self.codes, self.weights, n_classes)

    def typical_weights(self, n_classes: int) -> Array:
        """Each class's weight over its `effective_size`, or 1 if it has no rows."""
        counts, squares = self.counts(n_classes), self.weights**2 / self.repeats
        squares = np.bincount(self.codes, squares, n_classes)
        return np.divide(squares, counts, out=np.ones(n_classes), where=squares > 0)

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def effective_size(self) -> float:
        """The number of rows of equal weight whose mean would be as precise (Kish, 1965)."""
        squares = self.weights @ (self.weights / self.repeats)
        return float(self.weights.sum() ** 2 / squares) if squares else 0.0


def check_labels(given: object, n_rows: int) -> Array:
    """The user's y as a vector of class labels."""
    if given is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    check_unmasked(given, "y")
    given = without_string_dtype(given)
    shape = getattr(given, "shape", None) or np.asarray(given, object).shape
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array with one class a row; got shape {shape}. If a row can have "
            "several labels, wrap the estimator in sklearn.multiclass.OneVsRestClassifier."
        )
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


def check_groups(groups: ArrayLike, n_samples: int) -> Array:
    """Number the user's groups from 0."""
    check_unmasked(groups, "groups")
    names = np.asarray(groups)
    if names.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(f"groups has shape {names.shape}, but y has {n_samples} rows.")
    names = names.ravel()
    try:
        has_gaps = bool(np.any(names != names))  # NaN and NaT differ from themselves.
        numbers = np.unique(names, return_inverse=True)[1]
    except TypeError:
        has_gaps = True
    if has_gaps:
        raise ValueError("groups has missing values, or values of several types.")
    return numbers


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


def encode_lazily(
    X: Data, y: ArrayLike, sample_weight: ArrayLike | None, class_weight: ClassWeight
) -> Labels:
    """`encode` for a Dask array. The labels stay on the cluster, and we learn their counts."""
    import dask
    import dask.array as da

    if not X.shape[0]:
        raise ValueError("X has no rows.")
    if y is None:
        check_labels(y, X.shape[0])
    y = cut_like(X, y, "y")
    if np.isscalar(sample_weight):
        sample_weight = da.full(y.shape, sample_weight, chunks=y.chunks)
    weights = None if sample_weight is None else cut_like(X, sample_weight, "sample_weight")

    tallies = dask.compute(*(dask.delayed(_tally)(*piece) for piece in zip_blocks(y, weights)))
    found, counts, sizes = map(np.concatenate, zip(*tallies, strict=True))
    # Each label of each block stands for its rows there.
    labels = encode(found, counts, class_weight)
    if class_weight is not None:
        totals = np.bincount(np.searchsorted(labels.named, found), counts)
        factors = class_factors(class_weight, labels.named, totals)
        by_class = y.map_blocks(_look_up, labels.named, factors, meta=factors[:0])
        weights = by_class if weights is None else by_class * weights
    places = np.searchsorted(labels.classes, labels.named).clip(max=len(labels.classes) - 1)
    codes = y.map_blocks(_look_up, labels.named, places, meta=places[:0])
    n_rows = int(sizes[np.isin(found, labels.classes)].sum())
    return replace(labels, codes=codes, weights=weights, n_rows=n_rows)


def _tally(y: Array, sample_weight: Array | None) -> tuple[Array, Array, Array]:
    """The labels in a block, their weights, and how many rows of each have some."""
    named, codes = np.unique(check_labels(y, len(y)), return_inverse=True)
    weights = check_weights(sample_weight, len(y))
    has_weight = None if weights is None else weights > 0
    return named, np.bincount(codes, weights).astype(float), np.bincount(codes, has_weight)


def _look_up(y: Array, named: Array, values: Array) -> Array:
    return values[np.searchsorted(named, check_labels(y, len(y)))] if len(y) else values[:0]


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
