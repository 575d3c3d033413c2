"""Scikit-learn's `shrinkage`, in terms of a penalty.

There, class c's scatter S_c becomes ``(1 − s_c) S_c`` plus a diagonal matrix. The diagonals add up
to a penalty for each feature, so no matrix of features × features is called for.
"""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._matrices import GramMatrix, centre, require_local, squares
from srda_kz._matrices.base import divide_gram
from srda_kz._matrices.machine import LIMITS, blas_for, require_memory, share_out
from srda_kz._solvers import Request, costs
from srda_kz._spectral.data.labels import Labels, encode
from srda_kz._spectral.data.training import TrainingRows, TrainingSet
from srda_kz._spectral.model import Regression

_MIN_KEPT_SHARE = 1e-12  # Of the scatter. It keeps alpha finite at a shrinkage of 1.
_TOL = 1e-10  # Where a solver iterates, this gives probabilities to about six digits.


def check_shrinkage(shrinkage: object) -> float | str:
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return shrinkage
    if (
        isinstance(shrinkage, Real)
        and not isinstance(shrinkage, bool)
        and 0 <= float(shrinkage) <= 1
    ):
        return float(shrinkage)
    raise ValueError(f"shrinkage must be None, 'auto' or a number from 0 to 1; got {shrinkage!r}.")


def regress_shrunk(data: TrainingRows, shrinkage: float | str, request: Request) -> Regression:
    if isinstance(shrinkage, str):
        return _by_class(data, request)
    # (1 − s) S_w + s μI is (1 − s)(S_w + αI), where μ is the mean of the diagonal of S_w.
    between = data.weight_unit * np.sum(data.responses.rhs**2)
    mean = max(data.column_scatter.sum() - between, 0) / data.matrix.shape[1]
    kept = max(1 - shrinkage, _MIN_KEPT_SHARE)
    return replace(_regress(data, shrinkage / kept * mean, request), covariance_factor=kept)


def _by_class(data: TrainingRows, request: Request) -> Regression:
    """Give each class its own Ledoit–Wolf shrinkage, on its own standardised columns."""
    X, labels, (n_samples, n_features) = data.X, data.labels, data.matrix.shape
    require_local(X, "shrinkage='auto'", "Pass a number, or alpha='auto'.")
    weights, n_classes = data.weights * data.weight_unit, len(labels.classes)
    direct = n_samples >= n_features and data.is_direct(data.column_scatter.mean(), request)
    threads = data.threads if n_features <= LIMITS.small_gram and data.matrix.threads > 1 else 1
    shrinkages, variances = np.zeros(n_classes), np.zeros((n_classes, n_features))

    def shrink(run: Iterator[int]) -> Array | int:
        """Fill in `shrinkages` and `variances`, and for a direct solve sum the shrunk scatters."""
        total: Array | int = 0
        for c in run:
            rows = np.flatnonzero((labels.codes == c) & (weights > 0))
            own = None if labels.weights is None else weights[rows] / labels.factors[c]
            found = _ledoit_wolf(X[rows], own, direct, data.threads // threads)
            shrinkages[c], variances[c], scatter = found
            if scatter is not None:
                total += labels.factors[c] * (1 - shrinkages[c]) / data.weight_unit * scatter
        return total

    within = sum(share_out(shrink, range(n_classes), threads))
    if direct:
        between = data.responses.rhs @ data.responses.rhs.T.copy()
        shrunk = replace(data, matrix=GramMatrix((within + between).T, data.n_rows, data.threads))
    else:
        shrunk = _shrink_rows(data, labels, shrinkages)
    diagonal, kept = (
        (labels.counts * shrinkages) @ variances,
        np.average(1 - shrinkages, 0, labels.counts),
    )
    regression = _regress(shrunk, diagonal, request)
    return replace(
        regression, alpha=diagonal / kept, covariance_factor=float(kept), has_factor_inside=True
    )


def _ledoit_wolf(
    X: Data, weights: Array | None, with_scatter: bool, threads: int
) -> tuple[float, Array, Array | None]:
    """One class's shrinkage, the variances that it shrinks towards, and maybe its scatter.

    See Ledoit and Wolf, Journal of Multivariate Analysis 88 (2004).
    """
    n_samples, n_features = X.shape
    A, mean, _ = centre(X, weights, np.zeros(n_samples, np.intp), 1, threads)
    weights = np.ones(n_samples) if weights is None else weights
    variances, eps = A.column_squares / weights.sum(), np.finfo(float).eps
    # As in StandardScaler, a constant column keeps the scale 1.
    varies = variances > (n_samples * mean * eps) ** 2
    variances = np.where(varies, variances, 1)
    lengths = np.sqrt(variances * weights.sum())
    A = A.divide_columns(lengths)  # AᵀA is the correlation matrix C.
    M = A if with_scatter else A.short_side()
    require_memory(
        costs.gram_bytes(M),
        f"shrinkage='auto' for a class of {n_samples} rows and {n_features} features",
        "Pass a number, or alpha='auto'.",
    )
    with blas_for(M.shape[1:], threads):
        gram = M.gram()
    # The shrinkage is the sampling variance of C, over its squared distance from μI.
    # These are b² and d² of Ledoit and Wolf (2004), as in sklearn.covariance.ledoit_wolf_shrinkage.
    frobenius_square, mu = squares(gram).sum(), varies.mean()
    fourth_moment = weights.sum() * np.sum(A.H.column_squares**2 / weights)
    # A weight counts as so many rows, but weights below 1 do not make the rows fewer.
    noise = (fourth_moment - frobenius_square) / max(weights.sum(), n_samples)
    distance = frobenius_square - n_features * mu**2
    is_above_rounding = noise > 100 * eps * frobenius_square
    share = noise / max(distance, noise) if n_features > 1 and is_above_rounding else 0.0
    scatter = divide_gram(gram, 1 / lengths) if with_scatter else None
    return min(share, 1 - _MIN_KEPT_SHARE), mu * variances, scatter


def _shrink_rows(data: TrainingRows, labels: Labels, shrinkages: Array) -> TrainingRows:
    """Rows lose the share s_c of their weight to a new row at their class mean."""
    X, means = data.X, data.statistics.mean + data.statistics.offsets
    require_memory(16 * X.size, "shrinkage='auto' on wide data", "Pass a number, or alpha='auto'.")
    X = sp.vstack([X, sp.csr_array(means)], "csr") if sp.issparse(X) else np.vstack([X, means])
    y = labels.classes[np.append(labels.codes, np.arange(len(means)))]
    kept = data.weight_unit * data.weights * (1 - shrinkages)[labels.codes]
    return TrainingRows.read(
        X, encode(y, np.append(kept, labels.counts * shrinkages)), data.threads
    )


def _regress(data: TrainingSet, alpha: float | Array, request: Request) -> Regression:
    """Users compare the result with scikit-learn's, so by default solve to many digits."""
    if request.tol is None and request.stop == "residual":
        if data.is_direct(float(np.mean(alpha)), request):
            request = replace(request, sample_ratio=1, solver="block")
        elif request.solver in ("auto", "block", "sweep"):
            request = replace(request, tol=_TOL)
    return data.regress(alpha, request)
