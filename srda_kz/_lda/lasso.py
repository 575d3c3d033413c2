"""Ranking the features for all directions at once, by a group lasso on the rows of W."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

from srda_kz._common import Array
from srda_kz._lda.training import TrainingRows, standardised
from srda_kz._matrices.machine import LIMITS
from srda_kz._solvers.linalg import nonzero_eigenpairs

_L1_RATIO = 0.9  # A little ridge lets more features enter than there are rows.
# The penalties, over the least at which no feature is used. The range is that of scikit-learn.
_PENALTIES = np.geomspace(1, 1e-3, 61)[1:]
_OPTIMALITY_TOL = 1e-3  # By what share of the penalty an unused feature may exceed it.
_FIRST_WORKING_SET = 20
_MAX_DENSE_ENTRIES = 2**22  # Up to this size, the working set of sparse data is made dense.
# Two columns count as one if they share this much of their variance, as after a change of unit
# and rounding to two digits.
_DUPLICATE_R2 = 0.99


class PathPoint(NamedTuple):
    """The group lasso at one penalty.

    Attributes
    ----------
    W : array of shape (n_features, n_responses)
        The weights of the standardised columns.
    gradient_norms : array of shape (n_features,)
        A feature enters once this reaches the penalty.
    used : array
        The features with a weight, by its falling size, without those that repeat an earlier one.
    """

    W: Array
    gradient_norms: Array
    used: Array


def select(data: TrainingRows, counts: Sequence[int]) -> Iterator[Array]:
    """For each of some ascending counts, the sorted numbers of that many features.

    They are those of most weight at the first penalty that lets so many in. Where the path ends
    before that, or grows too costly, the features that are nearest to entering make up the number.
    """
    n_features, n_responses = data.responses.rhs.shape
    most_used = max(LIMITS.lasso_features, np.sqrt(LIMITS.lasso_pass_cost / n_responses))
    waiting, ranking = list(counts), np.arange(n_features)
    for point in lasso_path(data):
        while waiting and len(point.used) >= waiting[0]:
            yield np.sort(point.used[: waiting.pop(0)])
        if not waiting:
            return
        ranking = _rank_all(point)
        wants_all_features = waiting[0] >= n_features
        if wants_all_features or len(point.used) > most_used:
            break
    yield from (np.sort(ranking[:count]) for count in waiting)


def lasso_path(data: TrainingRows) -> Iterator[PathPoint]:
    """The solutions at falling penalties.

    Only a working set of columns goes to the solver. It grows by the features that violate the
    conditions of optimality, which one product with the whole matrix shows.
    """
    lengths = standardised(data) * np.sqrt(data.statistics.counts.sum())
    A, rhs = data.matrix.divide_columns(lengths), data.responses.rhs / lengths[:, None]
    W, gradient_norms = np.zeros_like(rhs), np.linalg.norm(rhs, axis=1)
    working = np.empty(0, np.intp)
    if not gradient_norms.any():
        return
    for penalty in gradient_norms.max() * _PENALTIES:
        limit = (1 + _OPTIMALITY_TOL) * penalty
        while True:
            violators = np.setdiff1d(np.flatnonzero(gradient_norms > limit), working)
            worst_first = violators[np.argsort(-gradient_norms[violators], kind="stable")]
            working = np.union1d(working, worst_first[: max(len(working), _FIRST_WORKING_SET)])
            correlations = _correlations(data, working, lengths[working])
            W[working] = _elastic_net(correlations, rhs[working], W[working], penalty)
            gradient_norms = np.linalg.norm(rhs - A.gram_times(W), axis=1)
            if np.delete(gradient_norms, working).max(initial=0) <= limit:
                break
        yield PathPoint(W.copy(), gradient_norms, working[_distinct(W[working], correlations)])


def _correlations(data: TrainingRows, columns: Array, lengths: Array) -> Array:
    X = data.X[:, columns]
    if sp.issparse(X) and X.shape[0] * X.shape[1] < _MAX_DENSE_ENTRIES:
        X = X.toarray()
    return TrainingRows.read(X, data.labels, data.threads).matrix.divide_columns(lengths).gram()


def _elastic_net(gram: Array, rhs: Array, start: Array, penalty: float) -> Array:
    """Solve the problem on a square root of its Gram matrix, which has few rows."""
    values, vectors = nonzero_eigenpairs(gram, cutoff=1e-12)
    roots = np.sqrt(values)[:, None]
    design, targets = roots * vectors.T, vectors.T @ rhs / roots
    coef = np.asfortranarray(start.T)
    if targets.shape[1] == 1:
        targets, coef = targets[:, 0], coef[0]
    alpha = penalty / _L1_RATIO / len(design)  # Scikit-learn takes the mean over the rows.
    # The ranking is settled long before the last digits are.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        _, coefs, _ = enet_path(
            design, targets, l1_ratio=_L1_RATIO, alphas=[alpha], coef_init=coef, tol=1e-6
        )
    return coefs[..., 0].T.reshape(start.shape)


def _distinct(W: Array, correlations: Array) -> Array:
    """The places of the nonzero rows of W, largest first, without repeats of an earlier column.

    The elastic net splits a weight among the copies of a column. Nearly equal columns whose weights
    oppose each other are no copies: what matters is their difference, as over a baseline.
    """
    sizes = np.linalg.norm(W, axis=1)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    repeats = (correlations**2 > _DUPLICATE_R2) & (correlations * (W @ W.T) > 0)
    distinct: list[int] = []
    for place in ranked.tolist():
        if not repeats[place, distinct].any():
            distinct.append(place)
    return np.array(distinct, np.intp)


def _rank_all(point: PathPoint) -> Array:
    """The features in use, and then the others by how near they are to entering."""
    others = np.argsort(-point.gradient_norms, kind="stable")
    others = others[~np.isin(others, point.used)]
    is_repeat = point.W[others].any(axis=1)
    return np.concatenate([point.used, others[~is_repeat], others[is_repeat]])
