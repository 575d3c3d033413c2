"""A permutation test of the held-out accuracy, in which all permutations share one hat matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from srda_kz._common import (
    Array,
    Data,
    RandomState,
    check_choice,
    check_count,
    check_random_state,
    draw_seed,
    warn,
)
from srda_kz._discriminant import SRDAKaczmarzCV
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._lda.labels import Sample, check_groups, encode
from srda_kz._lda.training import TrainingRows, standardised, unscaled
from srda_kz._matrices import Matrix, chunks
from srda_kz._matrices.machine import count_threads, limit_blas, map_threads, require_memory
from srda_kz._tuning.criterion import (
    ALPHAS_PER_DECADE,
    best_setting,
    candidate_alphas,
    is_minimum,
    moments_of,
    rescaled_error,
)
from srda_kz._tuning.hat import Hat, row_eigenpairs
from srda_kz._tuning.holding_out import has_peer, in_pure_group, members_by_size
from srda_kz.inspection._input import (
    can_collapse,
    check_input,
    hat_at,
    penalty_of,
    refuse_selection,
    require_room_for_leverages,
)
from srda_kz.inspection._left_out_rule import LeftOutRule

_BATCH_ENTRIES = 2**16  # The scores that are made at once, to stay within the cache.
# A class this many times smaller than the largest is seldom predicted under its own prior, so plain
# accuracy hardly sees whether it differs.
_UNEQUAL_CLASSES = 5

ByLabelling = Callable[[Array], Array]  # From codes (n_labellings, n_samples) to (n_labellings,).


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """What `permutation_test` returns.

    Attributes
    ----------
    score : float
        The held-out accuracy, plain or balanced.
    permutation_scores : ndarray of shape (n_permutations,)
    p_value : float
        The share of the labellings, the true one included, that score at least as well.
    """

    score: float
    permutation_scores: Array
    p_value: float


def permutation_test(
    model: BaseEstimator,
    X: Data,
    y: ArrayLike,
    *,
    scoring: str = "accuracy",
    n_permutations: int = 1000,
    groups: ArrayLike | None = None,
    random_state: RandomState = None,
) -> PermutationResult:
    """Test whether the leave-one-out accuracy is better than that for shuffled labels.

    If the model chose its own penalty, every labelling gets to choose one too, the true one
    included, by the criterion of ``alpha="auto"``. The rule is the Gaussian one, without
    calibration. Class weights act through the priors alone.

    Parameters
    ----------
    model : SRDAKaczmarz, SRDAKaczmarzCV or IncrementalSRDA
        If it is not fitted, a clone is.
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    scoring : {"accuracy", "balanced_accuracy"}, default="accuracy"
        Balanced accuracy is the mean recall of the classes. Unless the model has priors or class
        weights of its own, the rule then takes equal priors. Use it for unequal classes.
    n_permutations : int, default=1000
    groups : array-like of shape (n_samples,), optional
        If most rows lie in groups of one class, as the replicates of a specimen do, the labels of
        those groups are shuffled whole, and whole groups are left out. Otherwise the groups are
        subjects or batches, and rows are left out one by one. In a group of several classes, the
        labels are always shuffled within it.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    PermutationResult
        With `score`, `permutation_scores` and `p_value`.

    References
    ----------
    M. S. Treder, arXiv:1803.10016.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.inspection import permutation_test
    >>> result = permutation_test(SRDAKaczmarz(), *load_iris(return_X_y=True), n_permutations=99)
    >>> result.score, result.p_value
    (0.98, 0.01)
    """
    check_choice("scoring", scoring, ["accuracy", "balanced_accuracy"])
    check_count("n_permutations", n_permutations)
    check_random_state(random_state)
    refuse_selection("permutation_test", model, "permutation_test_score")
    if isinstance(model, LinearDiscriminant) and not hasattr(model, "classes_"):
        model = _fit_clone(model, X, y, groups)
    X, codes = check_input("permutation_test", model, X, y)
    n_classes, threads = len(model.classes_), count_threads(getattr(model, "n_jobs", None))
    is_balanced = scoring == "balanced_accuracy"
    if not is_balanced:
        _warn_of_unequal_classes(np.bincount(codes))

    require_memory(8 * n_permutations * len(codes), f"{n_permutations} permutations", "Use fewer.")
    rng = np.random.default_rng(draw_seed(random_state))
    labels = encode(codes, None)
    labellings, rows = _shuffle(labels.every_row(), groups, n_permutations, rng)
    has_priors = model.priors is not None or getattr(model, "class_weight", None) is not None
    priors = model.priors_ if has_priors else np.ones(n_classes) if is_balanced else None
    members = members_by_size(rows.groups)

    def in_batches(function: ByLabelling, stack: Array) -> Array:
        batches = chunks(len(stack), _BATCH_ENTRIES // (len(codes) * n_classes))
        return np.concatenate(map_threads(lambda batch: function(stack[batch]), batches, threads))

    def score(hat: Hat, covariance_factor: float, stack: Array) -> Array:
        blocks = [(own, hat.blocks(own)[0]) for own in members]
        accuracies = partial(_accuracies, hat, blocks, priors, covariance_factor, is_balanced)
        return in_batches(accuracies, stack)

    with limit_blas(1):
        data = TrainingRows.read(X, labels, threads)
        if _is_tuned(model):
            hats, losses, is_eligible = list[Hat](), list[Array](), list[Array]()
            for path in _candidates(data):
                curve = [in_batches(partial(_losses, hat, rows), labellings) for hat in path]
                hats, losses = hats + path, losses + curve
                is_eligible.extend(is_minimum(np.array(curve)))
            chosen = best_setting(np.array(losses), rows.n_rows, np.array(is_eligible))
            scores = np.empty(len(labellings))
            for place in np.unique(chosen):
                scores[chosen == place] = score(hats[place], 1.0, labellings[chosen == place])
        else:
            penalty, covariance_factor = penalty_of(model)
            hat = _fixed_hat(data.matrix, penalty, n_classes)
            scores = score(hat, covariance_factor, labellings)
    scores.flags.writeable = False
    p_value = np.mean(scores >= scores[0] - 1e-12)  # Equal scores may differ by rounding.
    return PermutationResult(float(scores[0]), scores[1:], float(p_value))


def _shuffle(
    rows: Sample, groups: ArrayLike | None, n_permutations: int, rng: np.random.Generator
) -> tuple[Array, Sample]:
    """The true codes above their permutations, and the rows as they are left out."""
    labellings = np.tile(rows.codes, (n_permutations + 1, 1))
    numbers = np.zeros_like(rows.codes) if groups is None else check_groups(groups, rows.n_rows)
    grouped = rows._replace(groups=numbers)
    is_pure = in_pure_group(grouped)
    for number in np.unique(numbers[~is_pure]):
        labellings[1:, numbers == number] = rng.permuted(labellings[1:, numbers == number], axis=1)
    if is_pure.mean() <= 0.5:
        return labellings, rows
    if not has_peer(grouped).any():
        raise ValueError(
            "Each group holds one class, and each class one group, so there is nothing to shuffle "
            "and no group can be predicted from the others."
        )
    _, firsts, places = np.unique(numbers[is_pure], return_index=True, return_inverse=True)
    by_group = labellings[1:, np.flatnonzero(is_pure)[firsts]]
    labellings[1:, is_pure] = rng.permuted(by_group, axis=1)[:, places]
    return labellings, grouped


def _accuracies(
    hat: Hat,
    blocks: list[tuple[Array, Array]],
    priors: Array | None,
    covariance_factor: float,
    is_balanced: bool,
    codes: Array,
) -> Array:
    rule, is_right = LeftOutRule(hat, codes, np.ones(codes.max() + 1)), np.empty(codes.shape)
    for rows, own_blocks in blocks:
        predicted = rule.scores(rows, own_blocks, priors, covariance_factor).argmax(axis=-1)
        is_right[:, rows] = predicted == codes[:, rows]
    if not is_balanced:
        return is_right.mean(axis=1)
    recalls = np.einsum("li,lic->lc", is_right, rule.is_in_class) / rule.sizes
    return recalls.mean(axis=1)


def _losses(hat: Hat, rows: Sample, codes: Array) -> Array:
    """The held-out loss of each labelling at one alpha."""
    indicators = np.eye(codes.max() + 1)[codes.T]  # (n_samples, n_labellings, n_classes)
    shares = indicators.mean(axis=0)
    # These differ from the orthonormal responses only by a rotation and a factor.
    responses = (indicators - shares) / np.sqrt(shares)
    predicted = hat.leave_out(responses.reshape(len(responses), -1), rows)
    predicted = predicted.reshape(responses.shape)
    moments = moments_of(predicted.swapaxes(0, 1), responses.swapaxes(0, 1), rows.weights)
    return rescaled_error(moments)


def _warn_of_unequal_classes(sizes: Array) -> None:
    if sizes.max() > _UNEQUAL_CLASSES * sizes.min():
        warn(
            f"The classes have from {sizes.min()} to {sizes.max()} rows, so accuracy can miss "
            'a clear difference. Pass scoring="balanced_accuracy".'
        )


def _fit_clone(model: BaseEstimator, X: Data, y: ArrayLike, groups: ArrayLike | None) -> Any:
    """Only its classes, priors and any fixed penalty are used, so its own choices do not matter."""
    grouping = {"groups": np.arange(np.shape(y)[0])} if groups is not None else {}
    takes_groups = has_fit_parameter(model, "groups") and not isinstance(model, SRDAKaczmarzCV)
    return clone(model).fit(X, y, **(grouping if takes_groups else {}))


def _is_tuned(model: BaseEstimator) -> bool:
    asked = (getattr(model, name, None) for name in ("alpha", "shrinkage"))
    return isinstance(model, SRDAKaczmarzCV) or any(isinstance(value, str) for value in asked)


def _fixed_hat(A: Matrix, alpha: float | Array, n_classes: int) -> Hat:
    """Without a penalty a row may be fitted exactly. A very small one gives the limit."""
    is_wide = can_collapse(A, n_classes)
    if not (is_wide and np.any(alpha)):
        scatter = A.column_squares.mean() if is_wide else A.column_squares
        alpha = np.maximum(alpha, 1e-10 * scatter)
    return hat_at(A, np.ones(A.shape[0]), alpha, n_classes)


def _candidates(data: TrainingRows) -> Iterator[list[Hat]]:
    """The hat matrices at one alpha a decade, for standardised columns and then for raw ones."""
    require_room_for_leverages(data.matrix)
    weights = np.ones(data.n_rows)
    for scaling in standardised, unscaled:
        pairs = row_eigenpairs(data.matrix.divide_columns(scaling(data)), weights)
        values = pairs.values
        alphas = candidate_alphas(values.sum(), values.min()) if values.size else np.ones(1)
        yield [Hat.of(pairs, weights, alpha) for alpha in alphas[::ALPHAS_PER_DECADE, None]]
