"""Training and test parts, in the form in which every method receives them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler

from srda_kz._files import LabelledData
from srda_kz._matrices.machine import memory_limit, require_memory

TRAIN_SHARE = 0.7


class Split(NamedTuple):
    X_train: Any
    y_train: np.ndarray
    X_test: Any
    y_test: np.ndarray
    groups_train: np.ndarray | None = None


def draw_test_rows(y: np.ndarray, groups: np.ndarray | None, seed: int) -> np.ndarray:
    """Mark a random 30% of the rows for testing, whole groups at a time.

    One group of each class is kept for training: over a third of the people in YouTube Faces
    have a single video, and no method can recognise a class that it has never seen.
    """
    group = np.arange(len(y)) if groups is None else np.unique(groups, return_inverse=True)[1]
    n_groups = group.max() + 1
    # A stream of its own: if the file was shuffled by default_rng(seed), drawing that same
    # permutation would sort it again, and put whole classes on the test side.
    turn = np.random.default_rng([seed, *b"split"]).permutation(n_groups)[group]
    first_turn = np.full(y.max() + 1, n_groups)
    np.minimum.at(first_turn, y, turn)

    is_reserved = np.isin(np.arange(n_groups), first_turn)
    sizes = np.bincount(turn)
    free_sizes = np.where(is_reserved, 0, sizes)
    trained_before = sizes[is_reserved].sum() + np.cumsum(free_sizes) - free_sizes
    is_test = ~is_reserved & (trained_before + sizes / 2 > TRAIN_SHARE * len(y))
    if is_reserved.all():
        raise ValueError("no rows are left for testing once every class has a group for training")
    if not is_test.any():
        is_test[np.flatnonzero(~is_reserved)[-1]] = True
    return is_test[turn]


def own_test_rows(data: LabelledData) -> np.ndarray:
    """The data's own test rows, if they make an honest split."""
    if data.is_test is None:
        raise ValueError("this data has no split of its own; use --split random")
    if data.is_test.all() or not data.is_test.any():
        raise ValueError("the data's own split leaves one side empty; use --split random")
    groups = data.groups
    if groups is not None and np.isin(groups[data.is_test], groups[~data.is_test]).any():
        raise ValueError("the data's own split puts a group on both sides; use --split random")
    return data.is_test


def has_pixels(data: LabelledData) -> bool:
    return data.image_shape is not None and data.X.dtype == np.uint8


def working_dtype(data: LabelledData) -> np.dtype:
    """float64, unless the data is float32 already or would take half of the memory."""
    # The size of a sparse matrix is the number of its stored entries.
    if data.X.dtype != np.float32 and 8 * data.X.size <= memory_limit() / 2:
        return np.dtype(np.float64)
    require_memory(4 * data.X.size, "Holding the data as float32", "Benchmark a part of it.")
    # Rounding a user's float64 values could change the answer; small integers lose nothing.
    return np.result_type(np.float32, data.X.dtype)


def make_split(data: LabelledData, is_test: np.ndarray, scale: str | None) -> Split:
    """Convert and scale ahead of the fits, so that no method is timed on doing so."""
    dtype = working_dtype(data)
    X_train, X_test = (data.X[rows].astype(dtype, copy=False) for rows in (~is_test, is_test))
    if data.schema and np.isnan(X_train.sum() + X_test.sum()):
        imputer = SimpleImputer(strategy="median", keep_empty_features=True)
        X_train, X_test = imputer.fit_transform(X_train), imputer.transform(X_test)
    if has_pixels(data):
        X_train /= 255
        X_test /= 255
    if scale == "tfidf" and X_train.min() < 0:
        raise ValueError("--scale tfidf is for counts, and this data has negative values")
    if scale:
        scaler = (
            TfidfTransformer()
            if scale == "tfidf"
            else StandardScaler(copy=False, with_mean=not sparse.issparse(X_train))
        )
        X_train, X_test = scaler.fit_transform(X_train), scaler.transform(X_test)
    groups = None if data.groups is None else data.groups[~is_test]
    return Split(X_train, data.y[~is_test], X_test, data.y[is_test], groups)
