"""A search for alpha over folds."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator

from srda_kz._common import Array
from srda_kz._matrices.machine import require_memory
from srda_kz._matrices.storage import for_repeated_reads
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.model import Predictor, Regression
from srda_kz._spectral.search.folds import SearchFolds
from srda_kz._spectral.search.grid import beyond
from srda_kz._spectral.search.scoring import Scorer, TestRows

_MAX_EXTENSIONS = 3  # They reach some six decades beyond the default grid.
_LEVEL = 0.99  # An error that is at least this share of its neighbour's has stopped falling.


@dataclass
class Search:
    """The scores of the alphas tried so far.

    Attributes
    ----------
    make_model : callable
        Turns a fold's regression into an estimator for `scorer`.
    keeps_predictors : bool
        Whether to store each fold's map to the responses, or to solve for it again when needed.
    """

    folds: SearchFolds
    rows: TestRows
    scorer: Scorer
    make_model: Callable[[Regression], BaseEstimator]
    keeps_predictors: bool
    verbose: bool
    _scores: dict[float, Array] = field(default_factory=dict)
    _predictors: dict[float, dict[int, Predictor]] = field(default_factory=dict)

    def table(self, alphas: Array) -> dict[str, Any]:
        """`cv_results_` for these alphas."""
        if untried := [alpha for alpha in alphas.tolist() if alpha not in self._scores]:
            self._try(np.unique(untried)[::-1])
        return tabulate(alphas, np.transpose([self._scores[alpha] for alpha in alphas.tolist()]))

    def explore(self, alphas: Array) -> tuple[Array, int]:
        """Extend an ascending grid while its best is at an edge. Return it, and that best's place.

        Accuracy is often tied, so among the best scores the least held-out squared error wins.
        """
        for _ in range(_MAX_EXTENSIONS):
            best, more = self._best(alphas)
            if not more.size:
                return alphas, best
            alphas = np.union1d(alphas, more)
        best, more = self._best(alphas)
        if more.size:
            warnings.warn(
                f"The best alpha, {alphas[best]:g}, is at the edge of those tried. Pass alphas "
                'that go further, or use SRDAKaczmarz(alpha="auto").',
                UserWarning,
                stacklevel=3,
            )
        return alphas, best

    def held_out(self, alpha: float) -> HeldOut:
        """Each fold's test rows, if it saw their class, with their predicted responses."""
        folds, predictors, parts = self.folds, self._predictors[alpha], []
        weights = np.ones(len(folds.y)) if folds.labels.weights is None else folds.labels.weights
        for turn, (fold, own) in enumerate(predictors.items()):
            test = folds.splits[fold][1]
            test = test[np.isin(folds.y[test], own.classes) & (weights[test] > 0)]
            predicted = np.asarray(own.predict(folds.X[test]))
            # A fold's rows were held out together, so they count as one group.
            groups = np.full(len(test), turn) if len(predictors) > 1 else np.arange(len(test))
            parts.append(HeldOut(predicted, folds.labels.codes[test], weights[test], groups))
        return HeldOut.join(parts)

    def _best(self, alphas: Array) -> tuple[int, Array]:
        """The place of the best alpha and, if things still improve at an edge, what lies beyond."""
        tied = np.flatnonzero(self.table(alphas)["rank_test_score"] == 1).tolist()
        errors = dict(zip(tied, self._errors(alphas[tied]) if tied[1:] else [0.0], strict=True))
        best = min(errors, key=errors.__getitem__)
        if len(alphas) == 1 or 0 < best < len(alphas) - 1:
            return best, np.empty(0)
        neighbour = 1 if best == 0 else best - 1
        if errors[best] >= _LEVEL * errors.get(neighbour, np.inf):
            return best, np.empty(0)
        return best, beyond(alphas[best], alphas[neighbour])

    def _errors(self, alphas: Array) -> Iterator[float]:
        """The held-out squared error of the responses at each of some ascending alphas."""
        if not self.keeps_predictors:
            with warnings.catch_warnings(action="ignore"):  # They have been given once.
                for fold in range(len(self.folds.splits)):
                    for regression in self.folds.path(fold, alphas[::-1]):
                        self._keep(fold, regression)
        for alpha in alphas.tolist():
            predicted, codes, weights, _ = self.held_out(alpha)
            yield np.sum(weights @ (predicted - self.folds.data.responses.table[codes]) ** 2)

    def _try(self, alphas: Array) -> None:
        from tqdm.auto import tqdm

        folds = self.folds
        scores = np.full((len(alphas), len(folds.splits)), np.nan)
        if self.keeps_predictors:
            k = len(folds.labels.classes)
            require_memory(
                8 * k * (scores.size * folds.X.shape[1] + 8 * len(folds.y)),
                f"Calibrating {k} classes over {scores.size} fits",
                "Set calibrate=False, or use fewer alphas or folds.",
            )
        with tqdm(total=scores.size, desc="folds × alphas", disable=not self.verbose) as bar:
            for fold, (_, rows) in enumerate(folds.splits):
                test = self.rows.take(rows)
                test = test._replace(X=for_repeated_reads(test.X))
                for place, regression in enumerate(folds.path(fold, alphas)):
                    regression.solution.warn(f"At alpha={alphas[place]:g}: ", stacklevel=5)
                    scores[place, fold] = self.scorer(self.make_model(regression), test)
                    if self.keeps_predictors:
                        self._keep(fold, regression)
                    bar.update()
        self._scores.update(zip(alphas.tolist(), scores, strict=True))

    def _keep(self, fold: int, regression: Regression) -> None:
        data = self.folds.data
        predictor = Predictor.of(regression, data.classes, data.responses.table)
        self._predictors.setdefault(float(regression.alpha), {})[fold] = predictor


def tabulate(alphas: Array, scores: Array) -> dict[str, Any]:
    """`cv_results_`. A fold with no score at any alpha, as one of no weight, is left out."""
    scored = scores[~np.isnan(scores).all(axis=1)]
    if not scored.size or np.isnan(scored.mean(axis=0)).all():
        raise ValueError(
            "No alpha has a score: all are NaN, or no fold could be fitted and scored."
        )
    mean = scored.mean(axis=0)
    return {
        "params": [{"alpha": alpha} for alpha in alphas.tolist()],
        "param_alpha": alphas,
        **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": scored.std(axis=0),
        "rank_test_score": rankdata(-np.nan_to_num(mean, nan=-np.inf), "min").astype(np.int32),
    }
