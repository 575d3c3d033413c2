"""The estimator that chooses its own alpha."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._common import Array, ClassWeight, Data, Priors, RandomState, check_flag
from srda_kz._discriminant.base import LinearDiscriminant, warn_not_calibrated
from srda_kz._discriminant.classifier import SRDAKaczmarz
from srda_kz._matrices import is_local
from srda_kz._matrices.machine import blas_for, count_threads, limit_blas
from srda_kz._matrices.storage import gather, has_sparse_blocks, with_known_rows
from srda_kz._solvers import Request
from srda_kz._spectral.calibration.head import calibrate_by_head
from srda_kz._spectral.data.labels import check_labels, check_priors, check_weights, encode
from srda_kz._spectral.data.responses import change_of_responses
from srda_kz._spectral.data.training import TrainingRows
from srda_kz._spectral.model import Regression
from srda_kz._spectral.penalty.regress import is_swamped, warn_of_swamping
from srda_kz._spectral.search.folds import SearchFolds, Splitting, make_splits
from srda_kz._spectral.search.grid import check_alphas, default_alphas, warn_of_unequal_scales
from srda_kz._spectral.search.scoring import Scorer, TestRows
from srda_kz._spectral.search.search import Search


class SRDAKaczmarzCV(LinearDiscriminant):
    """`SRDAKaczmarz` with `alpha` chosen by cross-validation, and calibrated probabilities.

    Folds and alphas share their work. Wherever the smaller Gram matrix of the data fits in memory
    and the solver is `block`, all alphas of a fold come from one direct factorisation of it.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,), optional
        The candidates; the first of the best is chosen. The default is a geometric grid scaled to
        the scatter of the columns, so the unit of the features does not matter. It grows while
        its best value is at an edge, and the held-out squared error breaks its ties.
    cv : int, splitter or iterable of index pairs, default=5
        An integer gives stratified folds, no more of them than the largest class has rows, that
        keep `groups` together if any are passed.
    scoring : str or callable, optional
        As in `sklearn.model_selection.GridSearchCV`; by default accuracy. It scores the Gaussian
        rule of each fold, with the sample weights. A callable gets a data frame if X is one.
    calibrate : bool, default=True
        Decide by a multinomial logistic regression, fitted on the embeddings of held-out rows, in
        place of the Gaussian rule. The model stays linear, and `transform` is the same.
    n_components, priors, class_weight
        As in `SRDAKaczmarz`.
    solver, sample_ratio, scale, stop, tol, window, max_iter, n_jobs, random_state, verbose
        As in `SRDAKaczmarz`, but the progress bar counts folds and alphas.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    best_score_ : float
        The mean score of `alpha_`.
    cv_results_ : dict
        With the keys of `GridSearchCV`: ``params``, ``param_alpha``, ``split<i>_test_score``,
        ``mean_test_score``, ``std_test_score`` and ``rank_test_score``.

    Notes
    -----
    The other attributes are those of `SRDAKaczmarz`, fitted to all rows at `alpha_`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarzCV
    >>> X, y = load_iris(return_X_y=True)
    >>> SRDAKaczmarzCV([0.1, 100.0]).fit(X, y).alpha_
    0.1
    """

    # With metadata routing on, take `groups` without being asked, as group splitters do.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        alphas: ArrayLike | None = None,
        *,
        cv: Splitting = 5,
        scoring: str | Callable[..., float] | None = None,
        calibrate: bool = True,
        n_components: int | None = None,
        priors: Priors = None,
        class_weight: ClassWeight = None,
        solver: str = "auto",
        sample_ratio: float | None = None,
        stop: str = "residual",
        tol: float | None = None,
        window: int = 400,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
        scale: float | str = "auto",
    ) -> None:
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.calibrate = calibrate
        self.n_components = n_components
        self.priors = priors
        self.class_weight = class_weight
        self.solver = solver
        self.sample_ratio = sample_ratio
        self.stop = stop
        self.tol = tol
        self.window = window
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.scale = scale

    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha and fit the model. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or dense Dask array of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts a row twice.
        groups : array-like of shape (n_samples,), optional
            The specimen or subject of each row, for the splitter.

        Returns
        -------
        self
        """
        request, threads = replace(Request.of(self), verbose=False), count_threads(self.n_jobs)
        request.require_rows(has_rows=is_local(X))
        if has_sparse_blocks(X):
            raise ValueError('For sparse blocks on Dask, use SRDAKaczmarz(alpha="auto").')
        check_flag("calibrate", self.calibrate)
        frame = X if callable(self.scoring) and hasattr(X, "columns") else None
        with self._fitting():
            # Splitters need the labels at hand, so those leave a cluster. The rows stay there.
            X = request.arrange(with_known_rows(self._check_rows(X, reset=True)))
            y = check_labels(gather(y), X.shape[0])
            rows = TestRows(X, y, check_weights(gather(sample_weight), len(y)), frame)
            labels = encode(y, rows.weights, self.class_weight)
            priors = self._check_classes(labels.named, labels.classes)
            with blas_for(X.shape, threads):
                data = TrainingRows.read(X, labels, threads)
                search = self._search(data, rows, gather(groups), priors, request)
                if is_swamped(data, self.alpha_):
                    warn_of_swamping(data, self.alpha_)
                final = search.folds.refit(self.alpha_)
                self._adopt(final, priors)
                if self.calibrate:
                    self._fit_head(search, final)
        return self

    def _migrate_from_2(self) -> None:
        self.scale = "auto"

    def _search(
        self,
        data: TrainingRows,
        rows: TestRows,
        groups: ArrayLike | None,
        priors: Array | None,
        request: Request,
    ) -> Search:
        """Set `alpha_`, `best_score_` and `cv_results_`."""
        alphas = default_alphas(data, request) if self.alphas is None else check_alphas(self.alphas)
        X, y, weights, _ = rows
        splits = make_splits(self.cv, X, y, groups)
        folds = SearchFolds(data, X, y, weights, self.class_weight, splits, alphas.min(), request)
        scorer = Scorer(self, self.scoring, weighted=weights is not None)
        make_model = partial(self._fold_model, priors, data.classes)
        search = Search(folds, rows, scorer, make_model, bool(self.calibrate), self.verbose)
        if self.alphas is None:
            alphas, best = search.explore(alphas)
            warn_of_unequal_scales(folds.whole())
        else:
            best = search.table(alphas)["rank_test_score"].argmin()
        self.cv_results_ = search.table(alphas)
        self.alpha_ = float(alphas[best])
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        return search

    def _fold_model(self, priors: Array | None, classes: Array, fold: Regression) -> SRDAKaczmarz:
        model = SRDAKaczmarz(fold.alpha)
        own_priors = check_priors(priors, classes, fold.classes)
        model.__dict__.update(fold.attributes(own_priors, self.n_components))
        model.n_features_in_ = self.n_features_in_
        return model

    def _fit_head(self, search: Search, final: Regression) -> None:
        rows, data = search.held_out(self.alpha_), search.folds.data
        if len(np.unique(rows.codes)) < 2:
            warn_not_calibrated()
            return
        # The two tables span the same space, but may differ in basis and in the unit of weight.
        change = change_of_responses(
            data.responses.table, data.statistics.counts, final.responses.table
        )
        rows = rows._replace(predicted=rows.predicted @ change)
        with limit_blas(1):  # The head's products are too small for threads to pay.
            self.coef_, self.intercept_ = calibrate_by_head(final, rows, self.priors_)
