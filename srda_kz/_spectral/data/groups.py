"""Groups of rows that must be held out together, such as the replicates of one specimen.

Here `groups` is an integer array with one entry a row, and equal entries for the rows of a group.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._common import Array
from srda_kz._matrices import check_unmasked
from srda_kz._spectral.data.labels import Labels

N_FOLDS = 5
# Folds are held out until they hold this many groups, which fixes an error rate to within 0.02.
_ENOUGH_GROUPS = 800
_MAX_SCORED_ROWS = 2500  # In one fold. More would cost time and change no choice.


class Fold(NamedTuple):
    """The numbers of the rows that a fit goes without, and of those among them that it predicts."""

    left_out: Array
    scored: Array


def check_groups(groups: ArrayLike, n_samples: int) -> Array:
    """Number the user's groups from 0."""
    check_unmasked(groups, "groups")
    names = np.asarray(groups)
    if names.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(f"groups has shape {names.shape}, but y has {n_samples} rows.")
    names = names.ravel()
    try:
        has_gaps = bool(np.any(names != names))  # NaN and NaT differ from themselves.
        numbers = np.unique(names, return_inverse=True)[1]
    except TypeError:
        has_gaps = True
    if has_gaps:
        raise ValueError("groups has missing values, or values of several types.")
    return numbers


def with_groups(labels: Labels, groups: ArrayLike | None) -> Labels:
    """`labels` with the user's groups, unless those make no difference or cannot be held out."""
    if groups is None:
        return labels
    numbers, present = check_groups(groups, len(labels.codes)), labels.present
    if len(np.unique(numbers[present])) == len(present):
        return replace(labels, knows_groups=True)
    codes = labels.codes[present]
    if len(np.unique(codes[has_peer(codes, numbers[present])])) < 2:
        warnings.warn(
            "groups is ignored, since fewer than two classes have rows in more than one group. "
            "Rows are held out one by one, so the probabilities may be too sure for new groups.",
            UserWarning,
            stacklevel=4,
        )
        return replace(labels, knows_groups=True)
    return replace(labels, groups=numbers, knows_groups=True)


def has_peer(codes: Array, groups: Array) -> Array:
    """For each row, whether its class also occurs in another group."""
    least, greatest = np.full(codes.max() + 1, groups.max()), np.zeros(codes.max() + 1, int)
    np.minimum.at(least, codes, groups)
    np.maximum.at(greatest, codes, groups)
    return (least < greatest)[codes]


def members_by_size(groups: Array) -> list[Array]:
    """For each size that occurs, the rows of the groups of that size, of shape (n_groups, size)."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)[groups[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def deal_folds(codes: Array, groups: Array, n_folds: int, keys: Array) -> Array:
    """Each row's fold. Groups are dealt in turn, class by class and in the order of their keys.

    The class and the key of a group are those of its first row.
    """
    _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
    folds = np.empty(len(firsts), int)
    folds[np.lexsort([keys[firsts], codes[firsts]])] = np.arange(len(firsts)) % n_folds
    return folds[places]


def validation_folds(labels: Labels) -> list[Fold]:
    """As few stratified folds of whole groups as make a reliable estimate, the same at each call.

    A row is scored only if its class, and some other class, remain for the fit.
    """
    rng, rows = np.random.default_rng(0), labels.present
    codes, groups = labels.codes[rows], labels.groups_of(rows)
    n_groups = len(np.unique(groups))
    n_folds = min(max(N_FOLDS, n_groups // _MAX_SCORED_ROWS), n_groups)
    dealt = deal_folds(codes, groups, n_folds, rng.random(len(rows)))
    n_wanted, folds = math.ceil(_ENOUGH_GROUPS * n_folds / n_groups), []
    for number in range(n_folds):
        is_out = dealt == number
        known = np.unique(codes[~is_out])
        scored = rows[is_out & np.isin(codes, known)]
        if len(known) > 1 and scored.size:
            folds.append(Fold(rows[is_out], np.sort(rng.permutation(scored)[:_MAX_SCORED_ROWS])))
        if len(folds) == n_wanted:
            break
    return folds
