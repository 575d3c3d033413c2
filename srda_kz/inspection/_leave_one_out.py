"""Exact leave-one-out posteriors."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from srda_kz._discriminant import SRDAKaczmarz
from srda_kz._machine.threads import count_threads, limit_blas
from srda_kz._matrices import centre
from srda_kz._spectral.labels import class_factors
from srda_kz._typing import Array, Data
from srda_kz.inspection._hat import Misfit, left_out_scores
from srda_kz.inspection._input import check_input, penalty_of, refuse_selection


def leave_one_out(model: Any, X: Data, y: ArrayLike) -> Array:
    """Each row's posteriors under ``SRDAKaczmarz(model.alpha_)`` fitted to all other rows.

    They come from one decomposition, not from a fit for each row. The model's `priors` and
    `class_weight` apply; default priors are those of the other rows. Calibration does not. With
    `shrinkage`, so does its factor on the covariance; for "auto", the mean over the classes.

    A row that is alone in its class is unknown to its model, and has probability 0 of being right.
    Without a penalty, a row that alone spans a direction does need a fit of its own, and on wide
    data every row is such.

    Parameters
    ----------
    model : fitted SRDAKaczmarz, SRDAKaczmarzCV or IncrementalSRDA
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)

    Returns
    -------
    ndarray of shape (n_samples, n_classes)
        The columns are in the order of ``model.classes_``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.inspection import leave_one_out
    >>> X, y = load_iris(return_X_y=True)
    >>> posteriors = leave_one_out(SRDAKaczmarz(0).fit(X, y), X, y)
    >>> (posteriors.argmax(axis=1) != y).nonzero()[0]
    array([ 70,  83, 133])
    """
    X, codes = check_input("leave_one_out", model, X, y)
    refuse_selection("leave_one_out", model, "cross_val_predict")
    sizes, threads = np.bincount(codes), count_threads(getattr(model, "n_jobs", None))
    if len(codes) < 3:
        raise ValueError("leave_one_out needs at least three rows.")
    priors = None if model.priors is None else model.priors_
    class_weight = getattr(model, "class_weight", None) or {}
    (alpha, spread), posteriors = penalty_of(model), np.empty((len(codes), len(sizes)))
    # Balanced weights depend on the class that loses a row, so then each class needs its turn.
    for turn in np.eye(len(sizes), dtype=int) if class_weight == "balanced" else [0 * sizes]:
        factors = _class_weights(class_weight, model.classes_, sizes - turn)
        rows = turn[codes] == turn.max()
        with limit_blas(1):
            weights = factors[codes]
            A = centre(X, weights if class_weight else None, codes, len(sizes), threads).matrix
            N = Misfit.of(A, alpha, weights, len(sizes), threads)
            scores = left_out_scores(N, codes, factors, priors, spread)
        posteriors[rows] = softmax(scores.values[rows], axis=1)
        for row in np.flatnonzero(rows & ~scores.reliable).tolist():
            posteriors[row] = _refit(X, codes, row, alpha, factors, priors)
    return posteriors


def _class_weights(class_weight: Any, classes: Array, sizes: Array) -> Array:
    if class_weight == "balanced":  # A class with no row left may have any weight.
        return np.where(sizes > 0, class_factors(class_weight, classes, sizes), 1)
    return np.array([class_weight.get(label, 1.0) for label in classes.tolist()], float)


def _refit(X: Data, codes: Array, row: int, alpha: Any, factors: Array, priors: Any) -> Array:
    rest, posteriors = np.arange(len(codes)) != row, np.zeros(len(factors))
    known = np.unique(codes[rest])
    if len(known) == 1:
        return np.eye(len(factors))[known[0]]
    model = SRDAKaczmarz(alpha, solver="block", sample_ratio=1)
    model.set_params(priors=None if priors is None else priors[known])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The model's fit warned.
        model.fit(X[rest], codes[rest], factors[codes[rest]])
    posteriors[known] = model.predict_proba(X[[row]])[0]
    return posteriors
