"""Running the methods on a system, and measuring what they return."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from experiments.paper.published import MAX_STEPS
from experiments.paper.systems import System
from srda_kz import lstsq

# The paper's setting, wherever an experiment does not state another.
_DEFAULTS = {
    "stop": "lise",
    "tol": 1e-4,
    "window": 400,
    "sample_ratio": 0.01,
    "scale": 1,
    "max_iter": MAX_STEPS,
}


class Trial(NamedTuple):
    x: np.ndarray
    steps: int
    seconds: float
    rse: float  # ‖x − x⋆‖ / ‖x⋆‖
    fit_error: float  # ‖A(x − x⋆)‖ / ‖A x⋆‖
    residual: float


def run_trial(system: System, method: str, seed: int, **options: Any) -> Trial:
    """Solve `system`. `options` are those of `lstsq`."""
    A, b, solution = system
    with warnings.catch_warnings():
        # The report shows the residual, and the runs that reach the limit.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _compile(method, sp.issparse(A))
        start = time.perf_counter()
        result = lstsq(A, b, solver=method, random_state=seed, **(_DEFAULTS | options))
        seconds = time.perf_counter() - start
    rse, fit_error = _error(result.x, solution), _error(A @ result.x, A @ solution)
    return Trial(result.x, result.n_iter, seconds, rse, fit_error, result.residual)


def run_trials(
    systems: Iterable[System],
    methods: Sequence[str],
    trial: Callable[[System, str, int], Trial] = run_trial,
) -> dict[str, list[Trial]]:
    """Run each method once on each system."""
    trials: dict[str, list[Trial]] = {method: [] for method in methods}
    for seed, system in enumerate(systems):
        for method in methods:
            trials[method].append(trial(system, method, seed))
    return trials


@cache
def _compile(method: str, sparse: bool) -> None:
    """Keep the compilation of the method's kernels out of the times."""
    A = np.ones((3, 2))
    lstsq(sp.csr_array(A) if sparse else A, np.ones(3), solver=method, stop="lise", random_state=0)


def _error(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))
