"""The estimator that uses only a few features."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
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
from srda_kz._discriminant.base import LinearDiscriminant, check_alpha, check_n_components
from srda_kz._lda.lasso import select
from srda_kz._lda.training import TrainingRows, solve_ridge, standardised
from srda_kz._matrices import require_local
from srda_kz._matrices.machine import count_threads
from srda_kz._solvers import Request
from srda_kz._tuning.default_alpha import is_default, warn_of_harm
from srda_kz._tuning.selection import choose_count, narrow, rescaled_for, with_zero_rows


@dataclass(repr=False, eq=False)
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
        calibrates, on five folds that each choose their own features.
    n_components, priors, class_weight, n_jobs
        As in `SRDAKaczmarz`.
    random_state : int, RandomState or Generator, optional
        Deals other folds. By default they are the same at each fit.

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

    n_features_to_select: int | str = "auto"
    _: KW_ONLY
    alpha: float | ArrayLike | str = "auto"
    n_components: int | None = None
    priors: Priors = None
    class_weight: ClassWeight = None
    n_jobs: int | None = None
    random_state: RandomState = None

    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the features and fit them. If that fails, the estimator stays as it was.

        The arguments are those of `SRDAKaczmarz.fit`, but X may not be a Dask array.
        """
        require_local(X, "LassoSRDA", "A memory map works too.")
        request, threads = Request.of(self), count_threads(self.n_jobs)
        with self._fitting():
            X, labels, priors = self._check_training(X, y, sample_weight, groups)
            asked = check_alpha(self.alpha, X.shape[1])
            count, is_auto = self._check_count(len(labels.classes)), isinstance(asked, str)
            alpha = asked if is_auto else labels.from_user(asked)
            data, rows = TrainingRows.read(X, labels, threads), labels.every_row()

            if count is None or is_auto:
                rows = self._hold_out(X, labels, groups)
                least = count or self.n_components or 1
                most = count or max(int(data.varying_columns.sum()), least)
                seed = draw_seed(0 if self.random_state is None else self.random_state)
                count, held_out = choose_count(data, rows, least, most, alpha, seed)
            (chosen,) = select(data, [count])
            narrowed, penalty = narrow(data, rows, alpha, chosen)
            regression, solution = solve_ridge(narrowed, penalty, request)
            self._adopt(labels, regression, solution, priors)
            if is_auto:
                self._calibrate(regression, held_out and rescaled_for(regression, held_out), rows)
            else:
                warn_of_harm(narrowed, regression, solution, is_default(asked))
            self._widen(data, chosen)
            self.alpha_ = labels.to_user(_for_all(data, chosen, penalty)) if is_auto else asked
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

    def _widen(self, data: TrainingRows, chosen: Array) -> None:
        """Restate the model of the chosen features as one of all."""
        self.support_ = np.isin(np.arange(self.n_features_in_), chosen)
        self.coef_ = with_zero_rows(self.coef_.T, chosen, self.n_features_in_).T
        self.scalings_ = with_zero_rows(self.scalings_, chosen, self.n_features_in_)
        self.xbar_ = data.statistics.mean
        self.means_ = self.xbar_ + data.statistics.offsets

    def _migrate(self, version: int) -> None:
        # Format 2 held the penalties of the chosen features alone.
        if version < 3 and np.ndim(vars(self).get("alpha_", 0)):
            alphas = np.full(self.n_features_in_, np.max(self.alpha_))
            alphas[self.support_] = self.alpha_
            self.alpha_ = alphas


def _for_all(data: TrainingRows, chosen: Array, penalty: float | Array) -> float | Array:
    """Penalties on standardised columns are one multiple of the variances. Give that to all."""
    if not isinstance(penalty, np.ndarray):
        return penalty
    variances = standardised(data) ** 2
    alphas = variances * penalty.max() / variances[chosen].max()
    alphas[chosen] = penalty
    return alphas
