"""A table's columns as they were read, and how to find one by what the user calls it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from difflib import get_close_matches
from enum import Enum, auto

import numpy as np
from scipy import sparse

from srda_kz._cli.file_data import LARGEST_EXACT_INTEGER, RowNames
from srda_kz._cli.messages import quoted
from srda_kz._cli.tables.cells import (
    Markers,
    decimal_mark,
    has_two_readings,
    name_key,
    to_numbers,
    without_codes,
)
from srda_kz._common import Data, cached_property
from srda_kz._matrices.machine import require_memory

_BYTES_PER_CELL = 16  # A double in the table, and another in the matrix of features.


class Declared(Enum):
    """What a file says of a column, beyond the type of its cells."""

    LEVELS = auto()  # Every text but the empty one is a category, even 1 or NA.
    DATES = auto()


class Unnumbered(str):
    """The name of a first column that the file's own program does not count: R's row names."""


@dataclass
class Table:
    """Columns with the types that their file declares. Only text of no type is guessed at.

    A column is an array of numbers, with NaN for no value, or else an object array of strings,
    among which a workbook has floats. A column of numbers is 2-D if its cells are vectors, and
    sparse of shape (n_rows, 1) if its file leaves out zeros. Messages point at row `i` as `unit`
    number `positions[i]`, such as line 12.
    """

    names: list[str]
    columns: list[Data]
    positions: np.ndarray
    unit: str
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # That of --decimal.
    missing: Markers = None  # Those of --missing.
    # The rest is what only some formats know.
    declared: dict[int, Declared] = field(default_factory=dict)  # By a column's index.
    semicolons: bool = False  # Whether they are the separator.
    mark: str | None = None  # The decimal mark to assume where the text shows none.
    default_target: int | None = None  # The column of labels, unless the user names another.
    identifier: int | None = None  # A column that is known to name the rows.
    # By a column's name: the classes that its numbers index.
    class_names: dict[str, list[str]] = field(default_factory=dict)
    image_shape: tuple[int, ...] | None = None

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that columns of text show beyond doubt."""
        marks = (decimal_mark(column) for column in self.columns if column.dtype == object)
        return {mark for mark in marks if mark}

    def point_at(self, column: int, row: int) -> str:
        cell = quoted([self.columns[column][row]])
        return f"{self.unit} {self.positions[row]} has {cell} in column {self.names[column]!r}"

    def quoted_names(self, indices: Iterable[int]) -> str:
        return quoted(self.names[index] for index in indices)

    def markers(self, index: int) -> Markers:
        """What stands for a gap among a column's labels or categories."""
        has_levels = self.declared.get(index) is Declared.LEVELS
        return self.missing or (frozenset([""]) if has_levels else None)

    def numbers(
        self, index: int, cells: np.ndarray | None = None, is_money: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """A column as numbers, NaN where there is none, and the mask of cells that hold text.

        `cells` are read in place of the column's own, such as its numbers without their unit.
        """
        values = self.columns[index] if cells is None else cells
        is_text = np.zeros(len(values), dtype=bool)
        if values.dtype == object:
            mark = self.decimal or self._decimal_mark(index, values, is_money)
            values, is_text = to_numbers(values, mark, self.missing)
        return without_codes(values, self.missing), is_text

    def texts(self, index: int) -> np.ndarray:
        return as_text(self.columns[index], self.mark)

    def row_names(self, identifier: int | None, rows: np.ndarray) -> RowNames:
        """What to call these rows: their ids, or without an id column their places in the file."""
        if identifier is None:
            return RowNames(self.unit, self.positions[rows])
        return RowNames(self.names[identifier] or "id", self.texts(identifier)[rows])

    def _decimal_mark(self, index: int, cells: np.ndarray, is_money: bool) -> str:
        """The mark that these cells show, else the one that the other columns agree on."""
        if mark := decimal_mark(cells) or self.mark:
            return mark
        if len(self.decimal_marks) == 1:
            return next(iter(self.decimal_marks))
        # Semicolons are the separator of the countries that write a thousand as 1.000.
        # Prices have no third decimal, so $1,234 is over a thousand.
        for mark in ("" if is_money else ",") + ("." if self.semicolons else ""):
            for row, cell in enumerate(cells):
                if has_two_readings(cell, mark):
                    raise ValueError(
                        f"{self.point_at(index, row)}, which may be a decimal or thousands; "
                        "name the decimal mark with --decimal . or --decimal ,"
                    )
        return "."


def typed_column(values: Iterable[object]) -> np.ndarray:
    """Python values, with None or NaN for a gap, as a column of a `Table`."""
    cells = [value if type(value) is str else _typed_cell(value) for value in values]
    if any(isinstance(cell, str) and cell for cell in cells):
        return np.array(cells, object)
    return np.array([np.nan if cell == "" else cell for cell in cells], float)


def _typed_cell(value: object) -> float | str:
    if value is None or value != value:
        return ""
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        return float(value) if abs(float(value)) < LARGEST_EXACT_INTEGER else str(value)
    return float(value) if isinstance(value, float) else str(value)


def concatenate(pieces: Iterable[Table]) -> Table:
    """One table. A column that is text in any piece is text in all."""
    tables, n_cells = [], 0
    for piece in pieces:
        n_cells += sum(column.size for column in piece.columns)
        remedy = "Fit a part of it, or use IncrementalSRDA."
        require_memory(_BYTES_PER_CELL * n_cells, "This table", remedy)
        if len(piece.positions):
            tables.append(piece)
    if not tables:
        raise ValueError("there are no rows of data below the header")
    if len(tables) == 1:
        return tables[0]
    whole = replace(
        tables[0],
        columns=[],
        positions=np.concatenate([table.positions for table in tables]),
        mark=next((table.mark for table in tables if table.mark), None),
    )
    for index, name in enumerate(whole.names):
        parts = [table.columns[index] for table in tables]
        if any(part.dtype == object for part in parts):
            parts = [as_text(part, whole.mark) for part in parts]
        elif len({part.shape[1:] for part in parts}) > 1:
            raise ValueError(f"the cells of column {name!r} differ in size")
        whole.columns.append(np.concatenate(parts))
    return whole


def as_text(column: Data, mark: str | None) -> np.ndarray:
    """The cells as strings, to serve as names, labels or categories."""

    def spelt(number: object) -> str:
        text = repr(number).removesuffix(".0").replace(".", mark or ".")
        return "" if text == "nan" else text

    column = column.toarray()[:, 0] if sparse.issparse(column) else column
    if column.ndim == 1 and column.dtype != object:  # Labels repeat, so each is spelt once.
        distinct, places = np.unique(column, return_inverse=True)
        return np.array(list(map(spelt, distinct.tolist())), object)[places]
    return np.array([c if isinstance(c, str) else spelt(c) for c in column.tolist()], object)


def find_column(names: list[str], name: str | None, flag: str, kind: str = "column") -> int:
    """The one of that name, in any case and spacing; else the one of that number, or the last."""
    if name is None:
        raise ValueError(f"name the column of labels with {flag}; the columns are {quoted(names)}")
    matches = [j for j, other in enumerate(names) if other == name]
    matches = matches or [j for j, other in enumerate(names) if name_key(other) == name_key(name)]
    if len(matches) > 1:
        raise ValueError(f"{flag} {name!r} fits {len(matches)} {kind}s; rename all but one")
    if matches:
        return matches[0]
    numbered = range(isinstance(names[0], Unnumbered), len(names))
    if name.lower() in ("first", "last"):
        return numbered[0 if name.lower() == "first" else -1]
    if name.isdecimal() and 1 <= int(name) <= len(numbered):
        return numbered[int(name) - 1]
    by_key = {name_key(other): other for other in names}
    close = [by_key[key] for key in get_close_matches(name_key(name), by_key, 1)]
    hint = f" (did you mean {quoted(close)}?)" if close else ""
    raise ValueError(f"{flag} {name!r} is not a {kind}{hint}; the {kind}s are {quoted(names)}")


def find_columns(names: list[str], wanted: Sequence[str | None]) -> set[int]:
    """Those of `wanted` that are there. None, as for a flag that was not given, never is."""
    found = set()
    for name in wanted:
        with suppress(ValueError):
            found.add(find_column(names, name, ""))
    return found


def find_listed(names: list[str], entries: Sequence[str], flag: str) -> list[int]:
    """The columns of a flag such as ``--drop A,B``, in its order. All must be there.

    An entry is one column's name or, if none has such a name, several between commas.
    """
    found, faults = [], []
    for entry in entries:
        for name in [entry] if find_columns(names, [entry]) else entry.split(","):
            try:
                found.append(find_column(names, name.strip(), flag))
            except ValueError as error:
                faults.append((name.strip(), error))
    if faults:
        others = [name for name, _ in faults[1:]]
        raise ValueError(f"{faults[0][1]}" + (f". Check {quoted(others)} too" if others else ""))
    return list(dict.fromkeys(found))


def name_for_flag(names: list[str], index: int) -> str:
    """What `find_column` needs to find this column: its name, or if that will not do its number."""
    name, number = names[index], index + 1 - isinstance(names[0], Unnumbered)
    return name if name and names.count(name) == 1 else str(number)
