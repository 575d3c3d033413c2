"""The estimator that uses only a few features."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._arguments import check_choice, check_count, draw_seed
from srda_kz._discriminant.base import LinearDiscriminant, check_n_components
from srda_kz._machine.threads import count_threads
from srda_kz._matrices import is_dask
from srda_kz._solvers import Request
from srda_kz._spectral.labels import encode
from srda_kz._spectral.model import Regression
from srda_kz._spectral.penalty import check_alpha, regress
from srda_kz._spectral.sample import Sample, merge_copies
from srda_kz._spectral.selection import choose_count, select
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data


class LassoSRDA(LinearDiscriminant):
    """Discriminant analysis on a few features, the same for all directions.

    A group lasso on the standardised columns chooses them, and `SRDAKaczmarz` is fitted to those
    alone. Use it to look for marker genes or wavelengths.

    Parameters
    ----------
    n_features_to_select : int or "auto", default="auto"
        ``"auto"`` takes the fewest, up to 100, that do about as well as any in five folds.
    alpha : "auto", float or array-like of shape (n_features,), default="auto"
        The penalty of the fit to the chosen features, as in `SRDAKaczmarz`.
    n_components, priors, class_weight, n_jobs
        As in `SRDAKaczmarz`.
    random_state : int, RandomState or Generator, optional
        Fixes the folds.

    Attributes
    ----------
    support_ : ndarray of shape (n_features,)
        True for the chosen features. `coef_` and `scalings_` are zero for all others.
    alpha_ : float, or ndarray with an entry for each chosen feature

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

    def __init__(
        self,
        n_features_to_select: int | str = "auto",
        *,
        alpha: float | ArrayLike | str = "auto",
        n_components: int | None = None,
        priors: ArrayLike | None = None,
        class_weight: dict[Any, float] | str | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.alpha = alpha
        self.n_components = n_components
        self.priors = priors
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the features and fit them. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or memory map of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        """
        if is_dask(X):
            raise ValueError("LassoSRDA takes rows in memory or in a memory map, not on Dask.")
        request, threads = Request.of(self), count_threads(self.n_jobs)
        with self._fitting():
            X, labels, priors = self._check_training(X, y, sample_weight)
            alpha, data = check_alpha(self.alpha, X.shape[1]), TrainingSet.read(X, labels, threads)
            # A row must not be held out while its copy is trained on.
            rows = merge_copies(Sample(labels.codes, X, labels.codes, data.unit * data.weights))
            if rows.X is not X:
                data = TrainingSet.read(
                    rows.X, encode(data.classes[rows.codes], rows.weights), threads
                )

            def refit(rows: TrainingSet, chosen: Array) -> Regression:
                assert rows.labels is not None
                own = alpha[chosen] if isinstance(alpha, np.ndarray) else alpha
                return regress(
                    TrainingSet.read(rows.X[:, chosen], rows.labels, threads), own, request
                )

            count = self._check_count(len(data.classes))
            if count is None:
                least, seed = self.n_components or 1, draw_seed(self.random_state)
                count = choose_count(data, least, refit, seed)
            (chosen,) = select(data, [count])
            self._adopt(refit(data, chosen), priors)
            self._widen(data, chosen)
        return self

    def _check_count(self, n_classes: int) -> int | None:
        name, value = "n_features_to_select", self.n_features_to_select
        if isinstance(value, str):
            check_choice(name, value, ["auto"])
            return None
        if check_count(name, value) > self.n_features_in_:
            raise ValueError(f"{name}={value}, but X has only {self.n_features_in_} feature(s).")
        check_n_components(self.n_components, n_classes, value)
        return value

    def _widen(self, data: TrainingSet, chosen: Array) -> None:
        """Restate the model of the chosen features as one of all."""
        self.support_ = np.isin(np.arange(self.n_features_in_), chosen)
        coef, scalings = (
            np.zeros((self.n_features_in_, a.shape[1])) for a in (self.coef_.T, self.scalings_)
        )
        coef[chosen], scalings[chosen] = self.coef_.T, self.scalings_
        self.coef_, self.scalings_, self.xbar_ = coef.T, scalings, data.statistics.mean
        self.means_ = self.xbar_ + data.statistics.offsets
