"""The terms of a search for alpha: its grid, splits and scorer, and its table of results."""

import inspect
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.metrics import check_scoring
from sklearn.model_selection import StratifiedGroupKFold, check_cv

from srda_kz._arguments import check_nonnegative
from srda_kz._spectral.folds import Split
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array, Data


def default_alphas(data: TrainingSet) -> Array:
    """From next to no penalty up to one that dwarfs the scatter of a typical column."""
    scatter = data.column_scatter[data.column_scatter > 0]
    if not scatter.size:
        return np.ones(1)
    typical = np.exp(np.log(scatter).mean())
    if len(data.column_scatter) <= 4096:
        return np.geomspace(1e-6 * typical, 100 * scatter.mean(), 17)
    # With this many features a small alpha gains little, and makes the iterative solvers crawl.
    return np.geomspace(0.1 * typical, 1000 * scatter.mean(), 12)


def check_alphas(alphas: Any) -> Array:
    if np.ndim(alphas) > 1 or not np.size(alphas):
        raise ValueError(f"alphas must be a non-empty sequence of numbers; got {alphas!r}.")
    return np.array([check_nonnegative("Each of alphas", alpha) for alpha in np.ravel(alphas)])


def make_splits(cv: Any, X: Data, y: Array, groups: Any) -> list[Split]:
    if isinstance(cv, Integral):
        if int(cv) < 2:
            raise ValueError(f"cv must be at least 2; got {cv!r}.")
        largest = np.unique(y, return_counts=True)[1].max()
        if largest < 2:
            raise ValueError("Every class has one sample, so none can be held out for cv.")
        cv = min(cv, largest)
        if groups is not None:
            cv = StratifiedGroupKFold(min(cv, max(len(np.unique(groups)), 2)))
    rows, splitter = np.arange(len(y)), check_cv(cv, y, classifier=True)
    splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise ValueError("cv must give at least one split, and none with an empty part.")
    return splits


def make_scorer(estimator: Any, scoring: Any, weighted: bool) -> Callable[..., float]:
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be None, a name or a callable; got {scoring!r}.")
    scorer = check_scoring(estimator, scoring)
    parameters = inspect.signature(scorer).parameters.values()
    if weighted and not any(
        p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters
    ):
        warnings.warn("scoring takes no sample_weight, so the scores are unweighted.", stacklevel=4)
        weighted = False

    def score(model: Any, X: Data, y: Array, weights: Array | None) -> float:
        if weighted and not np.any(weights):
            return np.nan
        try:
            return scorer(model, X, y, **({"sample_weight": weights} if weighted else {}))
        except ValueError as error:  # Many metrics refuse a fold that lacks a class.
            warnings.warn(f"A fold could not be scored: {error}", UserWarning, stacklevel=4)
            return np.nan

    return score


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
