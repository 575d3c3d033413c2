"""A permutation test of the held-out accuracy, in which all permutations share one hat matrix."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from srda_kz._common import (
    Array,
    Data,
    RandomState,
    check_choice,
    check_count,
    check_random_state,
    draw_seed,
)
from srda_kz._discriminant import SRDAKaczmarzCV
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._matrices import Matrix, centre, chunks
from srda_kz._matrices.machine import count_threads, limit_blas, map_threads, require_memory
from srda_kz._spectral.data.groups import check_groups, has_peer, members_by_size
from srda_kz._spectral.held_out.criterion import ALPHAS_PER_DECADE, candidate_alphas, held_out_loss
from srda_kz._spectral.held_out.exact import LeaveOut, row_eigenpairs
from srda_kz.inspection._hat import ResidualMaker, can_collapse, require_room_for_leverages
from srda_kz.inspection._input import check_input, penalty_of, refuse_selection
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
        If each group holds one class, as the replicates of a specimen do, the labels of whole
        groups are shuffled and whole groups are left out. Otherwise labels are shuffled within
        each group, such as a subject or a batch, and rows are left out one by one.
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
    if isinstance(model, LinearDiscriminant) and not _is_fitted(model):
        model = _fit_clone(model, X, y, groups)
    X, codes = check_input("permutation_test", model, X, y)
    n_classes, threads = len(model.classes_), count_threads(getattr(model, "n_jobs", None))
    is_balanced = scoring == "balanced_accuracy"
    if not is_balanced:
        _warn_of_unequal_classes(np.bincount(codes))

    require_memory(8 * n_permutations * len(codes), f"{n_permutations} permutations", "Use fewer.")
    rng = np.random.default_rng(draw_seed(random_state))
    labellings, left_out_together = _shuffle(codes, groups, n_permutations, rng)
    has_priors = model.priors is not None or getattr(model, "class_weight", None) is not None
    priors = model.priors_ if has_priors else np.ones(n_classes) if is_balanced else None
    members = members_by_size(left_out_together)

    def in_batches(function: ByLabelling, stack: Array) -> Array:
        batches = chunks(len(stack), _BATCH_ENTRIES // (len(codes) * n_classes))
        return np.concatenate(map_threads(lambda batch: function(stack[batch]), batches, threads))

    def score(N: ResidualMaker, covariance_factor: float, stack: Array) -> Array:
        blocks = [(rows, N.blocks(rows)) for rows in members]
        return in_batches(
            partial(_accuracies, N, blocks, priors, covariance_factor, is_balanced), stack
        )

    with limit_blas(1):
        A = centre(X, None, codes, n_classes, threads).matrix
        if _is_tuned(model):
            scores, least_losses = np.zeros(len(labellings)), np.full(len(labellings), np.inf)
            for leave_out, alpha in _candidates(A, left_out_together):
                losses = in_batches(partial(_losses, leave_out, alpha), labellings)
                if (is_better := losses < least_losses).any():
                    N = _residual_maker_at(leave_out, alpha)
                    scores[is_better] = score(N, 1.0, labellings[is_better])
                    least_losses[is_better] = losses[is_better]
        else:
            penalty, covariance_factor = penalty_of(model)
            scores = score(
                _fixed_residual_maker(A, penalty, n_classes, threads), covariance_factor, labellings
            )
    scores.flags.writeable = False
    p_value = np.mean(scores >= scores[0] - 1e-12)  # Equal scores may differ by rounding.
    return PermutationResult(float(scores[0]), scores[1:], float(p_value))


def _shuffle(
    codes: Array, groups: ArrayLike | None, n_permutations: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The true codes above their permutations, and the groups in which rows are left out."""
    rows, labellings = np.arange(len(codes)), np.tile(codes, (n_permutations + 1, 1))
    numbers = np.zeros_like(codes) if groups is None else check_groups(groups, len(codes))
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    if mixed := [group for group in members if np.ptp(codes[group])]:
        for group in mixed:
            labellings[1:, group] = rng.permuted(labellings[1:, group], axis=1)
        return labellings, rows
    if not has_peer(codes, numbers).any():
        raise ValueError(
            "Each group holds one class, and each class one group, so there is nothing to shuffle "
            "and no group can be predicted from the others."
        )
    by_group = labellings[1:, [group[0] for group in members]]
    labellings[1:] = rng.permuted(by_group, axis=1)[:, numbers]
    return labellings, numbers


def _accuracies(
    N: ResidualMaker,
    blocks: list[tuple[Array, Array]],
    priors: Array | None,
    covariance_factor: float,
    is_balanced: bool,
    codes: Array,
) -> Array:
    rule, is_right = LeftOutRule(N, codes, np.ones(codes.max() + 1)), np.empty(codes.shape)
    for rows, own_blocks in blocks:
        predicted = rule.scores(rows, own_blocks, priors, covariance_factor).argmax(axis=-1)
        is_right[:, rows] = predicted == codes[:, rows]
    if not is_balanced:
        return is_right.mean(axis=1)
    recalls = np.einsum("li,lic->lc", is_right, rule.is_in_class) / rule.sizes
    return recalls.mean(axis=1)


def _losses(leave_out: LeaveOut, alpha: float, codes: Array) -> Array:
    """The held-out loss of each labelling at one alpha."""
    indicators = np.eye(codes.max() + 1)[codes.T]  # (n_samples, n_labellings, n_classes)
    shares = indicators.mean(axis=0)
    # These differ from the orthonormal responses only by a rotation and a factor.
    responses = (indicators - shares) / np.sqrt(shares)
    predicted = leave_out.predict(responses.reshape(len(responses), -1), np.array([alpha]))
    predicted = predicted.reshape(responses.shape)
    return held_out_loss(predicted.swapaxes(0, 1), responses.swapaxes(0, 1), leave_out.weights)


def _warn_of_unequal_classes(sizes: Array) -> None:
    if sizes.max() > _UNEQUAL_CLASSES * sizes.min():
        warnings.warn(
            f"The classes have from {sizes.min()} to {sizes.max()} rows, so accuracy can miss "
            'a clear difference. Pass scoring="balanced_accuracy".',
            UserWarning,
            stacklevel=3,
        )


def _fit_clone(model: BaseEstimator, X: Data, y: ArrayLike, groups: ArrayLike | None) -> Any:
    """Only its classes, priors and any fixed penalty are used, so its own choices do not matter."""
    grouping = {"groups": np.arange(np.shape(y)[0])} if groups is not None else {}
    takes_groups = has_fit_parameter(model, "groups") and not isinstance(model, SRDAKaczmarzCV)
    return clone(model).fit(X, y, **(grouping if takes_groups else {}))


def _is_fitted(model: BaseEstimator) -> bool:
    try:
        check_is_fitted(model)
    except NotFittedError:
        return False
    return True


def _is_tuned(model: BaseEstimator) -> bool:
    asked = (getattr(model, name, None) for name in ("alpha", "shrinkage"))
    return isinstance(model, SRDAKaczmarzCV) or any(isinstance(value, str) for value in asked)


def _fixed_residual_maker(
    A: Matrix, alpha: float | Array, n_classes: int, threads: int
) -> ResidualMaker:
    """Without a penalty a row may be fitted exactly. A very small one gives the limit."""
    is_wide = can_collapse(A, n_classes)
    if not (is_wide and np.any(alpha)):
        scatter = A.column_squares.mean() if is_wide else A.column_squares
        alpha = np.maximum(alpha, 1e-10 * scatter)
    return ResidualMaker.of(A, alpha, np.ones(A.shape[0]), n_classes, threads)


def _candidates(A: Matrix, groups: Array) -> Iterator[tuple[LeaveOut, float]]:
    """One alpha a decade, on the columns as they are and standardised."""
    require_room_for_leverages(A)
    lengths = np.sqrt(np.where(A.column_squares > 0, A.column_squares, 1))
    weights = np.ones(A.shape[0])
    for columns in (A, A.divide_columns(lengths)):
        leave_out = LeaveOut(row_eigenpairs(columns, weights), weights, groups)
        values = leave_out.eigenvalues
        alphas = candidate_alphas(values.sum(), values.min()) if values.size else np.ones(1)
        yield from ((leave_out, alpha) for alpha in alphas[::ALPHAS_PER_DECADE].tolist())


def _residual_maker_at(leave_out: LeaveOut, alpha: float) -> ResidualMaker:
    values, n_samples = leave_out.eigenvalues, len(leave_out.U)
    shares = (alpha if leave_out.interpolates else values) / (values + alpha)
    q = np.full(n_samples, n_samples**-0.5)
    return ResidualMaker(leave_out.U * np.sqrt(shares), q, leave_out.interpolates)
