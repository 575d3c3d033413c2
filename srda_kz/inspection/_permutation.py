"""A permutation test of the held-out accuracy, in which all permutations share one hat matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from srda_kz._arguments import check_count, check_random_state, draw_seed
from srda_kz._discriminant import SRDAKaczmarzCV
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._machine.memory import require_memory
from srda_kz._machine.threads import count_threads, limit_blas, map_threads
from srda_kz._matrices import Matrix, centre, chunks
from srda_kz._spectral.left_out import Directions
from srda_kz._spectral.tuning import candidates
from srda_kz._typing import Array, Data
from srda_kz.inspection._hat import Misfit, can_collapse, left_out_scores, squared_errors
from srda_kz.inspection._input import check_input, penalty_of, refuse_selection

_BATCH_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """What `permutation_test` returns.

    Attributes
    ----------
    score : float
        The leave-one-out accuracy.
    permutation_scores : ndarray of shape (n_permutations,)
    p_value : float
        The share of the labellings, the true one included, that score at least as well.
    """

    score: float
    permutation_scores: Array
    p_value: float


def permutation_test(
    model: Any,
    X: Data,
    y: ArrayLike,
    *,
    n_permutations: int = 1000,
    groups: ArrayLike | None = None,
    random_state: Any = None,
) -> PermutationResult:
    """Test whether the leave-one-out accuracy is better than that for shuffled labels.

    If the model chose its own penalty, every labelling gets to choose one too, the true one
    included, by the leave-one-out squared error. Class weights act through the priors alone.

    Parameters
    ----------
    model : SRDAKaczmarz, SRDAKaczmarzCV or IncrementalSRDA
        If it is not fitted, a clone is.
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    n_permutations : int, default=1000
    groups : array-like of shape (n_samples,), optional
        Labels are shuffled only within each group, such as a subject or a batch.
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
    check_count("n_permutations", n_permutations)
    check_random_state(random_state)
    refuse_selection("permutation_test", model, "permutation_test_score")
    if isinstance(model, LinearDiscriminant) and not _is_fitted(model):
        model = clone(model).fit(X, y)
    X, codes = check_input("permutation_test", model, X, y)
    k, threads = len(model.classes_), count_threads(getattr(model, "n_jobs", None))
    members, rng = _members(groups, codes), np.random.default_rng(draw_seed(random_state))
    require_memory(8 * n_permutations * len(codes), f"{n_permutations} permutations", "Use fewer.")
    labellings = np.tile(codes, (n_permutations + 1, 1))
    for rows in members:
        labellings[1:, rows] = rng.permuted(labellings[1:, rows], axis=1)
    has_priors = model.priors is not None or getattr(model, "class_weight", None) is not None
    priors, is_tuned = model.priors_ if has_priors else None, _is_tuned(model)
    alpha, spread = (0.0, 1.0) if is_tuned else penalty_of(model)

    def accuracy(N: Misfit, batch: Array) -> Array:
        scores = left_out_scores(N, batch, np.ones(k), priors, spread)
        return np.mean(scores.values.argmax(axis=-1) == batch, axis=-1)

    def in_batches(function: Any, N: Misfit, stack: Array) -> Array:
        batches = chunks(len(stack), _BATCH_ENTRIES // (len(codes) * k))
        return np.concatenate(map_threads(lambda b: function(N, stack[b]), batches, threads))

    with limit_blas(1):
        A = centre(X, None, codes, k, threads).matrix
        scores, least = np.zeros(len(labellings)), np.full(len(labellings), np.inf)
        for N in _tuned_misfits(A) if is_tuned else [_fixed_misfit(A, alpha, k, threads)]:
            errors = in_batches(squared_errors, N, labellings) if is_tuned else 0 * scores
            if (better := errors < least).any():
                scores[better] = in_batches(accuracy, N, labellings[better])
                least[better] = errors[better]
    scores.flags.writeable = False
    return PermutationResult(float(scores[0]), scores[1:], float(np.mean(scores >= scores[0])))


def _is_fitted(model: Any) -> bool:
    try:
        check_is_fitted(model)
    except NotFittedError:
        return False
    return True


def _is_tuned(model: Any) -> bool:
    asked = (getattr(model, name, None) for name in ("alpha", "shrinkage"))
    return isinstance(model, SRDAKaczmarzCV) or any(isinstance(value, str) for value in asked)


def _fixed_misfit(A: Matrix, alpha: float | Array, k: int, threads: int) -> Misfit:
    """Without a penalty a row may be fitted exactly. A very small one gives the limit."""
    scatter = A.column_squares.mean() if can_collapse(A, k) else A.column_squares
    if not (can_collapse(A, k) and np.any(alpha)):
        alpha = np.maximum(alpha, 1e-10 * scatter)
    return Misfit.of(A, alpha, np.ones(A.shape[0]), k, threads)


def _tuned_misfits(A: Matrix) -> Iterator[Misfit]:
    """Those of one alpha a decade, on the columns as they are and standardised."""
    require_memory(24 * A.shape[0] * min(A.shape), "The leverages of all rows", "Use a sample.")
    lengths = np.sqrt(np.where(A.column_squares > 0, A.column_squares, 1))
    for values, vectors in map(Directions.of, (A, A.divide_columns(lengths))):
        for alpha in candidates(values)[::4] if values.size else [1.0]:
            yield Misfit.beside(vectors * np.sqrt(values / (values + alpha)), np.ones(A.shape[0]))


def _members(groups: Any, codes: Array) -> list[Array]:
    """The rows of each group that holds more than one class."""
    if groups is None:
        return [np.arange(len(codes))]
    if np.shape(groups) != codes.shape:
        raise ValueError(f"groups has shape {np.shape(groups)}, but y has {len(codes)} rows.")
    try:
        numbers = np.unique(groups, return_inverse=True)[1]
    except TypeError:
        raise ValueError("groups has missing values, or values of several types.") from None
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    if mixed := [rows for rows in members if np.ptp(codes[rows])]:
        return mixed
    raise ValueError(
        "Each group holds one class, so shuffling within groups changes nothing. Test one row a "
        "group, such as its mean."
    )
