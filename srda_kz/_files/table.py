"""A table's columns as they were read, and finding one by what the user calls it."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from srda_kz._caching import cached_property
from srda_kz._files.cells import decimal_mark, has_two_readings, name_key, to_numbers
from srda_kz._files.labelled import quoted
from srda_kz._machine.memory import require_memory

_THINGS = "sample|row|record|case|obs|observation|subject|patient|specimen|serial|item|line"
_IDENTIFIER = re.compile(
    rf"(.* )?(id|idx|index)|id .*|({_THINGS}) ?(id|no|nr|num|number|names?|code|#)?|no|nr|#|"
    r"(s|sl|sr) no|(user|customer)id|unnamed: 0( \d)?|index level 0|"
)


@dataclass
class Table:
    """Columns of numbers, with NaN for no value, or of text, as object arrays of strings.

    A column of numbers is 2-D if its cells are vectors. Messages point at row `i` as `unit` number
    `positions[i]`. `mark` is the decimal mark to assume where the text shows none.
    """

    names: list[str]
    columns: list[np.ndarray]
    positions: np.ndarray
    unit: str
    notes: list[str] = field(default_factory=list)
    semicolons: bool = False
    mark: str | None = None
    class_names: dict[str, list[str]] = field(default_factory=dict)
    identifier: int | None = None  # A column that is known to name the rows.
    image_shape: tuple[int, ...] | None = None

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that columns of text show beyond doubt."""
        marks = (decimal_mark(column) for column in self.columns if column.dtype == object)
        return {mark for mark in marks if mark}

    def point_at(self, column: int, row: int) -> str:
        cell = quoted([self.columns[column][row]])
        return f"{self.unit} {self.positions[row]} has {cell} in column {self.names[column]!r}"

    def numbers(self, index: int, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
        """A column as numbers, NaN where there is none, and the mask of cells that hold text."""
        column = self.columns[index]
        if column.dtype != object:
            return column, np.zeros(len(column), dtype=bool)
        return to_numbers(column, decimal or self._decimal_mark(index))

    def texts(self, index: int) -> np.ndarray:
        return _as_text(self.columns[index], self.mark)

    def _decimal_mark(self, index: int) -> str:
        """The mark that this column shows, else the one that the other columns agree on."""
        column = self.columns[index]
        if mark := decimal_mark(column):
            return mark
        if len(self.decimal_marks) == 1 or self.mark:
            return self.mark or next(iter(self.decimal_marks))
        # Semicolons are the separator of the countries that write a thousand as 1.000.
        for mark in ",." if self.semicolons else ",":
            for row, cell in enumerate(column):
                if has_two_readings(cell, mark):
                    raise ValueError(
                        f"{self.point_at(index, row)}, which may be a decimal or thousands; "
                        "name the decimal mark with --decimal . or --decimal ,"
                    )
        return "."


def concatenate(pieces: Iterable[Table]) -> Table:
    """One table. A column that is text in any piece is text in all."""
    tables, size = [], 0
    for piece in pieces:
        size += sum(column.size for column in piece.columns)
        require_memory(16 * size, "This table", "Fit a part of it, or use IncrementalSRDA.")
        tables.append(piece)
    tables = [table for table in tables if len(table.positions)]
    if not tables:
        raise ValueError("there are no rows of data below the header")
    whole = replace(tables[0], columns=[], positions=np.concatenate([t.positions for t in tables]))
    for index in range(len(whole.names)):
        parts = [table.columns[index] for table in tables]
        if any(part.dtype == object for part in parts):
            parts = [_as_text(part, whole.mark) for part in parts]
        elif len({part.shape[1:] for part in parts}) > 1:
            raise ValueError(f"the cells of column {whole.names[index]!r} differ in size")
        whole.columns.append(np.concatenate(parts))
    return whole


def _as_text(column: np.ndarray, mark: str | None) -> np.ndarray:
    if column.dtype == object:
        return column
    texts = (repr(value).removesuffix(".0").replace(".", mark or ".") for value in column.tolist())
    return np.array(["" if text == "nan" else text for text in texts], object)


def find_column(names: list[str], name: str | None, flag: str, kind: str = "column") -> int:
    """The one of that name, in any case and spacing; else the one of that number, or the last."""
    if name is None:
        raise ValueError(f"name the column of labels with {flag}; the columns are {quoted(names)}")
    matches = [index for index, other in enumerate(names) if other == name] or [
        index for index, other in enumerate(names) if name_key(other) == name_key(name)
    ]
    if len(matches) > 1:
        raise ValueError(f"{flag} {name!r} fits {len(matches)} {kind}s; rename all but one")
    if matches:
        return matches[0]
    if name.lower() in ("first", "last"):
        return 0 if name.lower() == "first" else len(names) - 1
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    by_key = {name_key(other): other for other in names}
    close = [by_key[key] for key in get_close_matches(name_key(name), by_key, 1)]
    hint = f" (did you mean {quoted(close)}?)" if close else ""
    raise ValueError(f"{flag} {name!r} is not a {kind}{hint}; the {kind}s are {quoted(names)}")


def find_columns(names: list[str], wanted: Sequence[str]) -> set[int]:
    """Those of `wanted` that are there."""
    found = set()
    for name in wanted:
        with suppress(ValueError):
            found.add(find_column(names, name, ""))
    return found


def find_dropped(names: list[str], drop: Sequence[str]) -> set[int]:
    """Each entry names a column or, if none has such a name, several between commas."""
    each = (
        part
        for name in drop
        for part in ([name] if find_columns(names, [name]) else name.split(","))
    )
    return {find_column(names, name.strip(), "--drop") for name in each}


def is_named_as_identifier(name: str) -> bool:
    words = name_key(re.sub(r"(?<=[a-z])(?=I[dD]$)|[.\-]", " ", name))
    return _IDENTIFIER.fullmatch(words) is not None
