"""Columns that deserve a look: those that give the class away, and those with codes for gaps."""

import numpy as np
from scipy.special import gammaln

from srda_kz._files.labelled import LabelledData
from srda_kz._files.messages import quoted

_MOST_ROWS = 1000  # A random sample of this size shows a leak as well as all rows would.
_BY_CHANCE = 1e-3  # The accepted chance that a table of pure noise is said to have a leak.
_LEAST_ROWS_PER_VALUE = 4  # On average, for "each value has one class" to be more than luck.
_GAP_CODES = (-99, -999, -9999)  # What instruments and old databases write for no value.
_LEAST_BESIDE_A_CODE = -50  # A column with other values below this may really reach -99.


def leak_notes(data: LabelledData) -> list[str]:
    if data.schema is None:
        return []
    rows = np.random.default_rng(0).permutation(len(data.y))[:_MOST_ROWS]
    X, y = data.X[rows], data.y[rows]
    sizes = np.bincount(y)
    # Of the n! orders of the rows, k! n₁! ⋯ nₖ! keep each of the k classes together.
    log_chance = gammaln(len(sizes) + 1) + gammaln(sizes + 1).sum() - gammaln(len(y) + 1)
    if log_chance + np.log(len(data.schema.columns)) > np.log(_BY_CHANCE):
        return []
    names, start = [], 0
    for column in data.schema.columns:
        values = X[:, start : start + column.width]
        start += column.width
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
    names, coded = data.schema.feature_names, []
    for j in np.flatnonzero(np.isin(np.fmin.reduce(data.X), _GAP_CODES)):
        values = data.X[:, j]
        if len(set(values[values < _LEAST_BESIDE_A_CODE])) == 1:
            coded.append(names[j])
    note = f"-99, -999 or -9999 counts as a number in {quoted(coded)}; if it is a gap, empty it."
    return [note] if coded else []


def _tells(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether each value has one class, and the values are few or the classes lie apart."""
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort(values[known])]
    is_new, changes = np.diff(values[order]) != 0, np.diff(y[order]) != 0
    if 2 * len(known) < len(y) or not changes.any() or np.any(changes & ~is_new):
        return False
    lie_apart = changes.sum() < len(np.unique(y))
    return bool(lie_apart or _LEAST_ROWS_PER_VALUE * is_new.sum() < len(known))
