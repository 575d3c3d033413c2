"""The estimator that chooses its own alpha."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._discriminant.base import LinearDiscriminant, affine, warn_if_swamped
from srda_kz._discriminant.classifier import SRDAKaczmarz
from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import blas_for, count_threads
from srda_kz._solvers import Request
from srda_kz._spectral.calibration import Embedding, HeldOut, calibrate
from srda_kz._spectral.folds import Folds
from srda_kz._spectral.labels import check_labels, check_priors, check_weights, encode
from srda_kz._spectral.model import Regression
from srda_kz._spectral.search import (
    check_alphas,
    default_alphas,
    make_scorer,
    make_splits,
    tabulate,
)
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data


class SRDAKaczmarzCV(LinearDiscriminant):
    """`SRDAKaczmarz` with `alpha` chosen by cross-validation, and calibrated probabilities.

    Folds and alphas share their work. Wherever the smaller Gram matrix of the data fits in memory
    and the solver is `block`, all alphas of a fold come from one direct factorisation of it.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,), optional
        The candidates; the first of the best is chosen. The default is a geometric grid scaled to
        the scatter of the columns, so the unit of the features does not matter.
    cv : int, splitter or iterable of index pairs, default=5
        An integer gives stratified folds, no more of them than the largest class has rows, that
        keep `groups` together if any are passed.
    scoring : str or callable, optional
        As in `sklearn.model_selection.GridSearchCV`; by default accuracy. It scores the Gaussian
        rule of each fold, with the sample weights.
    calibrate : bool, default=True
        Decide by a multinomial logistic regression, fitted on the embeddings of held-out rows, in
        place of the Gaussian rule. The model stays linear, and `transform` is the same.
    n_components, priors, class_weight
        As in `SRDAKaczmarz`.
    solver, sample_ratio, stop, tol, window, max_iter, n_jobs, random_state, verbose
        As in `SRDAKaczmarz`, but the progress bar counts folds and alphas.

    Attributes
    ----------
    alpha_ : float
    best_score_ : float
        The mean score of `alpha_`.
    cv_results_ : dict
        With the keys of `GridSearchCV`: ``params``, ``param_alpha``, ``split<i>_test_score``,
        ``mean_test_score``, ``std_test_score`` and ``rank_test_score``.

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
        cv: Any = 5,
        scoring: str | Callable[..., float] | None = None,
        calibrate: bool = True,
        n_components: int | None = None,
        priors: ArrayLike | None = None,
        class_weight: dict[Any, float] | str | None = None,
        solver: str = "auto",
        sample_ratio: float | None = None,
        stop: str = "residual",
        tol: float | None = None,
        window: int = 400,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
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
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        groups : array-like of shape (n_samples,), optional
            Passed to the splitter.
        """
        request = replace(Request.of(self), verbose=False)
        if not isinstance(self.calibrate, bool | np.bool_):
            raise ValueError(f"calibrate must be True or False; got {self.calibrate!r}.")
        threads = count_threads(self.n_jobs)
        with self._all_or_nothing(), ExitStack() as limits:
            X = request.arrange(self._check_rows(X, reset=True))
            limits.enter_context(blas_for(X.shape, threads))
            y = check_labels(y, X.shape[0])
            weights = check_weights(sample_weight, len(y))
            labels = encode(y, weights, self.class_weight)
            priors = self._check_classes(labels.named, labels.classes)
            data = TrainingSet(X, labels, threads)
            alphas = default_alphas(data) if self.alphas is None else check_alphas(self.alphas)
            descending, places = np.unique(-alphas, return_inverse=True)
            splits = make_splits(self.cv, X, y, groups)
            folds = Folds(data, X, y, weights, self.class_weight, splits, -descending, request)

            scores, embeddings = self._search(folds, priors)
            self.cv_results_ = tabulate(alphas, scores[:, places])
            best = self.cv_results_["rank_test_score"].argmin()
            self.alpha_ = float(alphas[best])
            self.best_score_ = float(self.cv_results_["mean_test_score"][best])

            warn_if_swamped(self.alpha_, data.column_scatter.sum())
            final = folds.refit(self.alpha_)
            final.solution.warn()
            self.__dict__.update(final.attributes(priors, self.n_components))
            if self.calibrate:
                chosen = {fold: path[places[best]] for fold, path in embeddings.items()}
                rows = _held_out(folds, chosen, final)
                if len(np.unique(rows.codes)) > 1:
                    self.coef_, self.intercept_ = calibrate(final, rows, self.priors_)
                else:
                    message = "Not calibrated: fewer than two classes have held-out rows."
                    warnings.warn(message, UserWarning, stacklevel=2)
        return self

    def _search(
        self, folds: Folds, priors: Array | None
    ) -> tuple[Array, dict[int, list[Embedding]]]:
        """The score of each fold at each alpha and, to calibrate with, its embedding."""
        from tqdm.auto import tqdm

        classes, table = folds.data.labels.classes, folds.data.responses.table
        scores = np.full((len(folds.splits), len(folds.alphas)), np.nan)
        if self.calibrate:
            require_memory(
                8 * len(classes) * (scores.size * folds.X.shape[1] + 8 * len(folds.y)),
                f"Calibrating {len(classes)} classes over {scores.size} fits",
                "Set calibrate=False, or use fewer alphas or folds.",
            )
        scorer = make_scorer(self, self.scoring, weighted=folds.sample_weight is not None)
        embeddings: dict[int, list[Embedding]] = {}
        with tqdm(total=scores.size, desc="folds × alphas", disable=not self.verbose) as bar:
            for i, (_, test) in enumerate(folds.splits):
                X, y = folds.X[test], folds.y[test]
                weights = None if folds.sample_weight is None else folds.sample_weight[test]
                for j, fold in enumerate(folds.path(i)):
                    fold.solution.warn(f"At alpha={folds.alphas[j]:g}: ", stacklevel=4)
                    model = SRDAKaczmarz(folds.alphas[j])
                    fold_priors = check_priors(priors, classes, fold.classes)
                    model.__dict__.update(fold.attributes(fold_priors, self.n_components))
                    model.n_features_in_ = X.shape[1]
                    scores[i, j] = scorer(model, X, y, weights)
                    if self.calibrate:
                        embeddings.setdefault(i, []).append(Embedding.of(fold, classes, table))
                    bar.update()
        return scores, embeddings


def _held_out(folds: Folds, embeddings: dict[int, Embedding], final: Regression) -> HeldOut:
    """Embed each fold's test rows in the responses of `final`, if the fold saw their class."""
    labels, table = folds.data.labels, folds.data.responses.table
    weights = np.ones(len(folds.y)) if labels.weights is None else labels.weights
    # The two tables span the same space, but may differ in basis and in the unit of weight.
    change = (table * folds.data.statistics.counts[:, None]).T @ final.responses.table
    parts = []
    for turn, (fold, own) in enumerate(embeddings.items()):
        test = folds.splits[fold][1]
        test = test[np.isin(folds.y[test], own.classes) & (weights[test] > 0)]
        embedded = affine(folds.X[test], own.weights, -own.mean @ own.weights) @ change
        halves = (np.full(len(test), turn) if len(embeddings) > 1 else np.arange(len(test))) % 2
        parts.append((embedded, labels.codes[test], weights[test], halves == 1))
    return HeldOut(*map(np.concatenate, zip(*parts, strict=True)))
