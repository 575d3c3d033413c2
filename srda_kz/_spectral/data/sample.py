"""Some of the training rows, in this process wherever the rest are."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._matrices import check_finite
from srda_kz._matrices.storage import take_rows
from srda_kz._spectral.data.labels import Labels


class Sample(NamedTuple):
    """Rows by their numbers, with their values, class codes, groups and positive weights."""

    rows: Array
    X: Data
    codes: Array
    weights: Array
    groups: Array

    def take(self, places: Array | slice) -> "Sample":
        return Sample(*(field[places] for field in self))

    def join(self, other: "Sample") -> "Sample":
        return Sample(*map(_stack, self, other))


def _stack(first: Data, second: Data) -> Data:
    return (
        sp.vstack([first, second], "csr") if sp.issparse(first) else np.concatenate([first, second])
    )


def take_sample(X: Data, labels: Labels, rows: Array) -> Sample:
    values = take_rows(X, rows)
    check_finite(values, "X")
    return Sample(rows, values, labels.codes[rows], labels.weights_of(rows), labels.groups_of(rows))


def draw_sample(X: Data, labels: Labels, size: int, rng: np.random.Generator) -> Sample:
    """A simple random sample of the rows that have weight, or all of those."""
    present = labels.present
    return take_sample(X, labels, rng.choice(present, min(size, len(present)), replace=False))


def shuffle_rows(labels: Labels, rng: np.random.Generator) -> Array:
    """The rows that have weight, in a random order that keeps each group together.

    One group of every class comes first, and then a second of each. So a leading part has as many
    classes as it can and, if it is long enough, a group of each to fit and one to hold out.
    """
    rows = rng.permutation(labels.present)
    codes = labels.codes[rows]
    _, groups = np.unique(labels.groups_of(rows), return_inverse=True)
    turns = rng.permutation(groups.max() + 1)  # Each group's place in the order.
    for offset in -2 * len(rows), -len(rows):
        # Of the groups that have not been moved yet, move each class's first to a negative place.
        waiting = np.flatnonzero(turns[groups] >= 0)
        _, firsts = np.unique(codes[waiting], return_index=True)
        turns[groups[waiting[firsts]]] = offset + firsts
    return rows[np.lexsort([groups, turns[groups]])]
