"""A table's columns as they were read, and how to find one by what the user calls it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from srda_kz._cli.file_data import RowNames
from srda_kz._cli.messages import quoted
from srda_kz._cli.tables.cells import decimal_mark, has_two_readings, name_key, to_numbers
from srda_kz._common import cached_property
from srda_kz._matrices.machine import require_memory

_BYTES_PER_CELL = 16  # A double in the table, and another in the matrix of features.


@dataclass
class Table:
    """Columns of numbers, with NaN for no value, or of text, as object arrays of strings.

    A column of numbers is 2-D if its cells are vectors. Messages point at row `i` as `unit` number
    `positions[i]`, such as line 12. The fields after `notes` hold what only some formats know.
    """

    names: list[str]
    columns: list[np.ndarray]
    positions: np.ndarray
    unit: str
    notes: list[str] = field(default_factory=list)
    semicolons: bool = False  # Whether they are the separator.
    mark: str | None = None  # The decimal mark to assume where the text shows none.
    default_target: int | None = None  # The column of labels, unless the user names another.
    identifier: int | None = None  # A column that is known to name the rows.
    # By a column's name: the classes that its numbers index, and the text values declared for it.
    class_names: dict[str, list[str]] = field(default_factory=dict)
    declared_values: dict[str, set[str]] = field(default_factory=dict)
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

    def numbers(
        self, index: int, decimal: str | None, cells: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A column as numbers, NaN where there is none, and the mask of cells that hold text.

        `cells` are read in place of the column's own, such as its numbers without their unit.
        """
        cells = self.columns[index] if cells is None else cells
        if cells.dtype != object:
            return cells, np.zeros(len(cells), dtype=bool)
        return to_numbers(cells, decimal or self._decimal_mark(index, cells))

    def texts(self, index: int) -> np.ndarray:
        return _as_text(self.columns[index], self.mark)

    def row_names(self, identifier: int | None, rows: np.ndarray) -> RowNames:
        """What to call these rows: their ids, or without an id column their places in the file."""
        if identifier is None:
            return RowNames(self.unit, self.positions[rows])
        return RowNames(self.names[identifier] or "id", self.texts(identifier)[rows])

    def _decimal_mark(self, index: int, cells: np.ndarray) -> str:
        """The mark that these cells show, else the one that the other columns agree on."""
        if mark := decimal_mark(cells) or self.mark:
            return mark
        if len(self.decimal_marks) == 1:
            return next(iter(self.decimal_marks))
        # Semicolons are the separator of the countries that write a thousand as 1.000.
        for mark in ",." if self.semicolons else ",":
            for row, cell in enumerate(cells):
                if has_two_readings(cell, mark):
                    raise ValueError(
                        f"{self.point_at(index, row)}, which may be a decimal or thousands; "
                        "name the decimal mark with --decimal . or --decimal ,"
                    )
        return "."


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
    whole = replace(
        tables[0],
        columns=[],
        positions=np.concatenate([table.positions for table in tables]),
        mark=next((table.mark for table in tables if table.mark), None),
    )
    for index, name in enumerate(whole.names):
        parts = [table.columns[index] for table in tables]
        if any(part.dtype == object for part in parts):
            parts = [_as_text(part, whole.mark) for part in parts]
        elif len({part.shape[1:] for part in parts}) > 1:
            raise ValueError(f"the cells of column {name!r} differ in size")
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
    name = names[index]
    return name if name and names.count(name) == 1 else str(index + 1)
