"""The fast parser for the regular blocks of a large delimited file.

A file must read the same at any size. So this parser declines any block in which Polars and
Python's `csv` could differ, and `delimited` then gives that block to `csv`.
"""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.bookkeeping import is_named_as_identifier
from srda_kz._files.tables.cells import USUAL_GAP_SPELLINGS, decimal_mark, to_numbers
from srda_kz._files.tables.names import find_columns
from srda_kz._files.tables.table import Table

if TYPE_CHECKING:
    from polars import DataFrame

# Cells that convert to numbers but must keep their spelling: codes such as 01, truth values, and
# whole numbers that may be too long for a double.
_SPELLING_MATTERS = re.compile(r"(?i)\n *(0\d|true|false|\d{16,} *\n)")


class PolarsParser:
    """Reads as numbers the columns that are numbers in `start`, and that nobody needs as text."""

    def __init__(
        self, start: Table, header: list[str] | None, separator: str, options: ReadOptions
    ) -> None:
        self.names, self.header, self.separator = start.names, header, separator
        marks = {options.decimal} if options.decimal else start.decimal_marks
        # The mark that the file has shown so far, which the pieces pass on to their readers.
        self.shown_mark = next(iter(marks)) if len(marks) == 1 else None
        # The mark to parse with. Beside semicolons, 1.234 may be a thousand until a cell shows
        # otherwise, so without one only whole numbers are parsed.
        self.mark = self.shown_mark or (None if start.semicolons or marks else ".")
        as_text = find_columns(start.names, options.text_columns)
        self.numeric = [
            j
            for j, column in enumerate(start.columns)
            if j not in as_text
            and not is_named_as_identifier(start.names[j])
            and self._numbers(column) is not None
        ]
        # A type for the numbers, and the words for gaps. The first that works is the quickest.
        self._attempts = [("Int32", None), ("Float64", None), ("Float64", USUAL_GAP_SPELLINGS)]

    def narrow(self, table: Table) -> Table:
        """Turn the numeric columns of a piece that `csv` has read into numbers, to save memory."""
        for j in self.numeric:
            if (numbers := self._numbers(table.columns[j])) is not None:
                self.shown_mark = self.shown_mark or decimal_mark(table.columns[j])
                table.columns[j] = numbers
        table.mark = self.shown_mark
        return table

    def parse(self, block: str, first_line: int) -> Table | None:
        """None unless every line is one whole row, with numbers or gaps wherever they are due."""
        n_lines = block.count("\n")
        if (regular := self._regular(block)) is None or (frame := self._read(regular)) is None:
            return None
        text_names = [str(j) for j in sorted(set(range(len(self.names))) - set(self.numeric))]
        if len(frame) != n_lines or self._has_short_rows(frame, regular, text_names):
            return None
        if self.mark != "." and _has_points(frame, regular, text_names):
            return None
        columns = self._texts(frame, regular, text_names)
        if self.numeric:
            numbers = _narrowest(frame.drop(text_names).to_numpy())
            columns |= dict(zip(self.numeric, numbers.T, strict=True))
            if self.shown_mark is None and numbers.dtype.kind == "f":
                self.shown_mark = decimal_mark(re.findall(r"\d*\.\d+", regular))
        table = Table(
            self.names,
            [columns[j] for j in range(len(self.names))],
            np.arange(first_line, first_line + n_lines),
            "line",
            semicolons=self.separator == ";",
            mark=self.shown_mark,
        )
        return None if self._has_rows_to_leave_out(table) else table

    def _regular(self, block: str) -> str | None:
        """The block without the padding that `csv` skips, or None if it needs more than that."""
        separator = self.separator
        if '"' not in block:
            if separator == " ":
                block = re.sub(r"(?m)^ +| +$|(?<= ) +", "", block)
            elif f"{separator} " in block or "\n " in block or block.startswith(" "):
                block = re.sub(rf"(?m)(?:^|(?<=[{separator}])) +", "", block)
            return block
        # Each quote must open or close a whole cell on one line, or be doubled inside one.
        edge, padding = rf"[{separator}\n]", "" if separator == " " else " *"
        quoted_cell = rf'(?<={edge}){padding}("(?:[^"\n]++|"")*+"){padding}(?={edge})'
        parts = re.split(quoted_cell, "\n" + block)
        outside = "\0".join(parts[::2])
        if '"' in outside or outside.count("\0") != len(parts) // 2:
            return None
        if (unpadded := self._regular(outside[1:])) is None:
            return None
        parts[::2] = unpadded.split("\0")
        return "".join(parts)

    def _read(self, block: str) -> "DataFrame | None":
        import polars as pl

        content = block.encode()
        schema = dict.fromkeys(map(str, range(len(self.names))), pl.String)
        for place, (kind, gaps) in enumerate(self._attempts):
            with suppress(pl.exceptions.PolarsError):
                frame = pl.read_csv(
                    content,
                    has_header=False,
                    separator=self.separator,
                    schema=schema | dict.fromkeys(map(str, self.numeric), getattr(pl, kind)),
                    decimal_comma=self.mark == "," and self.separator != ",",
                    null_values=gaps,
                )
                del self._attempts[:place]
                return frame
        return None

    def _has_short_rows(self, frame: "DataFrame", block: str, text_names: list[str]) -> bool:
        """Polars fills a short row with gaps, so only a count of the separators shows one."""
        if not frame[:, -1].has_nulls():
            return False
        n_separators = block.count(self.separator) - _count(frame, text_names, self.separator)
        return n_separators != len(frame) * (len(self.names) - 1)

    def _texts(
        self, frame: "DataFrame", block: str, text_names: list[str]
    ) -> dict[int, np.ndarray]:
        import polars as pl

        if any(frame[name].has_nulls() for name in text_names):  # Text keeps its spelling of NA.
            frame = pl.read_csv(
                block.encode(),
                has_header=False,
                separator=self.separator,
                infer_schema_length=0,
                columns=list(map(int, text_names)),
            ).fill_null("")
            frame.columns = text_names
        return {int(name): frame[name].to_numpy().astype(object) for name in text_names}

    def _has_rows_to_leave_out(self, table: Table) -> bool:
        """Whether a row may be empty, a comment or the header again, for `Layout` to judge."""
        header = self.header if self.header and len(self.header) == len(self.names) else None
        empty = repeated = np.arange(len(table.positions))
        for j, column in enumerate(table.columns):
            if column.dtype == object:
                no_data = ("", "#") if j == 0 else ("",)  # As the first character of a cell.
                empty = empty[np.array([c.strip()[:1] in no_data for c in column[empty]], bool)]
                repeated = repeated[column[repeated] == header[j]] if header else repeated[:0]
            else:
                empty = empty[np.isnan(column[empty])]
                name = to_numbers(np.array(header[j : j + 1] if header else [""], object), ".")[0]
                repeated = repeated[column[repeated] == name[0]]
            if not len(empty) and not len(repeated):
                return False
        return True

    def _numbers(self, column: np.ndarray) -> np.ndarray | None:
        """The column as numbers, unless that would lose what its text says."""
        text = "\n" + "\n".join(column) + "\n"
        if self.mark is None and text.strip("0123456789-\n"):
            return None
        other_mark = "." if self.mark == "," else ","
        if other_mark in text or _SPELLING_MATTERS.search(text):
            return None
        numbers, is_text = to_numbers(column, self.mark or ".")
        return None if is_text.any() else _narrowest(numbers)


def _count(frame: "DataFrame", text_names: list[str], character: str) -> int:
    counts = (frame[name].str.count_matches(character, literal=True) for name in text_names)
    return sum(int(count.sum()) for count in counts)


def _has_points(frame: "DataFrame", block: str, text_names: list[str]) -> bool:
    """Whether a number has a point. Polars would take 1.234 for a decimal even beside commas."""
    return block.count(".") > _count(frame, text_names, ".")


def _narrowest(numbers: np.ndarray) -> np.ndarray:
    """The same values in the least memory, until all the blocks are put together."""
    for dtype in (np.uint8, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = numbers.astype(dtype)
        if np.array_equal(narrow, numbers, equal_nan=dtype is np.float32):
            return narrow
    return numbers.astype(float, copy=False)
