"""Numbers as spreadsheets show them and people type them: 12%, $1,200, (3.5), 4 cm."""

import re
from collections import Counter

import numpy as np

from srda_kz._files.tables.cells import clean

_QUANTITY = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?)(?P<money>[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)? ?"
    r"(?P<number>[-+]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?) ?"
    r"(?P<unit>[%$€£¥₹]|(?:°|[^\W\d])(?:[/.°]|[^\W\d]){0,9}[23]?)?(?(open)\))"
)
_GAPS = frozenset(
    {"unknown", "k.a.", "not available", "not determined", "not measured", "..", "...", "---"}
    | {"#nv", "#n/d", "#n/b", "#wert!", "#valeur!", "#zahl!"}
)
# A unit is written on at least this share of the numbers. Letters on fewer are slips: the O of 2O.
_LEAST_SHARE_WITH_UNIT = 0.9


def plain_numbers(cells: np.ndarray, is_text: np.ndarray) -> tuple[dict[str, str], str]:
    """How to write plainly each cell of text that is a number or a gap, and the column's unit."""
    texts = set(cells[is_text])
    plain = {cell: "" for cell in texts if clean(cell).casefold() in _GAPS}
    found = {cell: match for cell in texts if (match := _QUANTITY.fullmatch(clean(cell)))}
    if not found:
        return plain, ""
    units = {cell: (match["money"] or "") + (match["unit"] or "") for cell, match in found.items()}
    tally = Counter(units[cell] for cell in cells if units.get(cell))
    unit, count = max(tally.items(), key=lambda item: item[1], default=("", 0))
    n_nonzero = sum(re.search("[1-9]", cell) is not None for cell in cells)  # 0 needs no unit.
    if count < _LEAST_SHARE_WITH_UNIT * n_nonzero:
        unit = ""
    for cell, match in found.items():
        if units[cell] in (unit, "") and match["number"] != clean(cell):
            plain[cell] = ("-" if match["open"] else match["sign"]) + match["number"]
    return plain, unit
