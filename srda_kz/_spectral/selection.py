"""Choosing a few features for all directions at once, by a group lasso on the rows of W."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

from srda_kz._matrices import centre, squares
from srda_kz._matrices.affine import affine
from srda_kz._spectral.calibration import Embedding, rein_in
from srda_kz._spectral.labels import encode
from srda_kz._spectral.model import Regression
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array

_L1_RATIO = 0.9  # A little ridge lets correlated features enter together, and more than m of them.
_PENALTIES = np.geomspace(1, 1e-3, 61)[1:]  # Over the least at which no feature is used.
_COUNTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100)
_FOLDS = 5


def select(data: TrainingSet, counts: list[int]) -> Iterator[Array]:
    """For each of some ascending counts, the numbers of that many features.

    They are those of most weight at the first penalty that lets so many in.
    """
    counts, merit = list(counts), np.zeros(data.matrix.shape[1])
    for merit, n_used in _path(data):
        while counts and n_used >= counts[0]:
            yield _best(merit, counts.pop(0))
        if not counts:
            return
    yield from (_best(merit, count) for count in counts)


def choose_count(
    data: TrainingSet, least: int, refit: Callable[[TrainingSet, Array], Regression], seed: int
) -> int:
    """The fewest features whose held-out error is within half a standard error of the best.

    Each fold selects for itself. Features chosen on all rows would flatter every fold.
    """
    assert data.labels is not None
    n_varying = max(int(np.count_nonzero(data.matrix.column_squares)), least)
    counts = sorted({int(np.clip(count, least, n_varying)) for count in _COUNTS})
    codes, table, weights = data.labels.codes, data.responses.table, data.weights
    folds = _deal_folds(data, seed)
    errors: list[list[float]] = []
    for fold in range(_FOLDS):
        train, test = (np.flatnonzero((weights > 0) & ((folds == fold) == held)) for held in (0, 1))
        if not test.size or len(np.unique(codes[train])) < 2:
            continue
        labels = encode(data.classes[codes[train]], data.unit * weights[train])
        rest, X = TrainingSet.read(data.X[train], labels, data.threads), data.X[test]
        errors.append([])
        for chosen in select(rest, counts):
            own = Embedding.of(refit(rest, chosen), data.classes, table)
            embedded = affine(X[:, chosen], own.weights, -own.mean @ own.weights)
            misfit = rein_in(embedded, table) - table[codes[test]]
            errors[-1].append(np.average(squares(misfit.T), weights=weights[test]))
    if not errors:
        return counts[0]
    mean = np.mean(errors, axis=0)
    noise = np.std(errors, axis=0)[mean.argmin()] / np.sqrt(len(errors))
    return counts[np.argmax(mean <= mean.min() + noise / 2)]


def _path(data: TrainingSet) -> Iterator[tuple[Array, int]]:
    """Each feature's merit at falling penalties, and how many features are in use.

    Only a working set of standardised columns goes to the solver. It grows by the features that
    violate the conditions of optimality, which one product with the whole matrix shows.
    """
    scatter = data.matrix.column_squares
    lengths = np.sqrt(np.where(scatter > 0, scatter, 1))
    A, rhs = data.matrix.divide_columns(lengths), data.responses.rhs / lengths[:, None]
    W, pulls = np.zeros_like(rhs), np.sqrt(squares(rhs.T))
    greatest, working = pulls.max(), np.empty(0, np.intp)
    for penalty in greatest * _PENALTIES if greatest else ():
        while True:
            wanted = np.setdiff1d(np.flatnonzero(pulls > 1.001 * penalty), working)
            wanted = wanted[_best(pulls[wanted], max(len(working), 20))]
            working = np.union1d(working, wanted)
            W[working] = _solve(data, working, lengths, rhs, W, penalty)
            pulls = np.sqrt(squares((rhs - A.gram_times(W)).T))
            if np.delete(pulls, working).max(initial=0) <= 1.001 * penalty:
                break
        sizes = np.sqrt(squares(W.T))
        # Unused features rank below all used ones, by how near they are to entering.
        yield np.where(sizes > 0, sizes, pulls - 2 * greatest), int(np.count_nonzero(sizes))


def _solve(
    data: TrainingSet, working: Array, lengths: Array, rhs: Array, W: Array, penalty: float
) -> Array:
    """The elastic net on the working set, posed on a root of its Gram matrix, which is short."""
    assert data.labels is not None
    X = data.X[:, working]
    X = X.toarray() if sp.issparse(X) and X.shape[0] * X.shape[1] < 2**22 else X
    columns = centre(X, data.weights, data.labels.codes, len(data.classes), data.threads).matrix
    values, vectors = np.linalg.eigh(columns.divide_columns(lengths[working]).gram())
    kept = values > 1e-12 * values[-1]
    roots, axes = np.sqrt(values[kept])[:, None], vectors[:, kept].T
    targets, start = axes @ rhs[working] / roots, np.asfortranarray(W[working].T)
    if targets.shape[1] == 1:
        targets, start = targets[:, 0], start[0]
    # The ranking is settled long before the last digits are.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        alphas = [penalty / _L1_RATIO / len(roots)]
        path = enet_path(
            roots * axes, targets, l1_ratio=_L1_RATIO, alphas=alphas, coef_init=start, tol=1e-6
        )
    return path[1][..., 0].T.reshape(len(working), -1)


def _best(merit: Array, count: int) -> Array:
    return np.sort(np.argsort(-merit, kind="stable")[:count])


def _deal_folds(data: TrainingSet, seed: int) -> Array:
    """Stratified folds that do not depend on the order of the rows."""
    assert data.labels is not None
    codes, present = data.labels.codes, data.weights > 0
    blend = np.random.default_rng(seed).normal(size=(data.matrix.shape[1], 1))
    order = np.lexsort([affine(data.X, blend, np.zeros(1))[:, 0], codes])
    folds = np.zeros(len(codes))
    folds[order[present[order]]] = np.arange(present.sum()) % _FOLDS
    return folds
