"""Fit every method on the same splits, and measure it."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from srda_kz._benchmark.methods import Method
from srda_kz._benchmark.splits import Split, draw_test_rows, make_split, own_test_rows
from srda_kz._files import LabelledData

# LinAlgError is a ValueError.
_REFUSALS = (ValueError, TypeError, MemoryError)
_WARM_UP_ROWS = 200
_PREDICT_SCORES = 2**24


@dataclass(frozen=True)
class Protocol:
    split: str = "random"
    repeats: int = 3
    seed: int = 0
    scale: str | None = None

    def test_rows(self, data: LabelledData, repeat: int) -> np.ndarray:
        if self.split == "own":
            return own_test_rows(data)
        return draw_test_rows(data.y, data.groups, self.seed + repeat)

    def make_split(self, data: LabelledData, repeat: int) -> Split:
        return make_split(data, self.test_rows(data, repeat), self.scale)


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


def run(data: LabelledData, methods: Sequence[Method], protocol: Protocol) -> list[Outcome]:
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


def one_line(problem: object) -> str:
    return " ".join(str(problem).split()) or type(problem).__name__
