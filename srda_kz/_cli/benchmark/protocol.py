"""Fit every method on the same splits, in the same form, and measure it. Start at `measure_all`."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from tqdm import tqdm

from srda_kz import KernelSRDA, SRDAKaczmarz
from srda_kz._cli.file_data import LabelledData
from srda_kz._cli.messages import one_line
from srda_kz._matrices.machine import memory_limit, require_memory

_TRAIN_SHARE = 0.7


# LinAlgError is a ValueError.
_REFUSALS = (ValueError, TypeError, MemoryError)
_WARM_UP_ROWS = 200
_PREDICT_SCORES = 2**24


class Split(NamedTuple):
    X_train: Any
    y_train: np.ndarray
    X_test: Any
    y_test: np.ndarray
    groups_train: np.ndarray | None


@dataclass(frozen=True)
class Protocol:
    """How the rows are split and scaled. Each field is the flag of the same name."""

    split: str = "random"
    repeats: int = 3
    seed: int = 0
    scale: str | None = None

    def test_rows(self, data: LabelledData, repeat: int) -> np.ndarray:
        if self.split == "own":
            return _own_test_rows(data)
        return _draw_test_rows(data.y, data.groups, self.seed + repeat)

    def make_split(self, data: LabelledData, repeat: int) -> Split:
        """Convert and scale ahead of the fits, so that no method is timed on doing so."""
        is_test, dtype = self.test_rows(data, repeat), working_dtype(data)
        X_train, X_test = (data.X[rows].astype(dtype, copy=False) for rows in (~is_test, is_test))
        if data.schema and np.isnan(X_train.sum() + X_test.sum()):
            imputer = SimpleImputer(strategy="median", keep_empty_features=True)
            X_train, X_test = imputer.fit_transform(X_train), imputer.transform(X_test)
        if has_pixels(data):
            X_train /= 255
            X_test /= 255
        if self.scale == "tfidf" and X_train.min() < 0:
            raise ValueError("--scale tfidf is for counts, and this data has negative values")
        if self.scale:
            scaler = (
                TfidfTransformer()
                if self.scale == "tfidf"
                else StandardScaler(copy=False, with_mean=not sparse.issparse(X_train))
            )
            X_train, X_test = scaler.fit_transform(X_train), scaler.transform(X_test)
        groups = None if data.groups is None else data.groups[~is_test]
        return Split(X_train, data.y[~is_test], X_test, data.y[is_test], groups)


def _draw_test_rows(y: np.ndarray, groups: np.ndarray | None, seed: int) -> np.ndarray:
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
    is_test = ~is_reserved & (trained_before + sizes / 2 > _TRAIN_SHARE * len(y))
    if is_reserved.all():
        raise ValueError("no rows are left for testing once every class has a group for training")
    if not is_test.any():
        is_test[np.flatnonzero(~is_reserved)[-1]] = True
    return is_test[turn]


def _own_test_rows(data: LabelledData) -> np.ndarray:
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


@dataclass(frozen=True)
class Method:
    """An unfitted estimator, under the name that reports give it."""

    name: str
    estimator: Any

    @property
    def is_peer(self) -> bool:
        return not isinstance(self.estimator, SRDAKaczmarz | KernelSRDA)

    def build(self, seed: int) -> Any:
        model = clone(self.estimator)
        return (
            model.set_params(random_state=seed) if "random_state" in model.get_params() else model
        )

    def check_can_fit(self, X: Any, y: np.ndarray) -> None:
        """Refuse for a peer what it cannot take: running out of memory would end the whole run."""
        if not self.is_peer or isinstance(self.estimator, SVC):
            return
        n_samples, n_features = X.shape
        square = min(n_samples, n_features) ** 2
        indicators = n_samples * len(np.unique(y))
        # The numbers held at the peak of a fit, the training and test data included.
        if isinstance(self.estimator, LinearDiscriminantAnalysis):
            if sparse.issparse(X):
                raise TypeError("it takes only dense data, and this is sparse")
            numbers = 5.5 * X.size + 4 * square
        else:
            iterates = sparse.issparse(X) and isinstance(self.estimator, RidgeClassifier)
            numbers = 2.5 * X.size + 3 * indicators + (0 if iterates else 2 * square)
        require_memory(numbers * X.dtype.itemsize, "The fit", "It was not started.")


@dataclass(frozen=True)
class Fit:
    """The measures of one timed fit. Peers have no solver, steps or residual."""

    seed: int
    accuracy: float
    seconds: float
    solver: str | None = None
    steps: int | None = None
    residual: float | None = None


@dataclass
class Outcome:
    """All fits of one method, or the reason why it has none."""

    method: Method
    fits: list[Fit] = field(default_factory=list)
    peak_bytes: int | None = None
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None
    first_model: Any = None


def measure_all(data: LabelledData, methods: Sequence[Method], protocol: Protocol) -> list[Outcome]:
    """Run the benchmark. Methods take turns, so that a busy spell does not hit just one."""
    outcomes = [Outcome(method) for method in methods]
    with tqdm(total=protocol.repeats * len(methods), unit="fit", leave=False, disable=None) as bar:
        for repeat in range(protocol.repeats):
            split = protocol.make_split(data, repeat)
            for outcome in outcomes:
                bar.set_description(outcome.method.name)
                if outcome.failure is None:
                    _attempt(outcome, split, protocol.seed + repeat)
                bar.update()
            del split  # before the next one is made, or two would be in memory
    return outcomes


def _attempt(outcome: Outcome, split: Split, seed: int) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            _measure(outcome, split, seed)
        except _REFUSALS as error:
            outcome.failure = one_line(error)
            # A mean over fewer splits than the other methods' would not be comparable.
            outcome.fits.clear()
    for warning in caught:
        if (message := one_line(warning.message)) not in outcome.warnings:
            outcome.warnings.append(message)


def _measure(outcome: Outcome, split: Split, seed: int) -> None:
    method, X, y = outcome.method, split.X_train, split.y_train
    method.check_can_fit(X, y)
    grouping = {} if method.is_peer else {"groups": split.groups_train}
    if not outcome.fits:
        _warm_up(method.build(seed), X, y)
        outcome.peak_bytes = _peak_bytes(partial(method.build(seed).fit, X, y, **grouping))

    model = method.build(seed)
    start = time.perf_counter()
    model.fit(X, y, **grouping)
    seconds = time.perf_counter() - start

    progress = (
        ()
        if method.is_peer
        else (getattr(model, "solver_", None), int(model.n_iter_), model.residual_)
    )
    outcome.fits.append(Fit(seed, _accuracy(model, split), seconds, *progress))
    if outcome.first_model is None:
        outcome.first_model = model


def _warm_up(model: Any, X: Any, y: np.ndarray) -> None:
    """Run the compiler on a few rows, so that its memory is not counted."""
    rows = np.linspace(0, len(y) - 1, min(len(y), _WARM_UP_ROWS), dtype=int)
    if "max_iter" in model.get_params():
        model.set_params(max_iter=2)
    with warnings.catch_warnings(action="ignore"), suppress(*_REFUSALS):
        model.fit(X[rows], y[rows])


def _peak_bytes(fit: Callable[[], object]) -> int:
    """The most that a fit allocates at once. Tracing is slow, so this fit is not a timed one."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        fit()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()


def _accuracy(model: Any, split: Split) -> float:
    """Predict in batches: with thousands of classes, all the scores at once outgrow the data."""
    X, y = split.X_test, split.y_test
    size = max(1, _PREDICT_SCORES // len(model.classes_))
    predictions = [model.predict(X[start : start + size]) for start in range(0, len(y), size)]
    return float(np.mean(np.concatenate(predictions) == y))
