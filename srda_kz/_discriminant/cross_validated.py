"""The estimator that chooses its own alpha."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Integral
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._common import Array, ClassWeight, Data, Priors, RandomState, check_flag
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._discriminant.classifier import SRDAKaczmarz
from srda_kz._lda.labels import (
    Labels,
    Sample,
    check_groups,
    check_labels,
    check_priors,
    check_weights,
)
from srda_kz._lda.rule import Regression, fitted_attributes, gaussian_rule
from srda_kz._lda.training import Scaling, TrainingRows, solve_ridge, unscaled
from srda_kz._matrices import is_local
from srda_kz._matrices.machine import blas_for, count_threads
from srda_kz._matrices.storage import gather, has_sparse_blocks
from srda_kz._solvers import Request
from srda_kz._tuning.default_alpha import warn_of_swamping
from srda_kz._tuning.holding_out import Fold
from srda_kz._tuning.penalty import Validation
from srda_kz._tuning.scoring import Scorer, verification_on
from srda_kz._tuning.search import (
    ScoreOn,
    Search,
    Splitting,
    check_alphas,
    class_split,
    default_alphas,
    own_split,
    rebalanced,
    split,
    tabulate,
    with_shared_scatter,
    would_mislead,
)


@dataclass(repr=False, eq=False)
class SRDAKaczmarzCV(LinearDiscriminant):
    """`SRDAKaczmarz` with `alpha` chosen by cross-validation, and calibrated probabilities.

    Folds and alphas share their work. Wherever the smaller Gram matrix of the data fits in memory
    and the solver is `block`, all alphas of a fold come from one direct factorisation of it.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,), optional
        The candidates; the first of the best is chosen. The default is a geometric grid, on raw or
        standardised columns as ``alpha="auto"`` would have them, so the unit of the features does
        not matter. It grows while its best value is at an edge, and the held-out loss breaks ties.
    cv : int, splitter or iterable of index pairs, default=5
        An integer gives stratified folds, no more of them than the largest class has rows, that
        keep together any `groups` or, without those, the copies of a row.
    scoring : str or callable, optional
        As in `sklearn.model_selection.GridSearchCV`; by default accuracy. It scores the Gaussian
        rule of each fold, with the sample weights. A callable gets a data frame if X is one.
        ``"verification"`` tunes `transform` for classes that the model never saw. The score is 1
        less the unweighted equal error rate of `inspection.verification`, and an integer `cv`
        gives folds of whole classes, of which there must be six.
    calibrate : bool, default=True
        Fit the probabilities, and so the boundaries, to the predictions for the folds' test rows.
        Otherwise the Gaussian rule decides. The model stays linear, and `transform` is the same.
    n_components, priors, class_weight
        As in `SRDAKaczmarz`.
    solver, sample_ratio, scale, stop, tol, window, max_iter, n_jobs, random_state, verbose
        As in `SRDAKaczmarz`, but the progress bar counts folds and alphas.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_features,)
        The chosen penalty. If the default grid has standardised the columns, it is the best of
        ``param_alpha`` times their variances.
    best_score_ : float
        The mean score of the folds at `alpha_`. With the default grid, they decide by the same rule
        as the model does, which by default is calibrated.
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

    alphas: ArrayLike | None = None
    _: KW_ONLY
    cv: Splitting = 5
    scoring: str | Callable[..., float] | None = None
    calibrate: bool = True
    n_components: int | None = None
    priors: Priors = None
    class_weight: ClassWeight = None
    solver: str = "auto"
    sample_ratio: float | None = None
    stop: str = "residual"
    tol: float | None = None
    window: int = 400
    max_iter: int | None = None
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: bool = False
    scale: float | str = "auto"

    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha and fit the model. If that fails, the estimator stays as it was.

        The arguments are those of `SRDAKaczmarz.fit`. `groups` go to the splitter, and the blocks
        of a Dask array must be dense.
        """
        request, threads = Request.of(self), count_threads(self.n_jobs)
        request.require_rows(has_rows=is_local(X))
        if has_sparse_blocks(X):
            raise ValueError('For sparse blocks on Dask, use SRDAKaczmarz(alpha="auto").')
        check_flag("calibrate", self.calibrate)
        frame = X if callable(self.scoring) and hasattr(X, "columns") else None
        with self._fitting():
            # Splitters need the labels at hand, so those leave a cluster. The rows stay there.
            y, sample_weight, groups = gather(y), gather(sample_weight), gather(groups)
            X, labels, priors = self._check_training(X, y, sample_weight, groups)
            X, y = request.arrange(X), check_labels(y, X.shape[0])
            scoring = None if self._verifies else self.scoring
            scorer = Scorer(self, scoring, X, y, check_weights(sample_weight, len(y)), frame)
            data = TrainingRows.read(X, labels, threads)
            # Folds of the user's own may keep the replicates together already.
            rows = self._hold_out(X, labels, groups, warns=isinstance(self.cv, Integral))
            with blas_for(X.shape, threads):
                scaling, alphas = self._grid(data, rows, request)
                search = Search(
                    with_shared_scatter(data, alphas.min() * np.mean(scaling(data) ** 2), request),
                    scaling,
                    *self._folds(labels, rows, scorer, groups),
                    partial(self._fold_model, labels, priors),
                    request,
                    keeps_predictors=self.calibrate and not self._verifies,
                )
                alpha = self._choose(search, alphas)
                warn_of_swamping(data, search.penalty(alpha))
                quiet = replace(request, verbose=False)
                regression, solution = solve_ridge(search.data, search.penalty(alpha), quiet)
                self._adopt(labels, regression, solution, priors)
            if self.calibrate and self._verifies:  # Folds of classes predict no known class.
                held = Validation(data, rows).held_out(search.penalty(alpha))
                self._calibrate(regression, held, rows)
            elif self.calibrate:
                held_out = search.held_out(alpha).worth_at_most(rows.effective_size)
                rule = self._calibrate(regression, held_out, rows)
                if self.alphas is None:
                    self.best_score_ = float(np.nanmean(search.scores_by(rule, regression, alpha)))
        return self

    @property
    def _verifies(self) -> bool:
        return self.scoring == "verification"

    def _grid(self, data: TrainingRows, rows: Sample, request: Request) -> tuple[Scaling, Array]:
        """The alphas to start with. The default ones are for the columns that "auto" would take."""
        if self.alphas is not None:
            return unscaled, data.labels.from_user(check_alphas(self.alphas))
        with warnings.catch_warnings(action="ignore"):  # They would be about an alpha not used.
            scaling = Validation(data, rows).best_choice().scaling
        return scaling, default_alphas(data, scaling(data), request)

    def _folds(
        self, labels: Labels, rows: Sample, scorer: Scorer, groups: ArrayLike | None
    ) -> tuple[list[Callable[[], Fold]], ScoreOn]:
        """The folds of `GridSearchCV`, or those of `rows` where the former would mislead."""
        is_own = scorer.takes_weights and would_mislead(self.cv, groups, labels, rows)
        numbers = None if groups is None else check_groups(groups, len(scorer.y))
        if self._verifies and isinstance(self.cv, Integral):
            folds = class_split(int(self.cv), numbers, rows)
        elif is_own:
            folds = own_split(self.cv, groups, rows)
        else:
            folds = split(self.cv, scorer.X, scorer.y, groups, labels.every_row())
        if isinstance(self.class_weight, str):
            folds = [partial(rebalanced, make, labels) for make in folds]

        def score_on(test: Sample) -> Callable[[SRDAKaczmarz], float]:
            if self._verifies:
                return verification_on(scorer.X, scorer.y, numbers, test.take(test.weights > 0))
            return scorer.on(test.rows, labels.sample_weights(test) if is_own else None)

        return folds, score_on

    def _fold_model(self, labels: Labels, priors: Array | None, fold: Regression) -> SRDAKaczmarz:
        model = SRDAKaczmarz(labels.to_user(fold.alpha))
        model.classes_ = labels.classes[fold.statistics.counts > 0]
        model.alpha_, model.n_features_in_ = model.alpha, self.n_features_in_
        own_priors = check_priors(priors, labels.classes, model.classes_)
        fold = fold.without_empty_classes()
        rule = gaussian_rule(fold)
        model.__dict__.update(fitted_attributes(fold, rule, own_priors, self.n_components))
        return model

    def _choose(self, search: Search, alphas: Array) -> float:
        """Set `cv_results_`, `alpha_` and `best_score_`, and return the best as `search` has it."""
        if self.alphas is None:
            alphas, best = search.explore(alphas)
            shown = search.data.labels.to_user(alphas)
        else:
            best = tabulate(search.scores(alphas))["rank_test_score"].argmin()
            shown = check_alphas(self.alphas)
        params = [{"alpha": search.penalty(alpha)} for alpha in shown.tolist()]
        scores = tabulate(search.scores(alphas))
        self.cv_results_ = {"params": params, "param_alpha": shown} | scores
        self.alpha_ = params[best]["alpha"]
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        return float(alphas[best])
