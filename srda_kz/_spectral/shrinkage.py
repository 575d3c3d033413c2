"""Scikit-learn's `shrinkage`, in terms of a penalty.

There, class c's scatter S_c becomes ``(1 − s_c) S_c`` plus a diagonal matrix. The diagonals add up
to a penalty for each feature, so no matrix of features × features is called for.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import SMALL_GRAM, blas_for, map_threads
from srda_kz._matrices import centre, is_dask, squares
from srda_kz._solvers import Request, costs
from srda_kz._spectral.labels import Labels, encode
from srda_kz._spectral.model import Regression
from srda_kz._spectral.moments import Moments
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data

_LEAST_KEPT = 1e-12  # Of the scatter. It keeps alpha finite at a shrinkage of 1.
_TOL = 1e-10  # Where a solver iterates, this gives probabilities to about six digits.


def check_shrinkage(shrinkage: Any) -> float | str:
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return shrinkage
    if (
        isinstance(shrinkage, Real)
        and not isinstance(shrinkage, bool)
        and 0 <= float(shrinkage) <= 1
    ):
        return float(shrinkage)
    raise ValueError(f"shrinkage must be None, 'auto' or a number from 0 to 1; got {shrinkage!r}.")


def regress_shrunk(data: TrainingSet, shrinkage: float | str, request: Request) -> Regression:
    if isinstance(shrinkage, str):
        return _by_class(data, request)
    # (1 − s) S_w + s μI is (1 − s)(S_w + αI), where μ is the mean of the diagonal of S_w.
    between = data.unit * np.sum(data.responses.rhs**2)
    mean = max(data.column_scatter.sum() - between, 0) / data.matrix.shape[1]
    kept = max(1 - shrinkage, _LEAST_KEPT)
    return replace(_regress(data, shrinkage / kept * mean, request), spread=kept)


def _by_class(data: TrainingSet, request: Request) -> Regression:
    """Give each class its own Ledoit–Wolf shrinkage, on its own standardised columns."""
    X, labels, threads = data.X, data.labels, data.matrix.threads
    assert labels is not None
    if is_dask(X):
        raise ValueError(
            "shrinkage='auto' needs each class's rows, which a Dask array does not give. Pass a "
            "number, or alpha='auto'."
        )
    weights = data.weights * data.unit
    members = np.split(
        np.argsort(labels.codes, kind="stable"), np.cumsum(np.bincount(labels.codes))
    )

    def shrink(c: int) -> tuple[float, Array]:
        rows = members[c][weights[members[c]] > 0]
        own = None if labels.weights is None else weights[rows] / labels.factors[c]
        return _ledoit_wolf(X[rows], own, 1 if side_by_side else threads)

    side_by_side = min(X.shape[1], max(map(len, members))) <= SMALL_GRAM
    found = map_threads(shrink, range(len(labels.classes)), threads if side_by_side else 1)
    shares, targets = map(np.array, zip(*found, strict=True))
    shares = shares.clip(0, 1 - _LEAST_KEPT)
    diagonal = (labels.counts * shares) @ targets

    # Rows lose the share s_c of their weight to their class mean, which has no scatter about itself.
    lighter = encode(labels.codes, weights * (1 - shares)[labels.codes])
    means, regained = data.statistics.mean + data.statistics.offsets, labels.counts * shares
    shrunk = _with_rows(data, lighter, means, regained, request) if shares.any() else data
    regression = _regress(shrunk, diagonal, request)
    kept = 1 - regained.sum() / labels.counts.sum()
    return replace(regression, classes=labels.classes, alpha=diagonal / max(kept, _LEAST_KEPT))


def _ledoit_wolf(X: Data, weights: Array | None, threads: int) -> tuple[float, Array]:
    """One class's shrinkage, and the variances that it shrinks towards."""
    m, n = X.shape
    A, mean, _ = centre(X, weights, np.zeros(m, np.intp), 1, threads)
    weights = np.ones(m) if weights is None else weights
    variances, eps = A.column_squares / weights.sum(), np.finfo(float).eps
    # As in StandardScaler, a constant column keeps the scale 1.
    varies = variances > (m * mean * eps) ** 2
    variances = np.where(varies, variances, 1)
    A = A.divide_columns(np.sqrt(variances * weights.sum()))  # AᵀA is the correlation matrix C.
    require_memory(
        costs.gram_bytes(A.short_side()),
        f"shrinkage='auto' for a class of {m} rows and {n} features",
        "Pass a number, or alpha='auto'.",
    )
    with blas_for(A.shape, threads):
        size = squares(A.short_side().gram()).sum()
    # The shrinkage is the sampling variance of C, over its squared distance from μI.
    mu, fourth_moment = varies.mean(), weights.sum() * np.sum(A.H.column_squares**2 / weights)
    noise, distance = (fourth_moment - size) / max(weights.sum(), m), size - n * mu**2
    if n == 1 or noise <= 100 * eps * size:
        return 0.0, mu * variances
    return noise / max(distance, noise), mu * variances


def _with_rows(
    data: TrainingSet, labels: Labels, rows: Array, weights: Array, request: Request
) -> TrainingSet:
    """The rows of `data` under new `labels`, and one more row for each class."""
    X, (m, n), threads = data.X, data.matrix.shape, data.matrix.threads
    codes = np.arange(len(rows))
    if m >= n and data.is_direct(data.column_scatter.mean(), request):
        moments = Moments.of(X, labels, threads) + Moments.of(rows, encode(codes, weights), threads)
        return moments.training_set(threads)
    require_memory(16 * X.size, "shrinkage='auto' on wide data", "Pass a number, or alpha='auto'.")
    stacked = sp.vstack([X, sp.csr_array(rows)], "csr") if sp.issparse(X) else np.vstack([X, rows])
    labels = encode(np.append(labels.codes, codes), np.append(labels.weights, weights))  # type: ignore[arg-type]
    return TrainingSet.read(stacked, labels, threads)


def _regress(data: TrainingSet, alpha: float | Array, request: Request) -> Regression:
    """Users compare the result with scikit-learn's, so by default solve to many digits."""
    if request.tol is None and request.stop == "residual":
        if data.is_direct(float(np.mean(alpha)), request):
            request = replace(request, sample_ratio=1, solver="block")
        elif request.solver in ("auto", "block", "sweep"):
            request = replace(request, tol=_TOL)
    return data.regress(alpha, request)
