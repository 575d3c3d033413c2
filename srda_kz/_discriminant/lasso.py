"""The estimator that uses only a few features."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import (
    Array,
    ClassWeight,
    Data,
    Priors,
    RandomState,
    check_choice,
    check_count,
    draw_seed,
)
from srda_kz._discriminant.base import LinearDiscriminant, check_n_components
from srda_kz._matrices import require_local
from srda_kz._matrices.machine import count_threads
from srda_kz._solvers import Request
from srda_kz._spectral.data.replicates import merge_copies, warn_of_near_copies
from srda_kz._spectral.data.training import TrainingRows
from srda_kz._spectral.model import Regression
from srda_kz._spectral.penalty.regress import Alpha, check_alpha, regress, regress_auto
from srda_kz._spectral.selection.count import choose_count
from srda_kz._spectral.selection.path import select


class LassoSRDA(LinearDiscriminant):
    """Discriminant analysis on a few features, the same for all directions.

    A group lasso on the standardised columns chooses them, and `SRDAKaczmarz` is fitted to those
    alone. Use it to look for marker genes or wavelengths.

    Parameters
    ----------
    n_features_to_select : int or "auto", default="auto"
        ``"auto"`` takes the fewest, up to 1000, that do as well as any in five folds.
    alpha : "auto", float or array-like of shape (n_features,), default="auto"
        The penalty of the fit to the chosen features, as in `SRDAKaczmarz`. ``"auto"`` also
        calibrates, but on rows that helped to choose the features: on wide data, expect the
        probabilities to be too sure.
    n_components, priors, class_weight, n_jobs
        As in `SRDAKaczmarz`.
    random_state : int, RandomState or Generator, optional
        Fixes the folds.

    Attributes
    ----------
    support_ : ndarray of shape (n_features,)
        True for the chosen features. `coef_` and `scalings_` are zero for all others.
    alpha_ : float or ndarray of shape (n_features,)
        The penalty. Only the entries of the chosen features were used.

    Notes
    -----
    The other attributes are those of `SRDAKaczmarz`.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from srda_kz import LassoSRDA
    >>> X, y = load_wine(return_X_y=True)
    >>> model = LassoSRDA(5).fit(X, y)
    >>> int(model.support_.sum()), model.score(X, y) > 0.95
    (5, True)
    """

    # With metadata routing on, `groups` that are meant for a splitter must not raise an error.
    __metadata_request__fit: ClassVar = {"groups": False}
    alpha_: float | Array

    def __init__(
        self,
        n_features_to_select: int | str = "auto",
        *,
        alpha: float | ArrayLike | str = "auto",
        n_components: int | None = None,
        priors: Priors = None,
        class_weight: ClassWeight = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.alpha = alpha
        self.n_components = n_components
        self.priors = priors
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the features and fit them. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or memory map of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts a row twice.
        groups : array-like of shape (n_samples,), optional
            The specimen or subject of each row. The rows of a group are held out together.

        Returns
        -------
        self
        """
        require_local(X, "LassoSRDA", "A memory map works too.")
        request, threads = Request.of(self), count_threads(self.n_jobs)
        with self._fitting():
            X, labels, priors = self._check_training(X, y, sample_weight, groups)
            alpha, count = (
                check_alpha(self.alpha, X.shape[1]),
                self._check_count(len(labels.classes)),
            )
            # Replicates show in all columns. In the few chosen ones, rows may be alike by chance.
            labels = merge_copies(X, labels)
            data = TrainingRows.read(X, replace(labels, knows_groups=True), threads)
            if count is None or isinstance(alpha, str):
                warn_of_near_copies(X, labels)

            if count is None:
                refit = partial(_regress_fold, alpha=alpha, request=request)
                seed = draw_seed(self.random_state)
                count = choose_count(data, self.n_components or 1, refit, seed)
            (chosen,) = select(data, [count])
            calibrate = isinstance(alpha, str)
            regression, held_out = regress(*_narrow(data, alpha, chosen), request, calibrate)
            self._adopt(regression, priors)
            self._calibrate(regression, held_out, was_asked=False)
            self._widen(data, chosen, alpha)
        return self

    def get_support(self, indices: bool = False) -> Array:
        """The chosen features, as scikit-learn's selectors give them.

        Parameters
        ----------
        indices : bool, default=False
            Whether to give their numbers in place of a mask.

        Returns
        -------
        ndarray of shape (n_features,) and type bool, or of shape (n_chosen,) and type int
        """
        check_is_fitted(self)
        return np.flatnonzero(self.support_) if indices else self.support_.copy()

    def _check_count(self, n_classes: int) -> int | None:
        name, value = "n_features_to_select", self.n_features_to_select
        if isinstance(value, str):
            check_choice(name, value, ["auto"])
            return None
        if check_count(name, value) > self.n_features_in_:
            raise ValueError(f"{name}={value}, but X has only {self.n_features_in_} feature(s).")
        check_n_components(self.n_components, n_classes, value)
        return value

    def _widen(self, data: TrainingRows, chosen: Array, asked: Alpha) -> None:
        """Restate the model of the chosen features as one of all."""
        self.support_ = np.isin(np.arange(self.n_features_in_), chosen)
        self.coef_ = _with_zero_rows(self.coef_.T, self.support_).T
        self.scalings_ = _with_zero_rows(self.scalings_, self.support_)
        self.xbar_ = data.statistics.mean
        self.means_ = self.xbar_ + data.statistics.offsets
        if isinstance(asked, np.ndarray):
            self.alpha_ = asked
        elif np.ndim(self.alpha_):
            # "auto" made each penalty the same multiple of its column's scatter. So are the others.
            scatter = data.column_scatter
            alphas = scatter * np.max(self.alpha_) / scatter[chosen].max()
            alphas[chosen] = self.alpha_
            self.alpha_ = alphas

    def _migrate_from_2(self) -> None:
        # Format 2 held the penalties of the chosen features alone.
        if np.ndim(vars(self).get("alpha_", 0)):
            alphas = np.full(self.n_features_in_, np.max(self.alpha_))
            alphas[self.support_] = self.alpha_
            self.alpha_ = alphas


def _narrow(data: TrainingRows, alpha: Alpha, chosen: Array) -> tuple[TrainingRows, Alpha]:
    """The training set and the penalty of the chosen features."""
    rows = TrainingRows.read(data.X[:, chosen], data.labels, data.threads)
    return rows, alpha[chosen] if isinstance(alpha, np.ndarray) else alpha


def _regress_fold(data: TrainingRows, chosen: Array, alpha: Alpha, request: Request) -> Regression:
    """Without warnings about alpha, which the final fit gives."""
    data, alpha = _narrow(data, alpha, chosen)
    if isinstance(alpha, str):
        return regress_auto(data, request, calibrate=False)[0]
    return data.regress(alpha, request)


def _with_zero_rows(rows: Array, support: Array) -> Array:
    widened = np.zeros((len(support), rows.shape[1]))
    widened[support] = rows
    return widened
