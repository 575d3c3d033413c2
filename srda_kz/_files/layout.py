"""Which rows of a sheet or a text file are the table: its header, its body, and what is neither."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from srda_kz._files.cells import clean, is_missing_label, is_number, name_key
from srda_kz._files.labelled import ReadOptions, listing
from srda_kz._files.table import Table

HEAD_ROWS, TAIL_ROWS = 100, 12
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count|n"
    r"|min(imum)?|max(imum)?|range|var(iance)?|s\.?d|s\.?e\.?m?|std?\.? ?(dev(iation)?|err(or)?)?"
    r"|standard (deviation|error)"
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]


class Layout:
    """Found from the first rows, which it takes off `rows` as far as they are not data."""

    def __init__(self, rows: list[Row], options: ReadOptions, unit: str = "line") -> None:
        self.unit, self.guesses = unit, []
        self._left_out: dict[str, list[int]] = defaultdict(list)
        start = _find_header(rows[:HEAD_ROWS], options)
        self._leave_out("above the table", rows[:start])
        above = rows[start - 1].cells if start and len(rows[start - 1].filled) > 1 else []
        first, *below = rows[start : start + HEAD_ROWS]
        below = [row for row in below if not self.is_comment(row, len(first.cells))]
        numeric = _numeric_columns(below)
        if options.no_header or _looks_like_data(first, below, numeric, options):
            self._header, self.names = None, [str(j + 1) for j in range(len(first.cells))]
            if not options.no_header:
                self.guesses.append("Guessed that there is no header: the columns are 1, 2, ….")
            del rows[:start]
        else:
            self._header, self.names = first.cells, _column_names(first.cells, below)
            del rows[: start + 1]
            self.names = _told_apart(self.names, above, first.cells)
            while len(rows) > 3 and _is_subheading(rows[0], rows[1:HEAD_ROWS], numeric):
                self.names = _told_apart(self.names, first.cells, rows[0].cells)
                self._leave_out("below the header, taken for units or numbering", [rows.pop(0)])
        self._least = _least_width(below, len(self.names))
        self._seen = Counter(cell for row in rows[:HEAD_ROWS] for cell in row.cells)

    @property
    def notes(self) -> list[str]:
        left_out = self._left_out.items()
        return self.guesses + [
            f"Left out {self.unit}s {why}: {listing(at)}." for why, at in left_out
        ]

    @staticmethod
    def is_comment(row: Row, width: int) -> bool:
        return row.cells[0].startswith("#") and (len(row.cells) != width or len(row.filled) == 1)

    def table(self, rows: list[Row], is_last: bool = True) -> Table:
        """The rows that are data, as columns of text."""
        if is_last:
            rows = self._without_footers(rows)
        width, body = len(self.names), []
        for row in rows:
            if row.cells == self._header:
                self._leave_out("that repeat the header", [row])
            elif self.is_comment(row, width):
                self._leave_out("of comments", [row])
            else:
                body.append(row)
        cells = np.array([self._fit(row) for row in body], object).reshape(len(body), width)
        return Table(
            self.names, list(cells.T), np.array([row.line for row in body], int), self.unit
        )

    def _without_footers(self, rows: list[Row]) -> list[Row]:
        seen, end = (
            self._seen | Counter(c for row in rows[-HEAD_ROWS:] for c in row.cells),
            len(rows),
        )
        while end > max(len(rows) - TAIL_ROWS, 0) and _is_footer(rows[end - 1], self.names, seen):
            end -= 1
        self._leave_out("below the table, taken for a total or a remark", rows[end:])
        return rows[:end]

    def _fit(self, row: Row) -> list[str]:
        width = len(self.names)
        if len(row.cells) < self._least or "".join(row.cells[width:]).strip():
            raise ValueError(
                f"{self.unit} {row.line} has {len(row.cells)} cells where the table has {width}; "
                "is it cut short, or does a cell hold the separator without quotes?"
            )
        return row.cells[:width] + [""] * (width - len(row.cells))

    def _leave_out(self, why: str, rows: list[Row]) -> None:
        for row in rows:
            self._left_out[why].append(row.line)


def _find_header(head: list[Row], options: ReadOptions) -> int:
    """The first well-filled row, or better the first such row that names a known column."""
    if not head:
        raise ValueError("there are no rows")
    usual = np.median([len(row.filled) for row in head[len(head) // 2 :]])
    full = [index for index, row in enumerate(head) if 2 * len(row.filled) > usual]
    # A number may well turn up among the data, so it does not mark a header.
    known = {name_key(name) for name in options.known_names if not name.isdigit()}
    needed = min(len(known), 2)  # One feature's name may also begin its row of a turned table.
    for index in full if known else ():
        if len(known & set(map(name_key, head[index].cells))) >= needed:
            return index
    width = len(head[-1].cells)
    return next((index for index in full if not Layout.is_comment(head[index], width)), full[0])


def _numeric_columns(rows: list[Row]) -> list[bool]:
    """For each column, whether most of its cells are numbers or gaps."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    sample = [row.cells for row in rows if len(row.cells) == width][-25:]
    return [2 * sum(map(is_number, column)) > len(column) for column in zip(*sample, strict=True)]


def _looks_like_data(
    first: Row, below: list[Row], numeric: list[bool], options: ReadOptions
) -> bool:
    """Whether it has numbers where the rows below do, and elsewhere a word that they have too."""
    cells = [clean(cell) for cell in first.cells]
    if not below and options.schema and all(map(str.isdecimal, options.schema.header)):
        return not _counts_columns(cells)  # One new row, for a model of a table without a header.
    if len(cells) != len(numeric) or any(
        n and not is_number(c) for c, n in zip(cells, numeric, strict=True)
    ):
        return False
    has_names = options.schema is not None and not _counts_columns(options.schema.header)
    if _counts_columns(cells) or (has_names and set(options.known_names) <= set(cells)):
        return False
    words = [j for j, is_numeric in enumerate(numeric) if not is_numeric]
    if words:
        rows = (
            row.cells for row in below if len(row.cells) == len(cells) and row.cells != first.cells
        )
        return any(row[j] == first.cells[j] and cells[j] for row in rows for j in words)
    # Wavelengths as names rise or fall all the way, and a word such as NA may be a name too.
    steps = np.diff([float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)])
    is_spectrum = len(steps) > 20 and (np.all(steps > 0) or np.all(steps < 0))
    return not is_spectrum and not any(
        name in cells for name in options.known_names if not is_number(name)
    )


def _counts_columns(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell]
    return any(named == [str(j + first) for j in range(len(named))] for first in (0, 1))


def _is_subheading(row: Row, below: list[Row], numeric: list[bool]) -> bool:
    if len(row.cells) != len(numeric):
        return False
    cells = [clean(cell) for cell in row.cells]
    if _counts_columns(cells) and (not all(numeric) or len(cells) > 5):
        return len(row.filled) > 2
    above_numbers = [cell for cell, is_numeric in zip(cells, numeric, strict=True) if is_numeric]
    filled = [cell for cell in above_numbers if not is_missing_label(cell) and cell != "-"]
    # A row of data with a slip in it still has a label that other rows have.
    words = (j for j, is_numeric in enumerate(numeric) if not is_numeric and cells[j])
    is_labelled = any(other.cells[j : j + 1] == [row.cells[j]] for j in words for other in below)
    is_dashes = "-" in cells and set(cells) <= {"-", ""}  # No column has a unit.
    return (bool(filled) or is_dashes) and not any(map(is_number, filled)) and not is_labelled


def _is_footer(row: Row, names: list[str], seen: Counter[str]) -> bool:
    words = [cell for cell in row.filled if not is_number(cell)]
    if len(words) == len(row.filled) and 2 * len(words) <= len(names) and words:
        is_sentence = words == row.cells[:1] and " " in words[0].strip() and seen[words[0]] == 1
        if len(row.cells) < len(names) or is_sentence:
            return True
    if len(row.cells) == 1 < len(names):
        return True
    is_summary = bool(words) and _SUMMARY.fullmatch(name_key(words[0]).rstrip(":.")) is not None
    # Sweden is SE, but its row has a label too. A class called "max" has other rows.
    return is_summary and seen[words[0]] == 1 and (len(words) == 1 or len(words[0]) > 3)


def _least_width(body: list[Row], width: int) -> int:
    """Writers may omit empty cells at a row's end. That is taken so where it is the rule."""
    widths = [len(row.cells) for row in body]
    return min(int(np.median(widths)), width) if widths and max(widths) >= width else width


def _told_apart(names: list[str], upper: list[str], lower: list[str]) -> list[str]:
    """Complete the blank and repeated names from a header of two rows, with groups on top."""
    if not len(names) <= len(upper) == len(lower):
        return names
    counts, group, whole = Counter(names), "", []
    for j, (name, top, low) in enumerate(zip(names, upper, lower, strict=False)):
        group = top if top.strip() or not low.strip() else group
        is_clear = counts[name] == 1 if name else j == 0
        whole.append(name if is_clear else clean(f"{group} {low}"))
    return whole


def _column_names(header: list[str], body: list[Row]) -> list[str]:
    names = [clean(cell) for cell in header]
    if names[0] == "#" and body and all(len(row.cells) == len(names) - 1 for row in body):
        del names[0]  # As numpy.savetxt writes a header.
    # R writes no header cell above row names, and people none above their labels.
    longer = [row for row in body if len(row.cells) == len(names) + 1 and row.cells[-1].strip()]
    if names[-1] and len(longer) > 0.8 * len(body):
        return ["", *names]
    while not names[-1] and not any("".join(row.cells[len(names) - 1 :]).strip() for row in body):
        names.pop()
    return names
