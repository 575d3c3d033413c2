"""Numbers as spreadsheets show them and people type them: 12%, $1,200, (3.5), 4 cm, n.d."""

import re
from collections import Counter

import numpy as np

from srda_kz._files.cells import clean

_QUANTITY = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?)(?P<money>[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)? ?"
    r"(?P<number>[-+]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?) ?"
    r"(?P<unit>[%$€£¥₹]|(?:°|[^\W\d])(?:[/.°]|[^\W\d]){0,9}[23]?)?(?(open)\))"
)
_GAPS = frozenset(
    {"unknown", "nd", "n.d.", "n/d", "k.a.", "not available", "..", "...", "---"}
    | {"#nv", "#n/d", "#n/b", "#wert!", "#valeur!", "#zahl!"}
)


def plain_numbers(cells: np.ndarray, is_text: np.ndarray) -> tuple[dict[str, str], str] | None:
    """The cells that are numbers or gaps in another dress, written plainly, and their one unit."""
    texts = set(cells[is_text])
    plain = {cell: "" for cell in texts if clean(cell).casefold() in _GAPS}
    found = {cell: match for cell in texts if (match := _QUANTITY.fullmatch(clean(cell)))}
    units = {cell: (match["money"] or "") + (match["unit"] or "") for cell, match in found.items()}
    tally = Counter(units[cell] for cell in cells if units.get(cell))
    unit, count = max(tally.items(), key=lambda item: item[1], default=("", 0))
    # The O of 2O is a slip. A unit is written on nearly every number.
    if count < 0.9 * sum(re.search("[1-9]", cell) is not None for cell in cells):
        unit = ""
    for cell, match in found.items():
        if units[cell] in (unit, "") and match["number"] != clean(cell):
            plain[cell] = ("-" if match["open"] else match["sign"]) + match["number"]
    return (plain, unit) if plain else None
