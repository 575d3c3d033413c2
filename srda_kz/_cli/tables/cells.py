"""What the text in a table's cell means: a number, a label, or nothing.

A number may be written as spreadsheets show it and people type it: 12%, $1,200, (3.5), 4 cm. It may
also lie beyond what an instrument can measure: <0.2, >500, "< LOD", "bdl", "n.d.".
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

# The cells that stand for a gap, in lower case. None leaves them to the usual spellings below.
Markers: TypeAlias = frozenset[str] | None

_NO_LABEL = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", "<na>", "?", "\\n"]
    + [f"#{error}" for error in ("n/a", "div/0!", "value!", "ref!", "name?", "num!", "null!")]
)
# These can be the names of classes, but not numbers.
_NO_NUMBER = _NO_LABEL | {"none", "missing", "-", "--", "–", "—", "."}
USUAL_GAP_SPELLINGS = ["NA", "N/A", "n/a", "?", "NULL", "null", "None", "#N/A", "-"]
# Text in up to this share of a column of numbers is slips of typing, to be corrected.
MOST_SLIPS_SHARE = 0.05
_TRUTH = {"true": 1.0, "false": 0.0}
_NOT_RAISED_OR_LOWERED = re.compile("[^²³¹ºª\u2070-\u209f]+")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")

# 1,234 and 1.234 can be either a thousand and more, or one and a bit.
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# For each decimal mark: the pattern of a number, whose thousands the other mark may set apart.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",.")}

_STATED_LIMIT = re.compile(r"(?P<sign>[<≤>≥])=? ?(?P<number>[-+]?[.,]?\d.*)")
_LIMIT_NAMES = "l?lo[dq]|[mi]?dl|m?rl|l[dq]|nwg|bg|(the)?(detection)?limit(ofdetection)?|detection"
# The two patterns below are matched without letter case, spaces and full stops.
_BELOW_LIMIT = re.compile(
    rf"(<|≤|<=|below|under)({_LIMIT_NAMES})|<|l?lo[dq]|bdl?|bl[dq]|blo[dq]|bql|nn"
    r"|no[nt]-?detect(ed|able)?|undetect(ed|able)|traces?"
)
_NOT_DETECTED_OR_DETERMINED = re.compile(r"n/?d")

MONEY = re.compile("[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF")
_QUANTITY = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+]?)(?P<money>{MONEY.pattern})? ?"
    r"(?P<number>[-+]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?) ?"
    r"(?P<unit>[%$€£¥₹]|(?:°|[^\W\d])(?:[/.°]|[^\W\d]){0,9}[23]?)?(?(open)\))"
)
_WORDS_FOR_GAPS = frozenset(
    {"unknown", "k.a.", "not available", "not determined", "not measured", "..", "...", "---"}
    | {"#nv", "#n/d", "#n/b", "#wert!", "#valeur!", "#zahl!"}
)
# A unit is written on at least this share of the numbers. Letters on fewer are slips: the O of 2O.
_LEAST_SHARE_WITH_UNIT = 0.9


def clean(cell: str) -> str:
    """Undo what only typing and saving do to text: spacing, width, composition, controls."""
    if cell.isascii() and cell.isprintable() and " " not in cell:
        return cell
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    return " ".join(text.replace("−", "-").split())


def clean_label(cell: str) -> str:
    """Like `clean`, for labels and the names of columns, where m² is not m2."""
    if cell.isascii():
        return clean(cell)
    text = _NOT_RAISED_OR_LOWERED.sub(
        lambda part: unicodedata.normalize("NFKC", part[0]), _INVISIBLE.sub("", cell)
    )
    return " ".join(text.replace("−", "-").split())


def name_key(name: str) -> str:
    """What is left of a name without letter case and the choice of gap between words."""
    return " ".join(clean(name).casefold().replace("_", " ").split())


def is_missing_label(text: str, markers: Markers = None) -> bool:
    return text.casefold() in (markers or _NO_LABEL)


def _to_number(text: str, mark: str, markers: Markers = None) -> float | None:
    """The number in a clean cell: NaN if it stands for a missing one, None if it is text."""
    word = text.casefold()
    if word in (markers or _NO_NUMBER) or word.lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        return np.nan
    if _NUMBER[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return _TRUTH.get(word)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark, or stands for a missing one."""
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdigit():
        return True
    text = clean(cell)
    if re.search(r"\d", text):
        text = text.strip("%$€£¥ ")
    return any(_to_number(text, mark) is not None for mark in ".,")


def is_quantity(cell: str) -> bool:
    """Whether a cell holds a number, perhaps with a unit or beyond a limit, or a gap."""
    return is_number(cell) or is_beyond_limit(cell) or _QUANTITY.fullmatch(clean(cell)) is not None


def decimal_mark(cells: Iterable[str | float]) -> str | None:
    """The decimal mark of the first text that has only one reading, if there is one."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = clean(cell).lstrip("<>≤≥= ")  # A detection limit shows the mark too.
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def has_two_readings(cell: str | float, mark: str) -> bool:
    return isinstance(cell, str) and mark in cell and bool(_TWO_READINGS.fullmatch(clean(cell)))


def to_numbers(
    cells: np.ndarray, mark: str, markers: Markers = None
) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, NaN where there is no number, and the mask of cells that hold text."""
    # Python's own parser is many times faster, but would read 1_2 as twelve.
    with suppress(TypeError, ValueError):
        if mark == "." and "_" not in "".join(cells):
            return cells.astype(np.float64), np.zeros(len(cells), dtype=bool)
    meaning = {
        cell: _to_number(clean(cell), mark, markers) if isinstance(cell, str) else cell
        for cell in set(cells)
    }
    numbers = [meaning[cell] for cell in cells]
    return np.array(numbers, dtype=np.float64), np.array([value is None for value in numbers], bool)


def without_codes(values: np.ndarray, markers: Markers) -> np.ndarray:
    """With NaN for the markers that are numbers, however those are written: -99 or -99,0."""
    if not markers or (values.ndim > 1 and values.dtype.kind != "f"):  # Pixels have no gaps.
        return values
    codes = to_numbers(np.array(list(markers), object), ".")[0]
    return np.where(np.isin(values, codes), np.nan, values)


def stated_limit(cell: str) -> tuple[bool, str] | None:
    """For a cell such as "<0.2": whether the result is below the limit, and the limit's text."""
    match = _STATED_LIMIT.fullmatch(clean(cell))
    return (match["sign"] in "<≤", match["number"]) if match else None


def is_below_limit_word(cell: str) -> bool:
    return _BELOW_LIMIT.fullmatch(_letters(cell)) is not None


def is_ambiguous_word(cell: str) -> bool:
    """Whether it is "n.d.", which laboratories write for not detected and for not determined."""
    return _NOT_DETECTED_OR_DETERMINED.fullmatch(_letters(cell)) is not None


def is_beyond_limit(cell: str) -> bool:
    return stated_limit(cell) is not None or is_below_limit_word(cell) or is_ambiguous_word(cell)


def _letters(cell: str) -> str:
    return clean(cell).casefold().replace(" ", "").replace(".", "").replace("_", "")


def plain_numbers(
    cells: np.ndarray, is_text: np.ndarray, markers: Markers
) -> tuple[dict[str, str], str]:
    """How to write plainly each cell of text that is a number or a gap, and the column's unit."""
    texts = set(cells[is_text])
    plain = {cell: "" for cell in texts if clean(cell).casefold() in (markers or _WORDS_FOR_GAPS)}
    found = {cell: match for cell in texts if (match := _QUANTITY.fullmatch(clean(cell)))}
    if not found:
        return plain, ""
    units = {cell: (match["money"] or "") + (match["unit"] or "") for cell, match in found.items()}
    tally = Counter(units[cell] for cell in cells if units.get(cell))
    unit, count = max(tally.items(), key=lambda item: item[1], default=("", 0))
    n_nonzero = sum(bool(re.search("[1-9]", str(cell))) for cell in cells)  # 0 needs no unit.
    if count < _LEAST_SHARE_WITH_UNIT * n_nonzero:
        unit = ""
    for cell, match in found.items():
        if units[cell] in (unit, "") and match["number"] != clean(cell):
            plain[cell] = ("-" if match["open"] else match["sign"]) + match["number"]
    return plain, unit
