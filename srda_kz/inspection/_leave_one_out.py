"""Exact leave-one-out posteriors."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator

from srda_kz._common import Array, ClassWeight, Data
from srda_kz._discriminant import SRDAKaczmarz
from srda_kz._lda.labels import check_groups, class_factors
from srda_kz._matrices import centre
from srda_kz._matrices.machine import LIMITS, count_threads, limit_blas
from srda_kz._tuning.holding_out import members_by_size
from srda_kz.inspection._input import check_input, hat_at, penalty_of, refuse_selection
from srda_kz.inspection._left_out_rule import LeftOutRule


def leave_one_out(
    model: BaseEstimator, X: Data, y: ArrayLike, *, groups: ArrayLike | None = None
) -> Array:
    """Each row's posteriors under ``SRDAKaczmarz(model.alpha_)`` fitted to all other rows.

    They come from one decomposition, not from a fit for each row. The model's `priors` and
    `class_weight` apply; default priors are those of the other rows. Calibration does not. With
    `shrinkage`, so does its factor on the covariance; for "auto", the mean over the classes.

    A row whose class has no other group is unknown to its model, and has probability 0 of being
    right. Without a penalty, a group that alone spans a direction does need a fit of its own, and
    on wide data every group is such.

    Parameters
    ----------
    model : fitted SRDAKaczmarz, SRDAKaczmarzCV or IncrementalSRDA
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    groups : array-like of shape (n_samples,), optional
        The specimen or subject of each row. Each group is then left out as a whole.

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
    if len(codes) < 3:
        raise ValueError("leave_one_out needs at least three rows.")
    numbers = np.arange(len(codes)) if groups is None else check_groups(groups, len(codes))
    if not numbers.any():
        raise ValueError("leave_one_out needs at least two groups.")
    n_classes, threads = len(model.classes_), count_threads(getattr(model, "n_jobs", None))
    priors = None if model.priors is None else model.priors_
    alpha, covariance_factor = penalty_of(model)

    posteriors = np.empty((len(codes), n_classes))
    for class_weights, members in _by_class_weights(model, codes, numbers):
        weights = class_weights[codes]
        with limit_blas(1):
            unequal = None if np.all(weights == 1) else weights
            A = centre(X, unequal, codes, n_classes, threads).matrix
            hat = hat_at(A, weights, alpha, n_classes)
            rule = LeftOutRule(hat, codes[None], class_weights)
            doubtful: list[Array] = []
            for rows in members:
                if rows.shape[1] > LIMITS.group_rows:
                    doubtful.extend(rows)
                    continue
                blocks = hat.blocks(rows)[0]
                is_reliable = rule.is_reliable(rows, blocks)[0]
                own, blocks = rows[is_reliable], blocks[is_reliable]
                scores = rule.scores(own, blocks, priors, covariance_factor)[0]
                posteriors[own] = softmax(scores, axis=-1)
                doubtful.extend(rows[~is_reliable])
        for group in doubtful:
            posteriors[group] = _refit(
                X, codes, group, alpha, covariance_factor, class_weights, priors
            )
    return posteriors


def _by_class_weights(
    model: BaseEstimator, codes: Array, groups: Array
) -> Iterator[tuple[Array, list[Array]]]:
    """Each set of class weights that a refit would use, and the groups whose refits those are."""
    class_weight, sizes = getattr(model, "class_weight", None) or {}, np.bincount(codes)
    if class_weight != "balanced":
        yield _class_weights(class_weight, model.classes_, sizes), members_by_size(groups)
        return
    # Balanced weights depend on how many rows each class loses with the group.
    for rows in members_by_size(groups):
        losses, kinds = np.unique(np.sort(codes[rows], axis=1), axis=0, return_inverse=True)
        for kind, lost in enumerate(losses):
            sizes_left = sizes - np.bincount(lost, minlength=len(sizes))
            weights = _class_weights(class_weight, model.classes_, sizes_left)
            yield weights, [rows[kinds.ravel() == kind]]


def _class_weights(class_weight: ClassWeight, classes: Array, sizes: Array) -> Array:
    if isinstance(class_weight, str):  # "balanced". A class with no row left may have any weight.
        return np.where(sizes > 0, class_factors(class_weight, classes, sizes), 1)
    return np.array([(class_weight or {}).get(label, 1.0) for label in classes.tolist()], float)


def _refit(
    X: Data,
    codes: Array,
    rows: Array,
    alpha: float | Array,
    covariance_factor: float,
    class_weights: Array,
    priors: Array | None,
) -> Array:
    """The posteriors of `rows`, from a fit to all others."""
    rest = np.setdiff1d(np.arange(len(codes)), rows)
    known, posteriors = np.unique(codes[rest]), np.zeros((len(rows), len(class_weights)))
    if len(known) == 1:
        posteriors[:, known] = 1
        return posteriors
    # As an array, even an alpha of 1 is not examined for harm again.
    model = SRDAKaczmarz(np.broadcast_to(alpha, X.shape[1]), solver="block", sample_ratio=1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The model's fit warned.
        model.fit(X[rest], codes[rest], class_weights[codes[rest]])
    log_likelihoods = model.predict_log_proba(X[rows]) - np.log(model.priors_)
    with np.errstate(divide="ignore"):
        log_priors = np.log(model.priors_ if priors is None else priors[known])
    posteriors[:, known] = softmax(log_likelihoods / covariance_factor + log_priors, axis=1)
    return posteriors
