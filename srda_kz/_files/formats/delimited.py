"""Delimited text, a block at a time.

Python's `csv` defines how a file reads. In a large file, `polars_parser` takes over the blocks that
it is sure to read in the same way, only faster.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from srda_kz._files.formats.polars_parser import PolarsParser
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.layout import HEAD_ROWS, TAIL_ROWS, Layout, Row
from srda_kz._files.tables.table import Table
from srda_kz._matrices.machine import LIMITS

# The rarer a character is inside cells, the better its claim to be the separator.
_SEPARATORS = "\t;|, "
# A better claim wins if it cuts this share as many rows evenly as the best. A few ragged rows must
# not hand the choice to decimal commas, or to the spaces between words.
_LEAST_AGREEMENT = 0.7
_MOST_SNIFFED = 2**22  # Characters in which the separator is looked for.
_LAST_LINES = 3 * TAIL_ROWS  # Any footers, and enough rows of data to tell them from.
_MOST_LINES_IN_QUOTES = 10_000  # Beyond so many lines, an open quote is taken to be a stray one.
_LARGEST_C_LONG = 2**31 - 1  # On Windows. `csv` takes no larger limit.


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
