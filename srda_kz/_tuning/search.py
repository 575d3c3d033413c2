"""The search of `SRDAKaczmarzCV`: a grid of alphas, over the user's folds and by their score."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator, StratifiedGroupKFold, check_cv

from srda_kz._common import Array, Data, check_nonnegative, warn
from srda_kz._lda.labels import Labels, Sample, class_factors
from srda_kz._lda.rule import Regression, Rule, linear_rule
from srda_kz._lda.training import Scaling, TrainingRows, TrainingSet, as_penalty
from srda_kz._matrices import GramMatrix
from srda_kz._matrices.machine import require_memory
from srda_kz._matrices.storage import affine, gather
from srda_kz._solvers import Request, solve_path
from srda_kz._tuning.criterion import Curve, HeldOut
from srda_kz._tuning.folds import each_fold
from srda_kz._tuning.holding_out import Fold, deal_folds, fold_numbers, has_peer

Split = tuple[Array, Array]  # The numbers of the training rows, and of the test rows.
Splitting: TypeAlias = int | BaseCrossValidator | Iterable[Split]
# From a fold's test rows to the function that scores a model on them.
ScoreOn = Callable[[Sample], Callable[[BaseEstimator], float]]

_STEPS_BEYOND = 4  # By which a grid grows at once. That is one or two decades.
# Up to this many features, the Gram matrix takes about a second, so any alpha can be had.
_MANY_FEATURES = 4096
_MAX_EXTENSIONS = 3  # They reach some six decades beyond the default grid.
_LEVEL = 0.99  # An error that is at least this share of its neighbour's has stopped falling.
# Up to this share of the rows may be copies without changing the folds, or any score to speak of.
_STRAY_COPIES = 0.1


class _Predictor(NamedTuple):
    """A fold's map to the responses of the whole set, and the classes that it has seen."""

    W: Array
    mean: Array
    counts: Array


@dataclass
class Search:
    """The scores of the alphas tried so far. An alpha is the penalty on the scaled columns.

    Attributes
    ----------
    folds : list
        Each makes its `Fold` when it is called, since there may be as many as rows.
    make_model : callable
        Turns a fold's regression into an estimator with the Gaussian rule.
    keeps_predictors : bool
        Whether to store each fold's map to the responses, or to solve for it again when needed.
    """

    data: TrainingRows
    scaling: Scaling
    folds: list[Callable[[], Fold]]
    score_on: ScoreOn
    make_model: Callable[[Regression], BaseEstimator]
    request: Request
    keeps_predictors: bool
    _scores: dict[float, Array] = field(default_factory=dict)
    _predictors: dict[float, dict[int, _Predictor]] = field(default_factory=dict)

    def penalty(self, alpha: float) -> float | Array:
        return as_penalty(alpha, self.scaling, self.data)

    def scores(self, alphas: Array) -> Array:
        """Of shape (n_folds, n_alphas)."""
        if untried := [alpha for alpha in alphas.tolist() if alpha not in self._scores]:
            self._try(np.unique(untried)[::-1])
        return np.transpose([self._scores[alpha] for alpha in alphas.tolist()])

    def explore(self, alphas: Array) -> tuple[Array, int]:
        """Extend an ascending grid while its best is at an edge. Return it, and that best's place.

        Accuracy is often tied, so among the best scores the held-out loss decides.
        """
        for _ in range(_MAX_EXTENSIONS):
            best, more = self._best(alphas)
            if not more.size:
                return alphas, best
            alphas = np.union1d(alphas, more)
        best, more = self._best(alphas)
        if more.size:
            warn(
                "The best alpha is at the edge of those tried. Pass alphas that go further, or "
                'use SRDAKaczmarz(alpha="auto").'
            )
        return alphas, best

    def held_out(self, alpha: float) -> HeldOut:
        """Each fold's test rows, if it saw their class, with their predicted responses."""
        parts = []
        for number, (W, mean, counts) in self._predictors[alpha].items():
            test = self.folds[number]().test
            test = test.take((counts[test.codes] > 0) & (test.weights > 0))
            predicted = gather(affine(self.data.X[test.rows], W, -mean @ W))
            parts.append(HeldOut(predicted, test, self.data.all_responses))
        return HeldOut.join(parts)

    def scores_by(self, rule: Rule, whole: Regression, alpha: float) -> Array:
        """Each fold's score at one alpha, if it decides by a rule that was made for `whole`."""
        scores = np.full(len(self.folds), np.nan)
        for number, (W, mean, _) in self._predictors[alpha].items():
            model = self.make_model(whole)
            model.__dict__.update(linear_rule(rule, W[:, : whole.W.shape[1]], mean, model.priors_))
            scores[number] = self.score_on(self.folds[number]().test)(model)
        return scores

    def _best(self, alphas: Array) -> tuple[int, Array]:
        """The place of the best alpha and, if things still improve at an edge, what lies beyond."""
        tied = np.flatnonzero(tabulate(self.scores(alphas))["rank_test_score"] == 1)[::-1]
        best, losses = int(tied[0]), {int(tied[0]): 0.0}
        if len(tied) > 1:
            curve = self._curve(alphas[tied])
            # Folds of whole classes give no loss. The middle of the tie is then the safest.
            alpha = curve.best_alpha if curve.n_rows else curve.alphas[len(tied) // 2]
            best = int(np.searchsorted(alphas, alpha))
            losses = dict(zip(tied.tolist(), curve.losses, strict=True))
        neighbour = 1 if best == 0 else best - 1
        is_at_edge = len(alphas) > 1 and best in (0, len(alphas) - 1)
        if not is_at_edge or losses[best] >= _LEVEL * losses.get(neighbour, np.inf):
            return best, np.empty(0)
        ratio = alphas[best] / alphas[neighbour]
        return best, alphas[best] * ratio ** np.arange(1, _STEPS_BEYOND + 1)

    def _curve(self, alphas: Array) -> Curve:
        if not self.keeps_predictors:
            with warnings.catch_warnings(action="ignore"):  # They have been given once.
                for number, _, path in self._paths(alphas):
                    for alpha, regression in zip(alphas.tolist(), path, strict=True):
                        self._keep(number, alpha, regression)
        table, moments = self.data.all_responses, []
        for held_out in map(self.held_out, alphas.tolist()):
            moments.append(held_out.moments())
        return Curve.of(alphas, np.transpose(moments), held_out.rows.effective_size, table.shape[1])

    def _try(self, alphas: Array) -> None:
        from tqdm.auto import tqdm

        scores = np.full((len(alphas), len(self.folds)), np.nan)
        if self.keeps_predictors:
            n_classes, (n_samples, n_features) = len(self.data.labels.classes), self.data.X.shape
            require_memory(
                8 * n_classes * (scores.size * n_features + 8 * n_samples),
                f"Calibrating {n_classes} classes over {scores.size} fits",
                "Set calibrate=False, or use fewer alphas or folds.",
            )
        is_silent = not self.request.verbose
        with tqdm(total=scores.size, desc="folds × alphas", disable=is_silent) as bar:
            for number, test, path in self._paths(alphas):
                score = self.score_on(test)
                for place, regression in enumerate(path):
                    scores[place, number] = score(self.make_model(regression))
                    if self.keeps_predictors:
                        self._keep(number, float(alphas[place]), regression)
                    bar.update()
        self._scores.update(zip(alphas.tolist(), scores, strict=True))

    def _paths(self, alphas: Array) -> Iterator[tuple[int, Sample, Iterator[Regression]]]:
        """For each fold that can be fitted: its number, its test rows, and its regressions."""
        request = replace(self.request, verbose=False)

        def path(rest: TrainingSet) -> Iterator[Regression]:
            divisors = self.scaling(rest)
            for solution in solve_path(rest.problem(0, divisors), alphas, request):
                solution.warn(f"At alpha={self.data.labels.to_user(solution.alpha):g}: ")
                yield rest.regression(solution, divisors)

        for number, fold in enumerate(make() for make in self.folds):
            if np.count_nonzero(np.bincount(fold.train.codes, fold.train.weights)) < 2:
                message = f"Fold {number} is left out: its training part has only one class."
                warn(message)
                continue
            ((rest, _),) = each_fold(self.data, [fold])
            yield number, fold.test, path(rest)

    def _keep(self, number: int, alpha: float, regression: Regression) -> None:
        W, statistics = regression.weights_for(self.data.all_responses), regression.statistics
        predictor = _Predictor(W, statistics.mean, statistics.counts)
        self._predictors.setdefault(alpha, {})[number] = predictor


def tabulate(scores: Array) -> dict[str, Any]:
    """The scores of `cv_results_`. A fold that has none, as one of no weight, is left out."""
    scored = scores[~np.isnan(scores).all(axis=1)]
    if not scored.size or np.isnan(scored.mean(axis=0)).all():
        raise ValueError(
            "No alpha has a score: all are NaN, or no fold could be fitted and scored."
        )
    mean = scored.mean(axis=0)
    return {
        **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": scored.std(axis=0),
        "rank_test_score": rankdata(-np.nan_to_num(mean, nan=-np.inf), "min").astype(np.int32),
    }


def check_alphas(alphas: ArrayLike) -> Array:
    if np.ndim(alphas) > 1 or not np.size(alphas):
        raise ValueError(f"alphas must be a non-empty sequence of numbers; got {alphas!r}.")
    return np.array([check_nonnegative("Each of alphas", alpha) for alpha in np.ravel(alphas)])


def default_alphas(data: TrainingSet, divisors: Array, request: Request) -> Array:
    """From next to no penalty up to one that dwarfs the scatter of a typical scaled column."""
    scatter = (data.matrix.column_squares / divisors**2)[data.varying_columns]
    if not scatter.size:
        return np.ones(1)
    typical = np.exp(np.log(scatter).mean())
    least_penalty = 0.1 * typical * np.mean(divisors**2)
    if len(divisors) <= _MANY_FEATURES or data.is_direct(least_penalty, request):
        return np.geomspace(1e-6 * typical, 100 * scatter.mean(), 17)
    # Here each alpha is a solve, and a slow one if it is small. Those wait for the scores to ask.
    whole_grid = np.geomspace(0.1 * typical, 1000 * scatter.mean(), 12)
    return whole_grid[3:-3]


def with_shared_scatter(data: TrainingRows, least_penalty: float, request: Request) -> TrainingRows:
    """Tall data are summarised once, so that a fold's summary is that less its held-out rows."""
    n_samples, n_features = data.X.shape
    is_shared = n_samples >= n_features and data.is_direct(least_penalty, request)
    return data.summarised() if is_shared and not isinstance(data.matrix, GramMatrix) else data


def split(
    cv: Splitting, X: Data, y: Array, groups: ArrayLike | None, rows: Sample
) -> list[Callable[[], Fold]]:
    """The folds of `rows` that `GridSearchCV` would make, but with any groups kept whole."""
    if isinstance(cv, Integral):
        cv = _count_folds(int(cv), np.unique(y, return_counts=True)[1], groups)
        cv = cv if groups is None else StratifiedGroupKFold(cv)
    places, splitter = np.arange(len(y)), check_cv(cv, y, classifier=True)
    splits = [(places[train], places[test]) for train, test in splitter.split(X, y, groups)]
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise ValueError("cv must give at least one split, and none with an empty part.")
    return [partial(_fold_of, rows, *each) for each in splits]


def would_mislead(cv: Splitting, groups: ArrayLike | None, labels: Labels, rows: Sample) -> bool:
    """Whether cv leaves the folds to us, and copies, counts or lone classes call for other ones."""
    if not isinstance(cv, Integral):
        return False
    if groups is None:
        return abs(rows.repeats.sum() / labels.n_rows - 1) > _STRAY_COPIES
    return len(np.unique(rows.groups)) > len(np.unique(groups))


def own_split(cv: Splitting, groups: ArrayLike | None, rows: Sample) -> list[Callable[[], Fold]]:
    """The folds of the observations. Merged copies are split as the distinct rows would be."""
    if groups is None and rows.repeats.max() == 1:
        return split(cv, rows.rows, rows.codes, None, rows)
    assert isinstance(cv, Integral)
    n_folds = _count_folds(int(cv), np.bincount(rows.codes, rows.repeats), groups)
    return [partial(Fold, *fold) for fold in deal_folds(rows, n_folds, keys=rows.rows)]


def class_split(cv: int, groups: Array | None, rows: Sample) -> list[Callable[[], Fold]]:
    """Folds of whole classes. Each tests at least two that have rows in several groups."""
    is_paired = has_peer(rows._replace(groups=rows.rows if groups is None else groups[rows.rows]))
    # With fewer, some fold would train on two classes, and its cosines would be mere signs.
    if (n_paired := len(np.unique(rows.codes[is_paired]))) < 6:
        raise ValueError(
            'scoring="verification" holds out whole classes, and needs at least 6 classes with two '
            f'or more rows, in different groups; got {n_paired}. Use SRDAKaczmarz(alpha="auto").'
        )
    n_folds = _count_folds(cv, np.array([n_paired // 2]), None)
    numbers = fold_numbers(rows.codes, is_paired, n_folds, keys=rows.codes)
    return [partial(_fold_of, rows, numbers != each, numbers == each) for each in range(n_folds)]


def _count_folds(cv: int, class_sizes: Array, groups: ArrayLike | None) -> int:
    if cv < 2:
        raise ValueError(f"cv must be at least 2; got {cv!r}.")
    if class_sizes.max() < 2:
        raise ValueError("Every class has one sample, so none can be held out for cv.")
    n_groups = cv if groups is None else max(len(np.unique(groups)), 2)
    return int(min(cv, class_sizes.max(), n_groups))


def rebalanced(make: Callable[[], Fold], labels: Labels) -> Fold:
    """The fold with the weights that ``class_weight="balanced"`` gives a fit to its rows alone."""
    train, test = make()
    train = train._replace(weights=train.weights / labels.factors[train.codes])
    factors = class_factors("balanced", labels.classes, train.counts(len(labels.classes)))
    return Fold(train._replace(weights=train.weights * factors[train.codes]), test)


def _fold_of(rows: Sample, train: Array, test: Array) -> Fold:
    return Fold(rows.take(train), rows.take(test))
