"""Scikit-learn's `shrinkage`, in terms of a penalty.

There, class c's scatter S_c becomes ``(1 − s_c) S_c`` plus a diagonal matrix. The diagonals add up
to a penalty for each feature, so no matrix of features × features is called for.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, check_number
from srda_kz._lda.labels import Sample, encode
from srda_kz._lda.rule import Regression
from srda_kz._lda.training import TrainingRows, TrainingSet, solve_ridge, standardised
from srda_kz._matrices import GramMatrix, require_local, squares
from srda_kz._matrices.base import divide_gram
from srda_kz._matrices.machine import LIMITS, blas_for, require_memory, share_out
from srda_kz._solvers import Request, Solution, costs

_MIN_KEPT_SHARE = 1e-12  # Of the scatter. It keeps alpha finite at a shrinkage of 1.
_TOL = 1e-10  # Where a solver iterates, this gives probabilities to about six digits.


class Shrunk(NamedTuple):
    """A regression whose covariance is ``kept · (S_w + diag alpha) / Σw``.

    If each class has a shrinkage of its own, that holds roughly, and `kept` is their mean.
    """

    regression: Regression
    solution: Solution
    alpha: float | Array
    kept: float


def check_shrinkage(shrinkage: object) -> float | str:
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return shrinkage
    wanted = "None, 'auto' or a number from 0 to 1"
    return check_number("shrinkage", shrinkage, wanted, lambda x: 0 <= x <= 1)


def solve_shrunk(data: TrainingRows, shrinkage: float | str, request: Request) -> Shrunk:
    if isinstance(shrinkage, str):
        return _by_class(data, request)
    # (1 − s) S_w + s μI is (1 − s)(S_w + αI), where μ is the mean of the diagonal of S_w.
    within = data.matrix.column_squares.sum() - np.sum(data.responses.rhs**2)
    kept = max(1 - shrinkage, _MIN_KEPT_SHARE)
    alpha = shrinkage / kept * max(within, 0) / data.matrix.shape[1]
    regression, solution = _solve_closely(data, alpha, request)
    return Shrunk(replace(regression, covariance_factor=kept), solution, alpha, kept)


def _by_class(data: TrainingRows, request: Request) -> Shrunk:
    """Give each class its own Ledoit–Wolf shrinkage, on its own standardised columns."""
    X, labels, (n_samples, n_features) = data.X, data.labels, data.matrix.shape
    require_local(X, "shrinkage='auto'", "Pass a number, or alpha='auto'.")
    rows, n_classes = labels.every_row(), len(labels.classes)
    direct = n_samples >= n_features and data.is_direct(data.matrix.column_squares.mean(), request)
    threads = data.threads if n_features <= LIMITS.small_gram and data.matrix.threads > 1 else 1
    shrinkages, variances = np.zeros(n_classes), np.zeros((n_classes, n_features))

    def shrink(run: Iterator[int]) -> Array | int:
        """Fill in `shrinkages` and `variances`, and for a direct solve sum the shrunk scatters."""
        total: Array | int = 0
        for c in run:
            members = rows.take((rows.codes == c) & (rows.weights > 0))
            weights = None if labels.weights is None else labels.sample_weights(members)
            own_labels = encode(members.codes, weights)
            own = TrainingRows.read(X[members.rows], own_labels, data.threads // threads)
            shrinkages[c], variances[c], scatter = _ledoit_wolf(own, direct)
            if scatter is not None:
                total += (1 - shrinkages[c]) * labels.counts[c] / own.labels.counts[0] * scatter
        return total

    within = sum(share_out(shrink, range(n_classes), threads))
    if direct:
        between = data.responses.rhs @ data.responses.rhs.T.copy()
        shrunk = replace(data, matrix=GramMatrix((within + between).T, data.n_rows, data.threads))
    else:
        shrunk = _shrink_rows(data, rows, shrinkages)
    diagonal = (labels.counts * shrinkages) @ variances
    kept = float(np.average(1 - shrinkages, 0, labels.counts))
    return Shrunk(*_solve_closely(shrunk, diagonal, request), diagonal / kept, kept)


def _ledoit_wolf(data: TrainingRows, with_scatter: bool) -> tuple[float, Array, Array | None]:
    """One class's shrinkage, the variances that it shrinks towards, and maybe its scatter.

    See Ledoit and Wolf, Journal of Multivariate Analysis 88 (2004).
    """
    A, weights, varies = data.matrix, data.labels.every_row().weights, data.varying_columns
    n_samples, n_features = A.shape
    variances = np.where(varies, standardised(data) ** 2, 1)  # The 1 is that of StandardScaler.
    lengths = np.sqrt(variances * weights.sum())
    A = A.divide_columns(lengths)  # AᵀA is the correlation matrix C.
    M = A if with_scatter else A.short_side()
    require_memory(
        costs.gram_bytes(M),
        f"shrinkage='auto' for a class of {n_samples} rows and {n_features} features",
        "Pass a number, or alpha='auto'.",
    )
    with blas_for(M.shape[1:], data.threads):
        gram = M.gram()
    # The shrinkage is the sampling variance of C, over its squared distance from μI.
    # These are b² and d² of Ledoit and Wolf (2004), as in sklearn.covariance.ledoit_wolf_shrinkage.
    frobenius_square, mu = squares(gram).sum(), varies.mean()
    fourth_moment = weights.sum() * np.sum(A.H.column_squares**2 / weights)
    # A weight counts as so many rows, but weights below 1 do not make the rows fewer.
    noise = (fourth_moment - frobenius_square) / max(weights.sum(), n_samples)
    distance = frobenius_square - n_features * mu**2
    is_above_rounding = noise > 100 * np.finfo(float).eps * frobenius_square
    share = noise / max(distance, noise) if n_features > 1 and is_above_rounding else 0.0
    scatter = divide_gram(gram, 1 / lengths) if with_scatter else None
    return min(share, 1 - _MIN_KEPT_SHARE), mu * variances, scatter


def _shrink_rows(data: TrainingRows, rows: Sample, shrinkages: Array) -> TrainingRows:
    """Rows lose the share s_c of their weight to a new row at their class mean."""
    X, means = data.X, data.statistics.mean + data.statistics.offsets
    require_memory(16 * X.size, "shrinkage='auto' on wide data", "Pass a number, or alpha='auto'.")
    X = sp.vstack([X, sp.csr_array(means)], "csr") if sp.issparse(X) else np.vstack([X, means])
    codes = np.append(rows.codes, np.arange(len(means)))
    kept = rows.weights * (1 - shrinkages)[rows.codes]
    weights = np.append(kept, data.labels.counts * shrinkages)
    return TrainingRows.read(X, encode(codes, weights), data.threads)


def _solve_closely(
    data: TrainingSet, alpha: float | Array, request: Request
) -> tuple[Regression, Solution]:
    """Users compare the result with scikit-learn's, so by default solve to many digits."""
    if request.tol is None and request.stop == "residual":
        if data.is_direct(float(np.mean(alpha)), request):
            request = replace(request, sample_ratio=1, solver="block")
        elif request.solver in ("auto", "block", "sweep"):
            request = replace(request, tol=_TOL)
    return solve_ridge(data, alpha, request)
