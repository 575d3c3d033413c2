"""Named arrays, as .npz, .mat and R files hold them."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy import sparse

from srda_kz._common import Data
from srda_kz._files.labelled import LabelledData
from srda_kz._files.messages import listing, parsing, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._matrices import to_csr

_FEATURES = ("x", "fea", "data", "features", "images")
_LABELS = ("y", "gnd", "target", "labels", "label")
_SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")


@dataclass(frozen=True)
class Unreadable:
    """Stands for an array that is an error only if it is needed."""

    what: str


Arrays: TypeAlias = dict[str, Data | Unreadable]


def load_npz(path: Path) -> Arrays:
    """The arrays of an .npz file; the parts of a SciPy sparse matrix come back as `X`."""
    if not zipfile.is_zipfile(path):
        raise ValueError("not an .npz archive, or one that was cut short")
    arrays: Arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            with parsing(f"plain arrays, at {name!r}"):
                arrays[name] = np.asarray(archive[name])
    if {"format", "shape", "data"} <= arrays.keys():
        arrays = {k: v for k, v in arrays.items() if k not in (*_SPARSE_PARTS, "_is_array")}
        with parsing("a SciPy sparse matrix"):
            arrays["X"] = sparse.load_npz(path)
    return arrays


def from_arrays(arrays: Arrays, options: ReadOptions) -> LabelledData:
    """Pick features, labels, groups and the split by their customary names."""
    found = quoted(arrays) or "no arrays"
    unused = dict(arrays)
    notes: list[str] = []

    def take(*names: str, needed_as: str = "") -> Data:
        keys = {key.lower(): key for key in unused}
        for name in names:
            if name in unused or name.lower() in keys:
                value = unused.pop(name if name in unused else keys[name.lower()])
                if isinstance(value, Unreadable):
                    raise ValueError(f"{name!r} is {value.what}")
                return value
        if needed_as:
            raise ValueError(f"found no {needed_as} named {listing(names)}; the file holds {found}")
        return None

    def take_part(suffix: str) -> tuple[Data, np.ndarray]:
        label_names = [options.target] if options.target else _LABELS
        labels = take(*(name + suffix for name in label_names), needed_as="labels (--target)")
        X = take(*(name + suffix for name in _FEATURES), needed_as="features")
        labels = _label_vector(labels, notes)
        return _samples_first(X, len(labels), notes), labels

    is_test: np.ndarray | None
    if any(key.lower() == f"{name}_train" for key in arrays for name in _FEATURES):
        (X, labels), (X_test, test_labels) = take_part("_train"), take_part("_test")
        is_test = np.arange(len(labels) + len(test_labels)) >= len(labels)
        X, labels = _stack(X, X_test), np.concatenate([labels, test_labels])
    else:
        X, labels = take_part("")
        is_test = _one_per_row(take("is_test"), "is_test", len(labels))
    if is_test is not None and not np.isin(is_test, (0, 1)).all():
        raise ValueError("is_test must hold only true and false, or 1 and 0")
    groups = take(options.groups, needed_as="groups") if options.groups else take("groups")
    names = take("class_names", "target_names")

    if unused:
        notes.append(f"Left out the arrays {quoted(unused)}.")
    if X.ndim == 2 and X.dtype == np.uint8:
        notes.append("The 8-bit features are not scaled: only 3-D and 4-D arrays count as images.")
    is_image = X.ndim == 3 or (X.ndim == 4 and X.shape[3] in (1, 3))
    return LabelledData.from_labels(
        X.reshape(len(X), -1) if X.ndim > 2 else X,
        labels,
        names=None if names is None else np.ravel(names),
        notes=list(dict.fromkeys(notes)),
        groups=_one_per_row(groups, "the groups", len(labels)),
        is_test=None if is_test is None else is_test.astype(bool),
        image_shape=X.shape[1:] if is_image else None,
    )


def features_of(arrays: Arrays, n_features: int) -> Data:
    """The features alone, as rows for a model of so many."""
    by_key = {key.lower(): value for key, value in arrays.items()}
    X = next((by_key[name] for name in _FEATURES if name in by_key), None)
    if X is None or isinstance(X, Unreadable) or X.dtype.kind not in "biuf":
        raise ValueError(f"found no numbers named {listing(_FEATURES)}; it holds {quoted(arrays)}")
    if X.ndim > 1 and math.prod(X.shape[1:]) != n_features == math.prod(X.shape[:-1]):
        X = X.T if X.ndim == 2 else np.moveaxis(X, -1, 0)
    if math.prod(X.shape[1:]) != n_features:
        raise ValueError(f"the model needs {n_features} features, but they have shape {X.shape}")
    return to_csr(X, "X") if sparse.issparse(X) else X.reshape(len(X), -1)


def _label_vector(labels: Data, notes: list[str]) -> np.ndarray:
    labels = np.atleast_1d(np.squeeze(labels.toarray() if sparse.issparse(labels) else labels))
    if labels.ndim == 1:
        return labels
    if labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
        notes.append("The labels are one-hot: each class is named by its column, from 0.")
        return labels.argmax(axis=1)
    raise ValueError(f"the labels have shape {labels.shape}, but a row needs exactly one label")


def _samples_first(X: Data, n_samples: int, notes: list[str]) -> Data:
    if X.ndim == 1:
        X = X.reshape(-1, 1)
    if n_samples not in X.shape[:1] + X.shape[-1:]:
        raise ValueError(f"there are {n_samples} labels for features of shape {X.shape}")
    if X.shape[0] != n_samples:
        notes.append("The samples run along the last axis of the features, and are read so.")
        X = X.T if X.ndim == 2 else np.moveaxis(X, -1, 0)
    if not sparse.issparse(X):
        return np.ascontiguousarray(X)
    # SciPy's compiled code trusts the indices, so check them before any conversion.
    if X.format in ("csr", "csc", "bsr"):
        with parsing("a sparse matrix"):
            X.check_format(full_check=True)
    return X.tocsr()


def _stack(train: Data, test: Data) -> Data:
    if train.shape[1:] != test.shape[1:]:
        raise ValueError(f"training and test features differ: {train.shape} and {test.shape}")
    if sparse.issparse(train) or sparse.issparse(test):
        return sparse.vstack([train, test], format="csr")
    return np.concatenate([train, test])


def _one_per_row(values: Data, name: str, n_samples: int) -> np.ndarray | None:
    if values is None:
        return None
    values = np.ravel(values)
    if len(values) != n_samples:
        raise ValueError(f"there are {len(values)} values in {name} for {n_samples} rows")
    return values
