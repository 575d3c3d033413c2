"""Results beyond what an instrument can measure: <0.2, >500, "< LOD", "bdl", "n.d.".

A result below a limit x is read as x/2, the usual substitution in environmental and clinical
chemistry. Where only a word is written, the least detected value stands in for the limit.
"""

import re
from collections import Counter, defaultdict

import numpy as np

from srda_kz._files.messages import counted, quoted
from srda_kz._files.tables.cells import clean

_STATED_LIMIT = re.compile(r"(?P<sign>[<≤>≥])=? ?(?P<number>[-+]?[.,]?\d.*)")
_LIMIT_NAMES = "l?lo[dq]|[mi]?dl|m?rl|l[dq]|nwg|bg|(the)?(detection)?limit(ofdetection)?|detection"
# The two patterns below are matched without letter case, spaces and full stops.
_BELOW_LIMIT = re.compile(
    rf"(<|≤|<=|below|under)({_LIMIT_NAMES})|<|l?lo[dq]|bdl?|bl[dq]|blo[dq]|bql|nn"
    r"|no[nt]-?detect(ed|able)?|undetect(ed|able)|traces?"
)
_NOT_DETECTED_OR_DETERMINED = re.compile(r"n/?d")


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


def below(limits: np.ndarray | float) -> np.ndarray:
    """Half of each limit. A negative one is on a logarithmic scale, where half would be more."""
    return np.minimum(limits, np.divide(limits, 2))


def below_least_detected(detected: np.ndarray) -> float | None:
    """What a word for "below the limit" stands for beside these values. Zero is not a detection."""
    detected = detected[np.isfinite(detected) & (detected != 0)]
    return float(below(float(detected.min()))) if detected.size else None


class Substitutions:
    """A count of the cells that were given a number, over any number of columns and pieces."""

    BELOW_STATED = "such as <x as x/2"
    ABOVE_STATED = "such as >x as x"
    BELOW_UNSTATED = "with a word for below the limit as half the least detected value"
    NOT_DETECTED = "of 'n.d.' as not detected, which is half the least detected value"
    NOT_DETERMINED = "of 'n.d.' as not determined, which is a gap"

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, column: str, counts: dict[str, int]) -> None:
        """`counts` gives the number of the column's cells for each way of reading above."""
        for how, count in counts.items():
            if count:
                self._counts[how][column] += count

    @property
    def notes(self) -> list[str]:
        notes = []
        for how, by_column in self._counts.items():
            note = f"Read {counted(by_column.total(), 'cell')} {how}, in {quoted(by_column)}."
            if how == self.NOT_DETECTED:
                note += " If it means not determined, empty those cells."
            notes.append(note)
        return notes


def _letters(cell: str) -> str:
    return clean(cell).casefold().replace(" ", "").replace(".", "").replace("_", "")
