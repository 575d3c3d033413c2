"""Verification: telling pairs of one class from pairs of two, by their cosine in an embedding."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.utils import indexable

from srda_kz._common import Array, Data
from srda_kz._lda.labels import check_groups, check_labels
from srda_kz._matrices import chunks
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.storage import gather

_MOST_PROBES = 2000  # They give a rate to within a standard error of 0.011.


class VerificationResult(NamedTuple):
    """The result of `verification`.

    Attributes
    ----------
    equal_error_rate : float
        The share of pairs of one class that fall below `threshold`, and of pairs of two that do
        not. A guess has 0.5.
    threshold : float
        The cosine from which a pair is taken to be of one class.
    rank_one : float
        Of the rows that have a pair in their class, the share whose nearest row is of that class.
        A tie counts as half.
    """

    equal_error_rate: float
    threshold: float
    rank_one: float


def verification(
    model: BaseEstimator, X: Data, y: ArrayLike, *, groups: ArrayLike | None = None
) -> VerificationResult:
    """How well the cosine in a model's embedding tells pairs of one class from pairs of two.

    Up to 2000 rows, every pair counts. Of more, 2000 are drawn with a fixed seed, and each is
    compared with all the others, in bounded memory.

    Parameters
    ----------
    model : fitted transformer or pipeline
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Rows that the model was not fitted to.
    y : array-like of shape (n_samples,)
        Their classes, which may be new to the model.
    groups : array-like of shape (n_samples,), optional
        The video or specimen of each row. Pairs from one group do not count.

    Returns
    -------
    VerificationResult
    """
    if not hasattr(model, "transform"):
        raise TypeError(f"verification needs an embedding, and {model!r} has no transform.")
    (X,) = indexable(X)
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    codes = np.unique(check_labels(gather(y), n_rows), return_inverse=True)[1]
    groups = np.arange(n_rows) if groups is None else check_groups(gather(groups), n_rows)
    rng = np.random.default_rng(0)
    probes = np.sort(rng.permutation(n_rows)[:_MOST_PROBES])
    embedded = _embed(model, X, probes)

    # Each of these has the genuine pairs, of one class, and then the impostors, of two.
    n_genuine = np.bincount(codes)[codes[probes]].sum()
    n_pairs = np.array([n_genuine, len(probes) * n_rows - n_genuine])
    shares_kept = LIMITS.copied_entries / np.maximum(n_pairs, LIMITS.copied_entries)
    kept: list[list[Array]] = [[], []]
    nearest = np.full((2, len(probes)), -np.inf)
    for part in chunks(n_rows, LIMITS.copied_entries // 4 // len(probes)):
        cosines = cosine_similarity(embedded, _embed(model, X, np.arange(part.start, part.stop)))
        is_same, counts = codes[probes, None] == codes[part], groups[probes, None] != groups[part]
        for kind, is_of_kind in enumerate([counts & is_same, counts & ~is_same]):
            best = cosines.max(axis=1, where=is_of_kind, initial=-np.inf)
            nearest[kind], found = np.maximum(nearest[kind], best), cosines[is_of_kind]
            if shares_kept[kind] < 1:
                found = rng.choice(found, int(np.ceil(shares_kept[kind] * len(found))))
            kept[kind].append(found)

    genuine, impostors = (np.sort(np.concatenate(each)) for each in kept)
    if not (genuine.size and impostors.size):
        raise ValueError(
            "verification needs pairs of one class and pairs of two, from different groups, but "
            f"there is no pair of {'two classes' if genuine.size else 'one class'}."
        )
    own, other = nearest[:, np.isfinite(nearest[0])]
    rank_one = np.mean(np.sign(own - other) + 1) / 2
    return VerificationResult(*_equal_error(genuine, impostors), float(rank_one))


def _embed(model: BaseEstimator, X: Data, rows: Array) -> Data:
    if isinstance(X, list | tuple):
        return model.transform([X[row] for row in rows])
    return gather(model.transform(X.iloc[rows] if hasattr(X, "iloc") else X[rows]))


def _equal_error(genuine: Array, impostors: Array) -> tuple[float, float]:
    """The rate and the threshold where the ROC curve of these sorted cosines has equal errors."""

    def errors(threshold: float) -> tuple[float, float]:
        rejected, accepted = genuine.searchsorted(threshold), impostors.searchsorted(threshold)
        return rejected / len(genuine), 1 - accepted / len(impostors)

    def excess(threshold: float) -> float:
        return np.subtract(*errors(threshold))

    beyond = np.nextafter(np.maximum(genuine[-1:], impostors[-1:]), 2)
    thresholds = np.concatenate([genuine, impostors, beyond])
    thresholds.sort()
    place = bisect_left(thresholds, True, key=lambda threshold: excess(threshold) >= 0)
    low, high = thresholds[place - 1 : place + 1]
    rate = np.interp(0, [excess(low), excess(high)], [errors(low)[0], errors(high)[0]])
    return float(rate), (float(low) + float(high)) / 2
