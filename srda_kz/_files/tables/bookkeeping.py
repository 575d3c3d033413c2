"""Columns that keep the books, and say nothing of the samples: ids, dates and remarks.

Files are often sorted by class, or filled in class by class. Such a column then predicts the labels
of that file, and those of no other.
"""

import re

import numpy as np

from srda_kz._files.tables.cells import is_missing_label, name_key

_SPECIMENS = (
    "sample|specimen|subject|patient|participant|individual|animal|donor|obs|observation|row|serial"
)
# These words also name measurements and categories: a cell line, a product's item, a test case.
_ORDINARY_WORDS = "record|case|item|line"
_SESSIONS = "study|lab|file|run|batch|plate|well|tube|vial|scan|injection|replicate|rep"
_NUMBERING = "id|no|nr|num|number|names?|code|#"

_SPECIMEN_NAME = re.compile(
    rf"(.* )?id|id .*|({_SPECIMENS}) ?({_NUMBERING})?|({_ORDINARY_WORDS}) ?({_NUMBERING})"
    r"|(user|customer)id|name|barcode|accession"
)
_COUNTER_NAME = re.compile(
    rf"({_SESSIONS}) ?({_NUMBERING}|order)|rep|replicate|#|(s|sl|sr) no|unnamed: 0( \d)?"
    r"|index level 0"
)
# NO is also nitric oxide, and a column without a name may hold anything.
_AMBIGUOUS_NAME = re.compile(rf"(.* )?(idx|index)|{_ORDINARY_WORDS}|no|nr|")
_REMARK_NAME = re.compile(r"(.* )?(comments?|notes?|remarks?)|memo|bemerkung(en)?|commentaires?")
_DATE_NAME = re.compile(r"(.* )?date|date .*|datum|timestamp")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?|\d{1,4}([./-])\d\d?\2\d{2,4}( \d.*)?")

# A column of whole numbers counts the rows if so many in a row go up by one.
_LEAST_COUNTED_ROWS = 20
# Under an ambiguous name, whole numbers are ids if this share is distinct. A few rows are often
# entered twice, while a measurement in whole units repeats far more.
LEAST_DISTINCT_SHARE = 0.9
_LEAST_WORDS_IN_A_REMARK = 3  # The name of a category is seldom so long.


def is_named_as_identifier(name: str) -> bool:
    """Whether a column of this name may hold ids."""
    return _is_surely_identifier(name) or _AMBIGUOUS_NAME.fullmatch(_words(name)) is not None


def is_named_as_specimen(name: str) -> bool:
    """Whether rows that share a value of this column should come from one specimen or subject."""
    return _SPECIMEN_NAME.fullmatch(_words(name)) is not None


def numbers_identify_rows(name: str, index: int, numbers: np.ndarray) -> bool:
    """Whether the column at `index`, whose finite values are `numbers`, holds ids."""
    start = numbers[:_LEAST_COUNTED_ROWS].astype(float)
    counts_rows = len(start) == _LEAST_COUNTED_ROWS and (np.diff(start) == 1).all()
    if not (counts_rows or is_named_as_identifier(name)) or np.any(numbers % 1):
        return False
    if set(np.unique(numbers)) == {0, 1}:  # It says yes or no, as under "patient" or "rep".
        return False
    if _is_surely_identifier(name) or (index == 0 and not name):
        return True
    share = LEAST_DISTINCT_SHARE if is_named_as_identifier(name) else 1
    return len(np.unique(numbers)) >= share * len(numbers)


def text_identifies_rows(name: str) -> bool:
    """Whether a column of text under this name holds ids, however often they repeat."""
    return not name or _is_surely_identifier(name)


def numbers_are_dates(name: str, numbers: np.ndarray) -> bool:
    """Such as 20240131, or the count of days that a spreadsheet or SAS stores."""
    return _DATE_NAME.fullmatch(_words(name)) is not None and not np.any(numbers % 1)


def are_dates(cells: np.ndarray) -> bool:
    texts = (cell.strip() for cell in cells)
    return all(_DATE.fullmatch(text) or is_missing_label(text) for text in texts)


def are_remarks(name: str, cells: np.ndarray) -> bool:
    """Whether a column of text is named so, or has phrases in a few rows and nothing elsewhere."""
    if _REMARK_NAME.fullmatch(_words(name)):
        return True
    filled = [cell for cell in cells if not is_missing_label(cell.strip())]
    n_phrases = sum(len(cell.split()) >= _LEAST_WORDS_IN_A_REMARK for cell in filled)
    return 2 * len(filled) < len(cells) and 2 * n_phrases > len(filled)


def _is_surely_identifier(name: str) -> bool:
    return is_named_as_specimen(name) or _COUNTER_NAME.fullmatch(_words(name)) is not None


def _words(name: str) -> str:
    """The words of a name such as plantId, row.names or Sample-No, in lower case."""
    return name_key(re.sub(r"(?<=[a-z])(?=I[dD]$|[A-Z][a-z])|[.\-]", " ", name))
