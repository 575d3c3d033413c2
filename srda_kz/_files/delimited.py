"""Delimited text, a block at a time. Polars parses the regular blocks, and `csv` the odd ones."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from srda_kz._files.cells import NO_NUMBER_SPELLINGS, name_key, to_numbers
from srda_kz._files.labelled import ReadOptions
from srda_kz._files.layout import HEAD_ROWS, TAIL_ROWS, Layout, Row
from srda_kz._files.table import Table, find_columns, is_named_as_identifier

# The rarer a character is inside cells, the better its claim to be the separator.
_SEPARATORS = "\t;|, "
_SMALL = 2**19  # Characters. Up to this, loading Polars takes longer than it saves.


def read_delimited(
    blocks: Iterator[str], options: ReadOptions, notes: list[str]
) -> Iterator[Table]:
    """The table in pieces. `notes` is complete once they have all been taken."""
    csv.field_size_limit(min(int(options.limit_bytes), 2**31 - 1))
    first = next(blocks, "")
    separator = _find_separator(first)
    head, rest = _cut(first, HEAD_ROWS) if len(first) > _SMALL else (first, "")
    rows = list(split_rows(head, separator))
    layout, line = Layout(rows, options), head.count("\n") + 1
    parser = None
    for block, is_last in _with_tail(chain([rest], blocks)):
        if parser is None and not is_last:
            start, rows = layout.table(rows, is_last=False), []
            start.semicolons = separator == ";"
            parser = _Parser(start, separator, options)
            yield parser.narrow(start)
        table = None if parser is None or is_last else parser.parse(block, line)
        if table is None:
            table = layout.table(rows + list(split_rows(block, separator, line)), is_last)
            table = table if parser is None else parser.narrow(table)
        table.semicolons, line = separator == ";", line + block.count("\n")
        yield table
    notes += layout.notes


def split_rows(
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
        line = re.sub(rf'((?:^|[{separator}]) *"[^"]*") +(?=[{separator}]|$)', r"\1", line)
    return line.strip() if separator == " " else line


def _find_separator(text: str) -> str:
    """The separator that cuts most of the first rows into equally many cells."""
    lines = islice(io.StringIO(text[: 8 * _SMALL]), HEAD_ROWS)
    head = "".join(line for line in lines if not line.startswith("# "))

    def agreement(separator: str) -> int:
        widths = Counter(len(row.cells) for row in split_rows(head, separator, strict=False))
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if not head.strip():
        raise ValueError("found no columns separated by commas, semicolons, tabs, bars or spaces")
    if not best:
        return ","  # One column.
    # A few ragged rows must not hand the choice to decimal commas or to spaces between words.
    return next(separator for separator, score in scores.items() if score > 0.7 * best)


def _cut(text: str, n_lines: int) -> tuple[str, str]:
    """After at least so many lines, or before at least as many last ones, outside any quotes."""
    find, place = (text.find, -1) if n_lines > 0 else (text.rfind, len(text))
    for count in range(1, len(text)):
        place = find("\n", place + 1) if n_lines > 0 else find("\n", 0, place)
        if place < 0:
            break
        part = text[: place + 1] if n_lines > 0 else text[place + 1 :]
        if count > abs(n_lines) and (not part.count('"') % 2 or count > 100 * abs(n_lines)):
            return text[: place + 1], text[place + 1 :]
    return (text, "") if n_lines > 0 else ("", text)


def _with_tail(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    """The same text, with its last lines, where footers are, in a block of their own."""
    tail = ""
    for block in blocks:
        body, tail = _cut(tail + block, -HEAD_ROWS // 4 - TAIL_ROWS)
        if body:
            yield body, False
    yield tail, True


class _Parser:
    """Reads as numbers the columns whose first cells are numbers, and that nobody needs as text."""

    def __init__(self, start: Table, separator: str, options: ReadOptions) -> None:
        self.names, self.separator = start.names, separator
        marks = {options.decimal} if options.decimal else start.decimal_marks
        # Without evidence, 1.234 beside semicolons may be a thousand. Only text keeps that open.
        self.mark = (
            next(iter(marks)) if len(marks) == 1 else None if start.semicolons or marks else "."
        )
        as_text = find_columns(start.names, options.text_columns)
        self.numeric = [
            j
            for j, column in enumerate(start.columns)
            if j not in as_text
            and not is_named_as_identifier(start.names[j])
            and not re.search(r" 0\d", " " + " ".join(column))  # 01 may be a code.
            and self._numbers(column) is not None
        ]
        # A type for the numbers, and the words for gaps. The first that works is the quickest.
        self.ways = [("Int32", None), ("Float64", None), ("Float64", NO_NUMBER_SPELLINGS)]

    def narrow(self, table: Table) -> Table:
        for j in self.numeric:
            if (numbers := self._numbers(table.columns[j])) is not None:
                table.columns[j] = numbers
        table.mark = self.mark
        return table

    def parse(self, block: str, first_line: int) -> Table | None:
        """None unless every line is one whole row, with numbers or gaps wherever they are due."""
        import polars as pl

        n_lines, content, width = block.count("\n"), block.encode(), len(self.names)
        if (frame := self._read(content)) is None:
            return None
        words = [name for name, kind in frame.schema.items() if kind == pl.String]
        is_short = frame[:, -1].has_nulls() and block.count(self.separator) != n_lines * (width - 1)
        is_gappy = frame[:, 0].has_nulls() and frame[:, -1].has_nulls()
        empty_row = self.separator * (width - 1)
        if (
            len(frame) != n_lines
            or (is_gappy and f"\n{empty_row}\n" in f"\n{block}")
            or is_short
            or (self.mark != "." and _has_points(frame, block, words))
        ):
            return None
        if any(frame[name].has_nulls() for name in words):  # Text keeps its own spelling of NA.
            options: dict[str, Any] = {
                "has_header": False,
                "separator": self.separator,
                "infer_schema_length": 0,
            }
            spelt = pl.read_csv(content, columns=list(map(int, words)), **options)
            spelt.columns = words
            frame = frame.with_columns(spelt.fill_null(""))
        numbers = _narrowest(frame.drop(words).to_numpy()) if self.numeric else np.empty((0, 0))
        columns = dict(zip(self.numeric, numbers.T, strict=False))
        columns |= {int(name): frame[name].to_numpy().astype(object) for name in words}
        lines = np.arange(first_line, first_line + n_lines)
        return Table(self.names, [columns[j] for j in range(width)], lines, "line", mark=self.mark)

    def _read(self, content: bytes) -> Any:
        import polars as pl

        schema = dict.fromkeys(map(str, range(len(self.names))), pl.String)
        for place, (kind, gaps) in enumerate(self.ways):
            with suppress(pl.exceptions.PolarsError):
                frame = pl.read_csv(
                    content,
                    has_header=False,
                    separator=self.separator,
                    schema=schema | dict.fromkeys(map(str, self.numeric), getattr(pl, kind)),
                    decimal_comma=self.mark == "," and self.separator != ",",
                    null_values=gaps,
                )
                del self.ways[:place]
                return frame
        return None

    def _numbers(self, column: np.ndarray) -> np.ndarray | None:
        if self.mark is None and "".join(column).strip("0123456789-"):
            return None
        if self.mark == "." and "," in "".join(column):  # Perhaps a decimal after all.
            return None
        numbers, is_text = to_numbers(column, self.mark or ".")
        is_words = any(name_key(cell) in ("true", "false") for cell in column[:3])
        return None if is_text.any() or is_words else _narrowest(numbers)


def _has_points(frame: Any, block: str, words: list[str]) -> bool:
    """Whether a number has a point. Polars would take 1.234 for a decimal even beside commas."""
    return block.count(".") > sum(frame[name].str.count_matches(r"\.").sum() for name in words)


def _narrowest(numbers: np.ndarray) -> np.ndarray:
    """The same values in the least memory, until all the blocks are put together."""
    for dtype in (np.uint8, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = numbers.astype(dtype)
        if np.array_equal(narrow, numbers, equal_nan=dtype is np.float32):
            return narrow
    return numbers.astype(float, copy=False)
