"""Delimited text, a block at a time.

Python's `csv` defines how a file reads. In a large file, Polars takes over the blocks that it is
sure to read in the same way, only faster. Polars is optional: without it, `csv` reads every block.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.tables.cells import USUAL_GAP_SPELLINGS, decimal_mark, to_numbers
from srda_kz._cli.tables.layout import HEAD_ROWS, TAIL_ROWS, Layout, Row
from srda_kz._cli.tables.roles import is_named_as_identifier
from srda_kz._cli.tables.table import Table, find_columns
from srda_kz._matrices.machine import LIMITS

if TYPE_CHECKING:
    from polars import DataFrame


# The rarer a character is inside cells, the better its claim to be the separator.
_SEPARATORS = "\t;|, "
# A better claim wins if it cuts this share as many rows evenly as the best. A few ragged rows must
# not hand the choice to decimal commas, or to the spaces between words.
_LEAST_AGREEMENT = 0.7
_MOST_SNIFFED = 2**22  # Characters in which the separator is looked for.
_LAST_LINES = 3 * TAIL_ROWS  # Any footers, and enough rows of data to tell them from.
_MOST_LINES_IN_QUOTES = 10_000  # Beyond so many lines, an open quote is taken to be a stray one.
_LARGEST_C_LONG = 2**31 - 1  # On Windows. `csv` takes no larger limit.

# Cells that convert to numbers but must keep their spelling: codes such as 01, truth values, and
# whole numbers that may be too long for a double.
_SPELLING_MATTERS = re.compile(r"(?i)\n *(0\d|true|false|\d{16,} *\n)")


def read_delimited(
    blocks: Iterator[str], options: ReadOptions, notes: list[str]
) -> Iterator[Table]:
    """The table in pieces. `notes` is complete once they have all been taken."""
    csv.field_size_limit(min(int(options.limit_bytes), _LARGEST_C_LONG))
    first = next(blocks, "")
    separator = _find_separator(first)
    head, rest = _split_head(first) if len(first) > LIMITS.small_text else (first, "")
    rows = list(_split_rows(head, separator))
    layout = Layout(rows, options)
    line, parser = head.count("\n") + 1, None

    def by_csv(rows: list[Row], is_last: bool) -> Table:
        table = layout.table(rows, is_last)
        table.semicolons = separator == ";"
        return table

    for block, is_last in _with_last_lines_apart(chain([rest], blocks)):
        if parser is None and not is_last:
            start, rows = by_csv(rows, is_last=False), []
            parser = PolarsParser(start, layout.header, separator, options)
            yield parser.narrow(start)
        table = None if parser is None or is_last else parser.parse(block, line)
        if table is None:
            table = by_csv(rows + list(_split_rows(block, separator, line)), is_last)
            table = table if parser is None else parser.narrow(table)
        line += block.count("\n")
        yield table
    notes += layout.notes


def _split_rows(
    text: str, separator: str, first_line: int = 1, strict: bool = True
) -> Iterator[Row]:
    """The rows that are not blank, each with the line on which it starts."""
    lines = (_tidy(line, separator) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {line} has a stray or unclosed quote ({error})") from None


def _tidy(line: str, separator: str) -> str:
    if line.startswith("#") and line.count('"') % 2:  # A comment's quote opens no cell.
        line = line.replace('"', "")
    if separator != " " and '" ' in line:  # Spaces after a quoted cell are padding.
        quoted_cell = rf'(?:^|[{separator}]) *"(?:[^"]++|"")*+"'
        line = re.sub(rf"({quoted_cell}) *(?=[{separator}]|$)", r"\1", line)
    return line.strip() if separator == " " else line


def _find_separator(text: str) -> str:
    """The separator that cuts most of the first rows into equally many cells."""
    lines = islice(io.StringIO(text[:_MOST_SNIFFED]), HEAD_ROWS)
    head = "".join(line for line in lines if not line.startswith("# "))
    if not head.strip():
        raise ValueError("found no columns separated by commas, semicolons, tabs, bars or spaces")

    def agreement(separator: str) -> int:
        widths = Counter(len(row.cells) for row in _split_rows(head, separator, strict=False))
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    least = _LEAST_AGREEMENT * max(scores.values())
    # No separator scores in a file of one column.
    return next((separator for separator, score in scores.items() if score > least), ",")


def _split_head(text: str) -> tuple[str, str]:
    """Cut after the lines in which the header is looked for, outside any quotes."""
    end = n_lines = n_quotes = 0
    while n_lines <= HEAD_ROWS or (n_quotes % 2 and n_lines < _MOST_LINES_IN_QUOTES):
        start, end = end, text.find("\n", end) + 1
        if not end:
            return text, ""
        n_quotes += text.count('"', start, end)
        n_lines += 1
    return text[:end], text[end:]


def _split_tail(text: str) -> tuple[str, str]:
    """Cut before the last lines, outside any quotes."""
    start, n_lines, n_quotes = len(text), 0, 0
    while n_lines < _LAST_LINES or (n_quotes % 2 and n_lines < _MOST_LINES_IN_QUOTES):
        end, start = start, text.rfind("\n", 0, max(start - 1, 0)) + 1
        if not start:
            return "", text
        n_quotes += text.count('"', start, end)
        n_lines += 1
    return text[:start], text[start:]


def _with_last_lines_apart(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    """The same text, with its last lines, where footers are, in a last block of their own."""
    tail = ""
    for block in blocks:
        body, tail = _split_tail(tail + block)
        if body:
            yield body, False
    yield tail, True


class PolarsParser:
    """The fast parser for the regular blocks of a large file.

    It reads as numbers the columns that are numbers in `start`, and that nobody needs as text. A
    file must read the same at any size, so `parse` declines any block in which Polars and `csv`
    could differ, and every block if Polars is not installed. Those go to `csv`, and then `narrow`.
    """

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
        self.markers = options.markers
        as_text = find_columns(start.names, options.text_columns)
        self.numeric = [
            j
            for j, column in enumerate(start.columns)
            if j not in as_text
            and not is_named_as_identifier(start.names[j])
            and self._numbers(column) is not None
        ]
        # A type for the numbers, and the words for gaps. The first that works is the quickest.
        markers = self.markers or ()
        gaps = [*markers, *map(str.upper, markers)] or USUAL_GAP_SPELLINGS
        self._attempts = [("Int32", None), ("Float64", None), ("Float64", gaps)]
        self._has_polars = False
        with suppress(ImportError):
            self._has_polars = bool(import_module("polars"))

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
        if not self._has_polars:
            return None
        n_lines = block.count("\n")
        if (regular := self._regular(block)) is None or (frame := self._read(regular)) is None:
            return None
        text_names = [str(j) for j in sorted(set(range(len(self.names))) - set(self.numeric))]
        columns = self._texts(frame, regular, text_names)
        # Whatever the block has, and its texts do not, stands in or between the numbers.
        in_texts = "\n".join(chain(*columns.values()))
        n_separators, n_odd_cells = self._count(regular) - self._count(in_texts)
        # Polars fills a short row with gaps, so only a count of the separators shows one.
        if len(frame) != n_lines or n_separators != n_lines * (len(self.names) - 1) or n_odd_cells:
            return None
        if self.numeric:
            numbers = _narrowest(frame.drop(text_names).to_numpy())
            columns |= dict(zip(self.numeric, numbers.T, strict=True))
            if numbers.dtype.kind == "f" and np.any((abs(numbers) >= 1e15) & np.isfinite(numbers)):
                return None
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

    def _count(self, text: str) -> np.ndarray:
        """The separators, and the signs of a cell that Polars would misread as a number.

        It would lose the zero of 01, and take 1.234 for a decimal even beside decimal commas.
        """
        codes = np.frombuffer(f"\n{text}".encode(), np.uint8)
        before, after = codes[:-2], codes[2:]
        is_zero_and_digit = (codes[1:-1] == ord("0")) & (after >= ord("0")) & (after <= ord("9"))
        n_padded = np.isin(before[is_zero_and_digit], list(f'\n"{self.separator}'.encode())).sum()
        n_points = 0 if self.mark == "." else text.count(".")
        return np.array([np.count_nonzero(codes == ord(self.separator)), n_padded + n_points])

    def _texts(
        self, frame: "DataFrame", block: str, text_names: list[str]
    ) -> dict[int, np.ndarray]:
        import polars as pl

        if any(frame[name].has_nulls() for name in text_names):  # Text keeps its spelling of NA.
            schema = dict.fromkeys(frame.columns, pl.String)
            frame = pl.read_csv(
                block.encode(), has_header=False, separator=self.separator, schema=schema
            ).fill_null("")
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
        numbers, is_text = to_numbers(column, self.mark or ".", self.markers)
        return None if is_text.any() else _narrowest(numbers)


def _narrowest(numbers: np.ndarray) -> np.ndarray:
    """The same values in the least memory, until all the blocks are put together."""
    for dtype in (np.uint8, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = numbers.astype(dtype)
        if np.array_equal(narrow, numbers, equal_nan=dtype is np.float32):
            return narrow
    return numbers.astype(float, copy=False)
