"""One column as features: measurements without their unit, or a feature for each category.

A result below a detection limit x is read as x/2, the usual substitution in environmental and
clinical chemistry. Where only a word is written, the least detected value stands in for the limit.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from srda_kz._cli.file_data import Column
from srda_kz._cli.messages import listing
from srda_kz._cli.tables.cells import (
    MONEY,
    clean_label,
    is_ambiguous_word,
    is_below_limit_word,
    is_missing_label,
    plain_numbers,
    stated_limit,
)
from srda_kz._cli.tables.classes import label_key, merge_spellings
from srda_kz._cli.tables.table import Declared, Table

_MOST_LEVELS = 100  # Each is a dense feature. Text with more values is names or free text.
_LEAST_ROWS_PER_LEVEL = 3  # On average. With fewer, a level's weight fits the noise of its rows.
_LONGEST_LEVEL = 200  # Characters. NumPy pads every cell to the longest, so one essay costs much.

# How a cell beyond a limit is read, in the words of the note.
_BELOW_STATED = "such as <x as x/2, in {}."
_ABOVE_STATED = "such as >x as x, in {}."
_BELOW_UNSTATED = "with a word for below the limit as half the least detected value, in {}."
_NOT_DETERMINED = "of 'n.d.' as not determined, which is a gap, in {}."
_NOT_DETECTED = (
    "of 'n.d.' as not detected, which is half the least detected value, in {}. If it means not "
    "determined, list it in --missing."
)


@dataclass(frozen=True)
class Measurements:
    """`values` has NaN for gaps, and for the cells of `is_text`, which could not be read.

    `below_limit` is as in `Column`. `substituted` counts the cells that were read in each of the
    ways above.
    """

    values: np.ndarray
    is_text: np.ndarray
    below_limit: float | None = None
    unit: str = ""
    substituted: dict[str, int] = field(default_factory=dict)
    is_undetected: bool = False  # Whether it has limits, and no number between them.


def read_measurements(table: Table, index: int, trained: Column | None = None) -> Measurements:
    """Read a column. `trained` is what a model recorded of it, once it is known to be a feature."""
    values, is_text = table.numbers(index)
    if not is_text.any():
        is_needed = trained is None and values.ndim == 1
        return Measurements(values, is_text, _below_least_detected(values) if is_needed else None)

    cells = table.columns[index]
    texts = set(cells[is_text])

    def where(holds: Callable[[str], object]) -> np.ndarray:
        found = {text for text in texts if holds(text)}
        return np.array([cell in found for cell in cells] if found else np.zeros(len(cells)), bool)

    stated = {text: limit for text in texts if (limit := stated_limit(text))}
    is_stated = where(stated.get)
    is_below = where(lambda text: text in stated and stated[text][0])
    is_word, is_ambiguous = where(is_below_limit_word), where(is_ambiguous_word)

    bare = np.array([stated[cell][1] if cell in stated else cell for cell in cells], object)
    bare[is_word | is_ambiguous] = ""
    plain, unit = plain_numbers(bare, is_text, table.missing)
    bare = np.array([plain.get(cell, cell) for cell in bare], object)
    values, is_unread = table.numbers(index, bare, is_money=bool(MONEY.fullmatch(unit)))
    if unit == "%":  # 12% is 0.12, as in a spreadsheet.
        values = np.where(is_text, values / 100, values)

    detected = values[np.isfinite(values) & ~is_stated]
    values[is_below] = _below(values[is_below])
    below_limit = trained.below_limit if trained else _below_least_detected(detected)
    # What can be negative is not an amount, so "not detected" would make no sense of it.
    is_amount = below_limit is not None and below_limit > 0
    if below_limit is None:
        is_unread |= is_word
    else:
        values[is_word | (is_ambiguous & is_amount)] = below_limit
    ambiguous_as = _NOT_DETECTED if is_amount else _NOT_DETERMINED
    substituted = {
        _BELOW_STATED: int(is_below.sum()),
        _ABOVE_STATED: int((is_stated & ~is_below).sum()),
        _BELOW_UNSTATED: int(is_word.sum()),
        ambiguous_as: int(is_ambiguous.sum()),
    }
    is_undetected = any(substituted.values()) and not detected.size
    return Measurements(values, is_unread, below_limit, unit, substituted, is_undetected)


def point_at_text(table: Table, index: int, is_text: np.ndarray) -> str:
    """Describe the stray text in a column of numbers."""
    where = f"{table.point_at(index, int(is_text.argmax()))}, which otherwise holds numbers"
    others = table.positions[is_text][1:]
    return f"{where} (also at {listing(others, 3)})" if len(others) else where


def refuse_faults(faults: list[str], remedy: str) -> None:
    """Raise one error for all the columns that are wrong, so that one run shows what to mend."""
    if faults:
        raise ValueError(f"{'; '.join(faults)}; {remedy}")


def find_levels(table: Table, index: int) -> list[str]:
    """The categories of a column, or none if its values are too many or do not repeat."""
    cells = tidy_levels(table, index)
    counts = Counter(cells)
    most_levels = min(_MOST_LEVELS, max(len(cells) / _LEAST_ROWS_PER_LEVEL, 2))
    n_repeated = sum(count > 1 for count in counts.values())
    if len(counts) > most_levels or n_repeated < 2:
        return []
    if table.declared.get(index) is not Declared.LEVELS:
        cells = merge_spellings(cells, table.notes, f"values of {table.names[index]!r}")
    return np.unique(cells).tolist()


def tidy_levels(table: Table, index: int, trained: Sequence[str] = ()) -> np.ndarray:
    """Each row's level. A gap is a level of its own, the empty one.

    A model's `trained` levels overrule what this file declares, so its NA is theirs or a gap.
    """
    markers = table.missing if trained else table.markers(index)
    known = set(map(label_key, trained))

    def level(cell: str) -> str:
        text = clean_label(cell)[:_LONGEST_LEVEL]
        is_gap = is_missing_label(text if markers else text.strip(" ."), markers)
        return "" if is_gap and label_key(text) not in known else text

    texts = table.texts(index)
    tidy = {cell: level(cell) for cell in set(texts)}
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


def _below(limits: np.ndarray | float) -> np.ndarray:
    """Half of each limit. A negative one is on a logarithmic scale, where half would be more."""
    return np.minimum(limits, np.divide(limits, 2))


def _below_least_detected(detected: np.ndarray) -> float | None:
    """What a word for "below the limit" stands for beside these values. Zero is not a detection."""
    detected = detected[np.isfinite(detected) & (detected != 0)]
    return float(_below(float(detected.min()))) if detected.size else None
