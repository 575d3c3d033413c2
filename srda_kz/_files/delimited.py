"""Delimited text as people save it: find its encoding, separator and header."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from srda_kz._files.cells import clean, name_key
from srda_kz._files.labelled import ReadOptions, listing
from srda_kz._files.table import Table
from srda_kz._machine.memory import require_memory

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The rarer a character is inside cells, the better its claim to be the separator.
_SEPARATORS = "\t;|, "
_HEAD_ROWS = 100
# While it is read, every cell is a Python string.
_BYTES_PER_CHARACTER = 12
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|mean|average")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]


def decode(content: bytes, encoding: str | None) -> str:
    """Decode as the user or a byte-order mark says, else as UTF-8. Code pages are not guessed."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marked, "utf-8")
    if encoding == "utf-8" and content.count(0, 0, 4096) > content.count(b"\n", 0, 4096) * 4 + 8:
        raise ValueError(
            "this is not text, .npz, .mat or Parquet; if it is UTF-16, pass --encoding utf-16-le"
        )
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        raise ValueError(
            f"line {line} is not {encoding} text (byte {content[error.start]:#04x}); "
            "name the file's encoding, as in --encoding cp1252"
        ) from None


def split_table(text: str, options: ReadOptions) -> Table:
    """Cut text into named columns of cells."""
    separator = _find_separator(text)
    require_memory(_BYTES_PER_CHARACTER * len(text), "Reading this table", "Save it as .npz.")
    rows = list(_rows(text, separator))
    notes: list[str] = []

    start = _find_header(rows[:_HEAD_ROWS], options.target)
    _note(notes, "above the table", rows[:start])
    if options.no_header:
        body = rows[start:]
        header = [str(number + 1) for number in range(len(body[0].cells))]
    else:
        header = rows[start].cells
        body = [row for row in rows[start + 1 :] if row.cells != header]
        _note(notes, "that repeat the header", [r for r in rows[start + 1 :] if r.cells == header])
    if len(body) > 1 and _is_footer(body):
        _note(notes, "below the table, taken for a total or a remark", [body.pop()])
    if not body:
        raise ValueError("there are no rows of data below the header")

    names = _column_names(header, body)
    cells = np.array([_fit_to_width(row, len(names)) for row in body], dtype=object)
    lines = np.array([row.line for row in body])
    return Table(names, list(cells.T), lines, "line", notes, semicolons=separator == ";")


def _rows(text: str, separator: str, *, strict: bool = True) -> Iterator[_Row]:
    """The rows that are not blank, each with the line on which it starts."""
    lines = (line.strip() if separator == " " else line for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {line} has a stray or unclosed quote ({error})") from None


def _find_separator(text: str) -> str:
    """The separator that cuts most of the first rows into equally many cells."""
    head = "".join(islice(io.StringIO(text, newline=None), _HEAD_ROWS))

    def agreement(separator: str) -> int:
        widths = Counter(len(row.cells) for row in _rows(head, separator, strict=False))
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if not best:
        raise ValueError("found no columns separated by commas, semicolons, tabs, bars or spaces")
    # A few ragged rows must not hand the choice to decimal commas or to spaces between words.
    return next(separator for separator, score in scores.items() if score > 0.7 * best)


def _find_header(head: list[_Row], target: str | None) -> int:
    """The first well-filled row, or better the first such row that names the target."""
    most = max(len(row.filled) for row in head)
    full = [index for index, row in enumerate(head) if 2 * len(row.filled) > most]
    # A number may well turn up among the data, so it does not mark a header.
    if target and not target.isdigit():
        for index in full:
            if name_key(target) in map(name_key, head[index].cells):
                return index
    return full[0]


def _is_footer(body: list[_Row]) -> bool:
    last = body[-1]
    if len(last.cells) == 1:
        return True
    word = last.filled[0]
    is_total = _TOTAL.fullmatch(name_key(word).rstrip(":")) is not None
    return is_total and not any(word in row.cells for row in body[:-1])


def _column_names(header: list[str], body: list[_Row]) -> list[str]:
    names = [clean(cell) for cell in header]
    # R writes row names with no header cell above them.
    has_extra_cell = all(len(row.cells) == len(names) + 1 and row.cells[-1].strip() for row in body)
    if has_extra_cell and names[-1] and len({row.cells[0] for row in body}) == len(body):
        return ["", *names]
    while not names[-1] and not any("".join(row.cells[len(names) - 1 :]).strip() for row in body):
        names.pop()
    return names


def _fit_to_width(row: _Row, width: int) -> list[str]:
    if len(row.cells) < width or "".join(row.cells[width:]).strip():
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells where the table has {width}; "
            "is it cut short, or does a cell hold the separator without quotes?"
        )
    return row.cells[:width]


def _note(notes: list[str], reason: str, rows: list[_Row]) -> None:
    if rows:
        notes.append(f"Left out lines {reason}: {listing(row.line for row in rows)}.")
