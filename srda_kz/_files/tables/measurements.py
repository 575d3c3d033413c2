"""A column read as numbers, with its units taken off and its detection limits filled in."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from srda_kz._files.messages import listing
from srda_kz._files.schema import Column
from srda_kz._files.tables import limits
from srda_kz._files.tables.limits import Substitutions
from srda_kz._files.tables.quantities import plain_numbers
from srda_kz._files.tables.table import Table


@dataclass(frozen=True)
class Measurements:
    """`values` has NaN for gaps, and for the cells of `is_text`, which could not be read.

    `below_limit` is as in `Column`, and `substituted` as in `Substitutions.add`.
    """

    values: np.ndarray
    is_text: np.ndarray
    below_limit: float | None = None
    unit: str = ""
    substituted: dict[str, int] = field(default_factory=dict)
    is_undetected: bool = False  # Whether it has limits, and no number between them.

    def unit_notes(self, name: str) -> list[str]:
        if self.unit == "%":
            return [f"Read {name!r} as fractions of 1."]
        return [f"Read {name!r} without its unit {self.unit!r}."] if self.unit else []


def read_measurements(
    table: Table, index: int, decimal: str | None, trained: Column | None = None
) -> Measurements:
    """Read a column. `trained` is what a model recorded of it, if these rows are for a model."""
    values, is_text = table.numbers(index, decimal)
    if not is_text.any():
        is_needed = trained is None and values.ndim == 1
        below_limit = limits.below_least_detected(values) if is_needed else None
        return Measurements(values, is_text, below_limit)

    cells = table.columns[index]
    texts = set(cells[is_text])

    def where(holds: Callable[[str], object]) -> np.ndarray:
        found = {text for text in texts if holds(text)}
        return np.array([cell in found for cell in cells] if found else np.zeros(len(cells)), bool)

    stated = {text: limit for text in texts if (limit := limits.stated_limit(text))}
    is_stated = where(stated.get)
    is_below = where(lambda text: text in stated and stated[text][0])
    is_word, is_ambiguous = where(limits.is_below_limit_word), where(limits.is_ambiguous_word)

    bare = np.array([stated[cell][1] if cell in stated else cell for cell in cells], object)
    bare[is_word | is_ambiguous] = ""
    plain, unit = plain_numbers(bare, is_text)
    bare = np.array([plain.get(cell, cell) for cell in bare], object)
    values, is_unread = table.numbers(index, decimal, bare)
    if unit == "%":  # 12% is 0.12, as in a spreadsheet.
        values = np.where(is_text, values / 100, values)

    detected = values[np.isfinite(values) & ~is_stated]
    values[is_below] = limits.below(values[is_below])
    below_limit = trained.below_limit if trained else limits.below_least_detected(detected)
    # What can be negative is not an amount, so "not detected" would make no sense of it.
    is_amount = below_limit is not None and below_limit > 0
    if below_limit is None:
        is_unread |= is_word
    else:
        values[is_word | (is_ambiguous & is_amount)] = below_limit
    ambiguous_as = Substitutions.NOT_DETECTED if is_amount else Substitutions.NOT_DETERMINED
    substituted = {
        Substitutions.BELOW_STATED: int(is_below.sum()),
        Substitutions.ABOVE_STATED: int((is_stated & ~is_below).sum()),
        Substitutions.BELOW_UNSTATED: int(is_word.sum()),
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
