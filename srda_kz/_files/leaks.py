"""Columns that deserve a look: those that give the class away, and those with codes for gaps."""

import numpy as np
from scipy.special import gammaln

from srda_kz._files.labelled import LabelledData, quoted

_MOST_ROWS = 1000
_BY_CHANCE = 1e-3
_GAP_CODES = (-99, -999, -9999)


def leak_notes(data: LabelledData) -> list[str]:
    if data.schema is None:
        return []
    rows = np.random.default_rng(0).permutation(len(data.y))[:_MOST_ROWS]
    X, y, start, names = data.X[rows], data.y[rows], 0, []
    sizes = np.bincount(y)
    # The chance that some column sorts the classes apart though it has nothing to do with them.
    orders = gammaln(len(sizes) + 1) + gammaln(sizes + 1).sum() - gammaln(len(y) + 1)
    if orders + np.log(len(data.schema.columns)) > np.log(_BY_CHANCE):
        return []
    for column in data.schema.columns:
        values, start = X[:, start : start + column.width], start + column.width
        is_single = column.levels or column.width == 1
        if is_single and _tells(values.argmax(axis=1) if column.levels else values[:, 0], y):
            names.append(column.name)
    if not names:
        return []
    return [
        f"Each of these columns gives the class away by itself: {quoted(names)}. If one was not "
        "measured, but derived from the label or the batch, leave it out with --drop."
    ]


def gap_code_notes(data: LabelledData) -> list[str]:
    """Such a code, read as a number, outweighs all the measurements in its column."""
    if data.schema is None or data.X.dtype.kind != "f":
        return []
    names = [name for column in data.schema.columns for name in column.feature_names]
    suspects = np.flatnonzero(np.isin(np.fmin.reduce(data.X), _GAP_CODES))
    coded = [names[j] for j in suspects if len(set(data.X[data.X[:, j] < -50, j])) == 1]
    note = f"-99, -999 or -9999 counts as a number in {quoted(coded)}; if it is a gap, empty it."
    return [note] if coded else []


def _tells(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether each value has one class, and the values are few or the classes lie apart."""
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort(values[known])]
    is_new, changes = np.diff(values[order]) != 0, np.diff(y[order]) != 0
    if 2 * len(known) < len(y) or not changes.any() or np.any(changes & ~is_new):
        return False
    return bool(changes.sum() < len(np.unique(y)) or 4 * is_new.sum() < len(known))
