"""A column of categories, as one feature for each of its values."""

from collections import Counter

import numpy as np

from srda_kz._files.schema import Column
from srda_kz._files.tables.cells import clean_label, is_missing_label
from srda_kz._files.tables.classes import label_key, merge_spellings
from srda_kz._files.tables.table import Table

_MOST_LEVELS = 100  # Each is a dense feature. Text with more values is names or free text.
_LEAST_ROWS_PER_LEVEL = 3  # On average. With fewer, a level's weight fits the noise of its rows.
_LONGEST_LEVEL = 200  # Characters. NumPy pads every cell to the longest, so one essay costs much.


def encode(table: Table, index: int) -> tuple[Column, np.ndarray] | None:
    """The column and its features of shape (n_rows, n_levels), or None if it is not categories."""
    cells, name = tidy_levels(table, index), table.names[index]
    counts = Counter(cells)
    most_levels = min(_MOST_LEVELS, max(len(cells) / _LEAST_ROWS_PER_LEVEL, 2))
    n_repeated = sum(count > 1 for count in counts.values())
    if len(counts) > most_levels or n_repeated < 2:
        return None
    levels = np.unique(merge_spellings(cells, table.notes, f"values of {name!r}")).tolist()
    return Column(name, index, len(levels), levels), one_hot(cells, levels)


def tidy_levels(table: Table, index: int) -> np.ndarray:
    """Each row's level. A gap is a level of its own, the empty one."""
    texts = table.texts(index)
    tidy = {
        cell: "" if is_missing_label(cell.strip(" .")) else clean_label(cell)[:_LONGEST_LEVEL]
        for cell in set(texts)
    }
    return np.array([tidy[cell] for cell in texts], str)


def one_hot(cells: np.ndarray, levels: list[str]) -> np.ndarray:
    """Indicators of shape (n_rows, n_levels). A cell that is none of the levels gets zeros."""
    exact = {level: place for place, level in enumerate(levels)}
    loose = {label_key(level): place for level, place in exact.items()}
    # pandas writes the whole numbers of a column that has a gap as 2.0.
    loose = {f"{key}.0": place for key, place in loose.items() if key.isdecimal()} | loose
    found, codes = np.unique(cells, return_inverse=True)
    places = [exact.get(cell, loose.get(label_key(cell), -1)) for cell in found.tolist()]
    return np.equal.outer(np.array(places, int)[codes], np.arange(len(levels))).astype(np.float64)
