"""Columns that can make a score misleading: they show replicates, leak the class, or code gaps.

Replicates are rows from one specimen or subject. A model that is tested on a replicate of one of
its training rows need only recognise the specimen. Its accuracy then says little about new ones.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import gammaln
from scipy.stats import binom

from srda_kz._cli.file_data import LabelledData
from srda_kz._cli.messages import quoted
from srda_kz._cli.tables.cells import Markers, clean_label, is_missing_label
from srda_kz._cli.tables.roles import LeftOut, Roles, is_named_as_specimen
from srda_kz._cli.tables.table import Table
from srda_kz._common import as_dense

_RUN = re.compile(r"[\W_]*+(?:\d+|[^\W\d_]+)")  # Of digits or of letters, with any signs before it.
_BY_CHANCE = 1e-3  # The accepted chance that pure noise is said to have replicates, or a leak.
# Among the repeats of an id, this share may have another label, as slips of the laboratory do.
_MOST_MISLABELLED_SHARE = 0.05
_LEAST_GROUPS_PER_CLASS = 2  # On average. With fewer, the column is the labels over again.
_SCREENED_ROWS = 200  # A look at so many rows rules out nearly every column of measurements.

_MOST_ROWS = 1000  # A random sample of this size shows a leak as well as all rows would.
_LEAST_ROWS_PER_VALUE = 4  # On average, for "each value has one class" to be more than luck.
_USUAL_STEPS = 0.9  # The step across a cut is like any other, so it is among this share as often.
_GAP_CODES = (-99, -999, -9999)  # What instruments and old databases write for no value.
_LEAST_BESIDE_A_CODE = -50  # A column with other values below this may really reach -99.


@dataclass(frozen=True)
class Grouping:
    """The column at `index`, or the stems of its values, as a group number for each row."""

    index: int
    by_stem: bool
    groups: np.ndarray


def stems(ids: np.ndarray) -> np.ndarray:
    """Each id without its last run of digits or letters: T3 for T3_1, T3-2, T3b and T3_4.csv.

    An ending that all ids share is taken off first. Where stems have a number, an id that would
    lose its only one, as T4 would, is a stem already.
    """
    texts = {cell: clean_label(cell) for cell in set(ids)}
    runs = {
        cell: tuple(_RUN.findall(text))
        for cell, text in texts.items()
        if not is_missing_label(text)
    }
    while _share_an_ending(list(runs.values())):
        runs = {cell: found[:-1] for cell, found in runs.items()}
    cut = {cell: "".join(found[:-1]) for cell, found in runs.items() if len(found) > 1}
    numbered = {cell: stem for cell, stem in cut.items() if re.search(r"\d", stem)}
    texts |= numbered or cut
    return np.array([texts[cell] for cell in ids], object)


def find_replicates(
    table: Table, roles: Roles, rows: np.ndarray, labels: np.ndarray
) -> Grouping | None:
    """The likeliest grouping of the table's `rows`, a mask, whose classes are `labels`."""
    y = np.unique(labels, return_inverse=True)[1]
    chance = _BY_CHANCE / len(table.names)
    found = {}
    for grouping in _groupings(table, roles, rows, y):
        n_groups = grouping.groups.max() + 1
        is_named = is_named_as_specimen(table.names[grouping.index])
        is_id = is_named or roles.left_out.get(grouping.index) == LeftOut.IDENTIFIER
        n_repeats = len(y) - n_groups
        # A repeat agrees if an earlier row has both its group and its class.
        n_agreeing = len(y) - len(np.unique(grouping.groups * (y.max() + 1) + y))
        if not n_repeats or n_groups < _LEAST_GROUPS_PER_CLASS * (y.max() + 1):
            continue
        is_nested = n_agreeing == n_repeats
        if is_id:
            is_nested = _mislabelled(grouping.groups, y) <= _MOST_MISLABELLED_SHARE * n_repeats
        same_class_by_chance = np.sum((np.bincount(y) / len(y)) ** 2)
        is_nested &= binom.sf(n_agreeing - 1, n_repeats, same_class_by_chance) < chance
        # Subjects may also give several rows to each of several classes, as in trials of a task.
        has_trials = is_named and not grouping.by_stem and 2 * n_agreeing >= len(y)
        if is_nested or has_trials:
            is_measurement = _is_numeric_feature(roles, grouping.index)
            # Of leaves on trees, the trees are what a new sample will not share.
            found[is_nested, not is_measurement, is_id, -n_groups, -grouping.index] = grouping
    return found[max(found)] if found else None


def _share_an_ending(ids: list[tuple[str, ...]]) -> bool:
    """Whether all ids, given as their runs, end alike after a stem and a replicate's mark.

    The 1 that T3_1 and T4_1 share is no such ending, but the mark itself.
    """
    endings = {runs[-1] if runs else "" for runs in ids}
    if len(endings) != 1:
        return False
    least_runs = 4 if endings.pop()[-1:].isdecimal() else 3
    return all(len(runs) >= least_runs for runs in ids)


def _groupings(table: Table, roles: Roles, rows: np.ndarray, y: np.ndarray) -> Iterator[Grouping]:
    """Those that the columns of text, ids, dates and whole numbers suggest."""
    unfit = (LeftOut.EMPTY, LeftOut.UNDETECTED, LeftOut.UNITS)
    stride = max(len(y) // _SCREENED_ROWS, 1)
    screened = np.flatnonzero(rows)[::stride]
    for index in sorted(roles.features.keys() | roles.left_out.keys()):
        if table.columns[index].ndim > 1 or roles.left_out.get(index) in unfit:
            continue
        if _is_numeric_feature(roles, index):
            values = roles.values[index]
            if _may_be_codes(values[screened], y[::stride]) and _are_codes(values[rows], y):
                yield Grouping(index, False, np.unique(values[rows], return_inverse=True)[1])
            continue
        cells = table.texts(index)[rows]
        if (groups := _group_numbers(cells, table.markers(index))) is None:
            continue
        yield Grouping(index, False, groups)
        may_have_stems = roles.left_out.get(index) != LeftOut.DATES and 2 * groups.max() >= len(y)
        by_stem = _group_numbers(stems(cells)) if may_have_stems else None
        if by_stem is not None and by_stem.max() < groups.max():
            yield Grouping(index, True, by_stem)


def _group_numbers(cells: np.ndarray, markers: Markers = None) -> np.ndarray | None:
    """A number for each distinct value, and one for each gap. None if most cells are gaps."""
    tidy = {cell: clean_label(cell) for cell in set(cells)}
    gaps = {cell for cell, text in tidy.items() if is_missing_label(text, markers)}
    keys = [row if cell in gaps else tidy[cell] for row, cell in enumerate(cells)]
    if 2 * sum(isinstance(key, int) for key in keys) > len(keys):
        return None
    numbers: dict[int | str, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _may_be_codes(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether they are whole numbers, of which each has one class."""
    if not np.isfinite(values).all() or np.any(values % 1):
        return False
    order = np.argsort(values)
    return not np.any((np.diff(values[order]) == 0) & (np.diff(y[order]) != 0))


def _are_codes(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether numbers are codes of specimens, and not a measurement that separates the classes.

    Codes repeat, and they either come in runs down the file or switch between classes as they
    rise. A measurement would give each class a range of its own.
    """
    n_values = len(np.unique(values))
    if 2 * n_values > len(values) or not _may_be_codes(values, y):
        return False
    n_runs = np.count_nonzero(np.diff(values)) + 1
    n_class_ranges = np.count_nonzero(np.diff(y[np.argsort(values)])) + 1
    return n_runs == n_values or n_class_ranges > _LEAST_GROUPS_PER_CLASS * (y.max() + 1)


def _mislabelled(groups: np.ndarray, y: np.ndarray) -> int:
    """The number of rows that do not have the commonest class of their group."""
    pairs, counts = np.unique(np.column_stack([groups, y]), axis=0, return_counts=True)
    commonest = np.zeros(groups.max() + 1, int)
    np.maximum.at(commonest, pairs[:, 0], counts)
    return len(y) - commonest.sum()


def _is_numeric_feature(roles: Roles, index: int) -> bool:
    return index in roles.features and not roles.features[index].levels


def leak_notes(data: LabelledData) -> list[str]:
    if data.schema is None:
        return []
    rows = np.random.default_rng(0).permutation(len(data.y))[:_MOST_ROWS]
    X, y = data.X[rows], np.unique(data.y[rows], return_inverse=True)[1]
    n, sizes = len(y), np.bincount(y)
    most_chance = np.log(_BY_CHANCE / len(data.schema.columns))
    # Of the n! orders of the rows, k! n₁! ⋯ nₖ! keep each of the k classes together, and
    # nⱼ! (n − nⱼ)! put class j on given rows.
    if gammaln(len(sizes) + 1) + gammaln(sizes + 1).sum() - gammaln(n + 1) > most_chance:
        return []
    is_telling = gammaln(sizes + 1) + gammaln(n - sizes + 1) - gammaln(n + 1) < most_chance
    # A number that is 0 in more rows than any class has cannot tell. That spares most sparse ones.
    may_tell = np.ravel((X != 0).sum(axis=0)) >= n - sizes.max()
    names, end = [], 0
    for column in data.schema.columns:
        end += column.width
        if not column.levels and not (column.width == 1 and may_tell[end - 1]):
            continue
        values = as_dense(X[:, end - column.width : end])
        if column.levels:
            counts = values.T @ (y[:, None] == np.flatnonzero(is_telling))  # (n_levels, n_classes)
            is_marked = (counts == sizes[is_telling]) & (counts == values.sum(axis=0)[:, None])
            if is_marked.any() or _tells(values.argmax(axis=1), y):
                names.append(column.name)
        elif _tells(values[:, 0], y):
            names.append(column.name)
    if not names:
        return []
    return [
        f"Each of these columns gives the class away by itself: {quoted(names)}. If one was not "
        "measured, but derived from the label or the batch, leave it out with --drop."
    ]


def gap_code_notes(data: LabelledData) -> list[str]:
    """Such a code, read as a number, outweighs all the measurements in its column."""
    if data.schema is None or data.X.dtype.kind != "f" or sparse.issparse(data.X):
        return []
    names, coded = data.schema.feature_names, []
    for j in np.flatnonzero(np.isin(np.fmin.reduce(data.X), _GAP_CODES)):
        values = data.X[:, j]
        if len(set(values[values < _LEAST_BESIDE_A_CODE])) == 1:
            coded.append(names[j])
    note = f"-99, -999 or -9999 counts as a number in {quoted(coded)}; for a gap, see --missing."
    return [note] if coded else []


def _tells(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether each value has one class, and the values are codes or were cut into the classes.

    A cut leaves no more room between the classes than within them. A measurement that merely
    separates them thins out towards the boundary.
    """
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort(values[known])]
    steps, changes = np.diff(values[order]), np.diff(y[order]) != 0
    if 2 * len(known) < len(y) or not changes.any() or np.any(changes & (steps == 0)):
        return False
    are_few = _LEAST_ROWS_PER_VALUE * np.count_nonzero(steps) < len(known)
    if are_few and not np.any(values[known] % 1):
        return True
    lie_apart, within = changes.sum() < len(np.unique(y)), steps[~changes & (steps > 0)]
    usual = np.quantile(within, _USUAL_STEPS) if within.size else np.inf
    return bool(lie_apart and np.median(steps[changes]) <= usual)
