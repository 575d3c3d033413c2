"""What the text in a table's cell means: a number, a label, or nothing."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

_NO_LABEL = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", "<na>", "?", "\\n"]
    + [f"#{error}" for error in ("n/a", "div/0!", "value!", "ref!", "name?", "num!", "null!")]
)
# These can be the names of classes, but not numbers.
_NO_NUMBER = _NO_LABEL | {"none", "missing", "-", "--", "–", "—", "."}
USUAL_GAP_SPELLINGS = ["NA", "N/A", "n/a", "?", "NULL", "null", "None", "#N/A", "-"]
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


def is_missing_label(text: str) -> bool:
    return text.casefold() in _NO_LABEL


def to_number(text: str, mark: str) -> float | None:
    """The number in a clean cell: NaN if it stands for a missing one, None if it is text."""
    if _NUMBER[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    word = text.casefold()
    if word in _NO_NUMBER or word.lstrip("+-") in ("inf", "infinity", "∞"):
        return np.nan
    return _TRUTH.get(word)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark, or stands for a missing one."""
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdigit():
        return True
    text = clean(cell)
    if re.search(r"\d", text):
        text = text.strip("%$€£¥ ")
    return any(to_number(text, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that has only one reading, if there is one."""
    for cell in cells:
        if "." in cell or "," in cell:
            text = clean(cell).lstrip("<>≤≥= ")  # A detection limit shows the mark too.
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def has_two_readings(cell: str, mark: str) -> bool:
    return mark in cell and _TWO_READINGS.fullmatch(clean(cell)) is not None


def to_numbers(cells: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, NaN where there is no number, and the mask of cells that hold text."""
    # Python's own parser is many times faster, but would read 1_2 as twelve.
    if mark == "." and "_" not in "".join(cells):
        try:
            return cells.astype(np.float64), np.zeros(len(cells), dtype=bool)
        except ValueError:
            pass
    meaning = {cell: to_number(clean(cell), mark) for cell in set(cells)}
    numbers = [meaning[cell] for cell in cells]
    return np.array(numbers, dtype=np.float64), np.array([value is None for value in numbers], bool)
