"""Which columns are features, why the others are not, and which one names the rows.

Ids, dates and remarks keep the books, and say nothing of the samples. Files are often sorted by
class, or filled in class by class. Such a column then predicts the labels of that file, and those
of no other.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from scipy import sparse

from srda_kz._cli.file_data import Column, ReadOptions
from srda_kz._cli.tables.cells import (
    MOST_SLIPS_SHARE,
    is_missing_label,
    is_quantity,
    name_key,
    stated_limit,
)
from srda_kz._cli.tables.columns import (
    Measurements,
    find_levels,
    point_at_text,
    read_measurements,
    refuse_faults,
)
from srda_kz._cli.tables.table import Declared, Table, find_listed
from srda_kz._common import Data

# More text than slips would give makes whole numbers codes if it has so many different values
# (B/17, C/3, C/9), or makes them grades if each of its values recurs so often (0, 1, 2, 3+).
_LEAST_CODES = _LEAST_REPEATS_OF_A_GRADE = 3
MOST_GRADES = 11  # A scale from 0 to 10.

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
_LEAST_DISTINCT_SHARE = 0.9
_LEAST_WORDS_IN_A_REMARK = 3  # The name of a category is seldom so long.


class LeftOut(StrEnum):
    """Why a column is not a feature, in the words of the note."""

    DROPPED = "named by --drop"
    IDENTIFIER = "that identify the rows"
    TEXT = "of text"
    DATES = "of dates"
    EMPTY = "that are mostly empty"
    UNDETECTED = "with no detected value"
    UNITS = "of numbers with units"


_REMEDIES = {
    **dict.fromkeys(
        (LeftOut.IDENTIFIER, LeftOut.TEXT, LeftOut.DATES, LeftOut.EMPTY), " See --use."
    ),
    LeftOut.UNITS: " Pass --encode to read the numbers.",
}


@dataclass
class Roles:
    """By their place in the table: the columns that are features, and those that are left out."""

    features: dict[int, Column] = field(default_factory=dict)
    left_out: dict[int, LeftOut] = field(default_factory=dict)
    values: dict[int, Data] = field(default_factory=dict)  # Of the features, once they are read.


def assign_roles(table: Table, reserved: set[int], options: ReadOptions) -> Roles:
    """Judge every column but the `reserved` ones: the labels, the groups and a named id."""
    dropped = set(find_listed(table.names, options.drop, "--drop"))
    used = set(find_listed(table.names, options.use, "--use"))
    roles, faults = Roles(), []
    for index in sorted(set(range(len(table.names))) - reserved):
        if index in dropped or index == table.identifier:
            roles.left_out[index] = LeftOut.DROPPED if index in dropped else LeftOut.IDENTIFIER
            continue
        try:
            role = _judge(table, index, index in used, options.encode)
        except ValueError as error:
            faults.append(str(error))
            continue
        if isinstance(role, Column):
            roles.features[index] = role
        else:
            roles.left_out[index] = role
    refuse_faults(faults, "correct the cells, or see --missing and --drop")
    if not options.encode and not roles.features:
        return assign_roles(table, reserved, replace(options, encode=True))
    if unusable := sorted(used & roles.left_out.keys()):
        raise ValueError(
            f"--use names columns that are neither numbers nor a few categories: "
            f"{table.quoted_names(unusable)}"
        )
    return roles


def _judge(table: Table, index: int, is_used: bool, encode: bool) -> Column | LeftOut:
    """What a column becomes, or why it is left out. `is_used` says that ``--use`` names it."""
    name, declared = table.names[index], table.declared.get(index)
    if sparse.issparse(table.columns[index]):
        return Column(name, index, 1)
    if declared is Declared.DATES and not is_used:
        return LeftOut.DATES
    # R makes a factor of measurements among which there is a word, and --use can undo that.
    if declared is not Declared.LEVELS or (is_used and not find_levels(table, index)):
        found = read_measurements(table, index)
        reason = _why_not_numbers(table, index, found, is_used, encode)
        if reason is None and not is_used:
            reason = _why_numbers_keep_books(name, index, found.values)
        if reason is None:
            if found.is_text.any():
                raise ValueError(point_at_text(table, index, found.is_text))
            return Column(name, index, found.values[:1].size, below_limit=found.below_limit)
        if reason == LeftOut.UNITS and (not name or _is_surely_identifier(name)):
            return LeftOut.IDENTIFIER  # Such as 12A.
        if reason != LeftOut.TEXT:
            return reason

    if not is_used and (reason := _why_text_keeps_books(table, index)):
        return reason
    levels = find_levels(table, index) if is_used or encode or declared else []
    return Column(name, index, len(levels), levels) if levels else LeftOut.TEXT


def account_for(table: Table, roles: Roles) -> list[str]:
    """Notes on what became of the columns. It is an error if none is a feature."""
    by_reason = defaultdict(list)
    for index, reason in roles.left_out.items():
        by_reason[reason].append(index)
    accounts = {why: f"columns {why}: {table.quoted_names(js)}" for why, js in by_reason.items()}
    if not roles.features:
        raise ValueError(
            "; ".join(["no column of numbers is left as a feature", *accounts.values()])
        )
    notes = [f"Left out {account}.{_REMEDIES.get(why, '')}" for why, account in accounts.items()]
    if encoded := [index for index, column in roles.features.items() if column.levels]:
        notes.insert(0, f"Encoded the categories of {table.quoted_names(encoded)}.")
    return notes


def choose_identifier(table: Table, roles: Roles) -> int | None:
    """The left-out column that best tells a reader which row is meant."""
    reasons = (LeftOut.IDENTIFIER, LeftOut.TEXT, LeftOut.DATES, LeftOut.DROPPED)
    merits = {}
    for index, reason in sorted(roles.left_out.items()):
        if reason not in reasons or table.columns[index].ndim > 1:
            continue
        if reason == LeftOut.DROPPED and holds_measurements(table, index):
            continue
        distinct_share = len(set(table.texts(index))) / len(table.positions)
        is_distinct = distinct_share > _LEAST_DISTINCT_SHARE
        is_identifier = reason == LeftOut.IDENTIFIER
        is_named = is_identifier or is_named_as_identifier(table.names[index])
        if is_distinct or is_identifier:
            is_telling = is_named and distinct_share > 1 / 2
            merits[index] = (is_telling, reason != LeftOut.DATES, distinct_share)
    return max(merits, key=merits.__getitem__, default=None)


def holds_measurements(table: Table, index: int) -> bool:
    """Whether a column is mostly numbers, other than whole ones under the name of an id."""
    cells, name = table.texts(index), table.names[index]
    has_fraction = any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)
    is_named = _is_surely_identifier(name) or (is_named_as_identifier(name) and not has_fraction)
    return not is_named and 2 * sum(map(is_quantity, cells)) > len(cells)


def lacks_number(values: np.ndarray) -> np.ndarray:
    """The mask of rows whose number, or any part of whose vector, is missing or infinite."""
    finite = np.isfinite(values)
    return ~(finite if values.ndim == 1 else finite.reshape(len(values), -1).all(axis=1))


def _why_not_numbers(
    table: Table, index: int, found: Measurements, is_used: bool, encode: bool
) -> LeftOut | None:
    n_rows, n_texts = len(found.values), np.count_nonzero(found.is_text)
    has_number = ~lacks_number(found.values)
    n_numbers = np.count_nonzero(has_number)
    if found.is_undetected:  # With two or more values, such as <30 and >30, it is categories.
        is_constant = len({cell.strip() for cell in table.texts(index)} - {""}) == 1
        return LeftOut.UNDETECTED if is_constant else LeftOut.TEXT
    has_only_slips = n_texts < MOST_SLIPS_SHARE * n_rows
    if n_texts > n_numbers or (found.unit and not has_only_slips):
        return LeftOut.TEXT
    if 2 * n_numbers < n_rows and not (is_used and n_numbers):
        return LeftOut.EMPTY
    if found.unit and not (is_used or encode):
        return LeftOut.UNITS
    if not has_only_slips and _are_codes(table.texts(index), found):
        return LeftOut.TEXT
    return None


def _are_codes(cells: np.ndarray, found: Measurements) -> bool:
    """Whether the text of a column shows that its whole numbers are codes or grades."""
    written = np.array([stated_limit(cell) is None for cell in cells])
    numbers = found.values[np.isfinite(found.values) & written]
    if np.any(numbers % 1):
        return False
    texts = cells[found.is_text]
    n_distinct = len(set(texts))
    recur = len(texts) >= _LEAST_REPEATS_OF_A_GRADE * n_distinct
    return n_distinct >= _LEAST_CODES or (recur and len(set(numbers)) <= MOST_GRADES)


def _why_text_keeps_books(table: Table, index: int) -> LeftOut | None:
    name, cells = table.names[index], table.texts(index)
    if _are_remarks(name, cells):
        return LeftOut.TEXT
    if not name or _is_surely_identifier(name):  # Then they are ids, however often they repeat.
        return LeftOut.IDENTIFIER
    texts = (cell.strip() for cell in cells)
    are_dates = all(_DATE.fullmatch(text) or is_missing_label(text) for text in texts)
    return LeftOut.DATES if are_dates else None


def _why_numbers_keep_books(name: str, index: int, values: np.ndarray) -> LeftOut | None:
    if values.ndim > 1:
        return None
    numbers = values[np.isfinite(values)]
    if _numbers_identify_rows(name, index, numbers):
        return LeftOut.IDENTIFIER
    # Such as 20240131, or the count of days that a spreadsheet or SAS stores.
    are_dates = _DATE_NAME.fullmatch(_words(name)) and not np.any(numbers % 1)
    return LeftOut.DATES if are_dates else None


def is_named_as_identifier(name: str) -> bool:
    """Whether a column of this name may hold ids."""
    return _is_surely_identifier(name) or _AMBIGUOUS_NAME.fullmatch(_words(name)) is not None


def is_named_as_specimen(name: str) -> bool:
    """Whether rows that share a value of this column should come from one specimen or subject."""
    return _SPECIMEN_NAME.fullmatch(_words(name)) is not None


def _numbers_identify_rows(name: str, index: int, numbers: np.ndarray) -> bool:
    """Whether the column at `index`, whose finite values are `numbers`, holds ids."""
    start = numbers[:_LEAST_COUNTED_ROWS].astype(float)
    counts_rows = len(start) == _LEAST_COUNTED_ROWS and (np.diff(start) == 1).all()
    if not (counts_rows or is_named_as_identifier(name)) or np.any(numbers % 1):
        return False
    if set(np.unique(numbers)) == {0, 1}:  # It says yes or no, as under "patient" or "rep".
        return False
    if _is_surely_identifier(name) or (index == 0 and not name):
        return True
    share = _LEAST_DISTINCT_SHARE if is_named_as_identifier(name) else 1
    return len(np.unique(numbers)) >= share * len(numbers)


def _are_remarks(name: str, cells: np.ndarray) -> bool:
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
