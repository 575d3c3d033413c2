"""How a table lies in a sheet or a text file: its header, its body, and which way its samples run.

Tools for genes and metabolites write the samples as columns. Such a table is known by its column of
names, usually the first, which has the name of the labels or those of a model's features where a
header should have them.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import zip_longest
from statistics import median
from typing import NamedTuple

import numpy as np

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.messages import listing
from srda_kz._cli.tables.cells import (
    clean,
    clean_label,
    is_beyond_limit,
    is_missing_label,
    is_number,
    name_key,
)
from srda_kz._cli.tables.table import Table, as_text, typed_column

HEAD_ROWS = 100  # The header is among so many first rows, which also show what the data is like.
TAIL_ROWS = 12  # The most rows of totals and remarks below a table.
_SAMPLED_ROWS = 25  # They show which columns hold numbers.
_LEAST_BODY_ROWS = 3  # Below a row of units. With fewer, it cannot be told from data.
_LEAST_WAVELENGTHS = 22  # So many numbers in order are a header: data would hardly be sorted.
_MOST_COUNTING_DATA = 5  # Up to so many cells, a row of 1, 2, 3, … may well be data.
_LONGEST_CODE = 3  # Characters of a word such as SE, which is Sweden as well as a standard error.
_LEAST_SHARE_WITH_ROW_NAMES = 0.8  # Of rows with one cell more than the header, as R writes them.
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
    """The header and the width of a table, found from its first rows.

    The constructor takes the header, and all above it, off `rows`. `table` then turns those that
    are left, and any later ones, into columns.
    """

    def __init__(self, rows: list[Row], options: ReadOptions, unit: str = "line") -> None:
        if not rows:
            raise ValueError("there are no rows")
        self.unit = unit
        self.header: list[str] | None = None  # Its cells, as they are written.
        self._guesses: list[str] = []
        self._left_out: dict[str, list[int]] = defaultdict(list)

        start, has_samples_as_columns = _find_header(rows[:HEAD_ROWS], options)
        self._leave_out("above the table", rows[:start])
        above = rows[start - 1].cells if start and len(rows[start - 1].filled) > 1 else []
        del rows[:start]
        first, *below = rows[:HEAD_ROWS]
        below = [row for row in below if not _is_comment(row, len(first.cells))]
        numeric = _numeric_columns(below)
        if has_samples_as_columns:  # Its rows of text are labels and categories, not units.
            self.header, self.names = rows.pop(0).cells, _column_names(first.cells, below)
        elif options.no_header or _looks_like_data(first, below, numeric, options):
            self.names = [str(j + 1) for j in range(len(first.cells))]
            if not options.no_header:
                self._guesses.append("Guessed that there is no header: the columns are 1, 2, ….")
        else:
            self.header = rows.pop(0).cells
            self.names = _told_apart(_column_names(self.header, below), above, self.header)
            while len(rows) > _LEAST_BODY_ROWS and _is_subheading(rows[:HEAD_ROWS], numeric):
                self.names = _told_apart(self.names, self.header, rows[0].cells)
                self._leave_out("below the header, taken for units or numbering", [rows.pop(0)])
        self._has_samples_as_columns = has_samples_as_columns
        self._least_width = _least_width(below, len(self.names))
        self._first_cells = Counter(cell for row in rows[:HEAD_ROWS] for cell in row.cells)

    @property
    def notes(self) -> list[str]:
        left_out = self._left_out.items()
        return self._guesses + [
            f"Left out {self.unit}s {why}: {listing(lines)}." for why, lines in left_out
        ]

    def table(self, rows: list[Row], is_last: bool = True) -> Table:
        """The rows that are data, as columns of text."""
        if is_last:
            rows = self._without_footers(rows)
        width, body = len(self.names), []
        for row in rows:
            if row.cells == self.header:
                self._leave_out("that repeat the header", [row])
            elif _is_comment(row, width):
                self._leave_out("of comments", [row])
            else:
                body.append(row)
        cells = np.array([self._padded(row) for row in body], object).reshape(len(body), width)
        lines = np.array([row.line for row in body], int)
        return Table(self.names, list(cells.T), lines, self.unit)

    def _without_footers(self, rows: list[Row]) -> list[Row]:
        last_cells = Counter(cell for row in rows[-HEAD_ROWS:] for cell in row.cells)
        counts, end = self._first_cells | last_cells, len(rows)
        while end > max(len(rows) - TAIL_ROWS, 0):
            row = rows[end - 1]
            # Where rows are features, one may be called N or max.
            is_summary = not self._has_samples_as_columns and _is_summary(row, counts)
            if not is_summary and not _is_remark(row, len(self.names), counts):
                break
            end -= 1
        self._leave_out("below the table, taken for a total or a remark", rows[end:])
        return rows[:end]

    def _padded(self, row: Row) -> list[str]:
        width = len(self.names)
        if len(row.cells) < self._least_width or "".join(row.cells[width:]).strip():
            raise ValueError(
                f"{self.unit} {row.line} has {len(row.cells)} cells where the table has {width}; "
                "is it cut short, or does a cell hold the separator without quotes?"
            )
        return row.cells[:width] + [""] * (width - len(row.cells))

    def _leave_out(self, why: str, rows: list[Row]) -> None:
        for row in rows:
            self._left_out[why].append(row.line)


def _is_comment(row: Row, width: int) -> bool:
    return row.cells[0].startswith("#") and (len(row.cells) != width or len(row.filled) == 1)


def _is_result(cell: str) -> bool:
    """Whether a cell belongs in a column of numbers."""
    return is_number(cell) or is_beyond_limit(cell)


def _find_header(head: list[Row], options: ReadOptions) -> tuple[int, bool]:
    """The header's place among the first rows, and whether the samples are the columns.

    It is the first well-filled row, or better the first such row that names a known column.
    """
    usual = median(len(row.filled) for row in head[len(head) // 2 :])
    full = [index for index, row in enumerate(head) if 2 * len(row.filled) > usual]
    width = len(head[-1].cells)
    first = next((index for index in full if not _is_comment(head[index], width)), full[0])
    cells = np.array(list(zip_longest(*(row.cells for row in head[first:]), fillvalue="")), object)
    start = Table(list(cells[:, 0]), list(cells[:, 1:]), np.arange(cells.shape[1] - 1), "line")
    if find_name_column(start, options) is not None:
        return first, True
    # A number may well turn up among the data, so it does not mark a header.
    known = {name_key(name) for name in options.known_names if not name.isdigit()}
    needed = min(len(known), 2)  # One name may be a coincidence.
    for index in full if known else ():
        if len(known & set(map(name_key, head[index].cells))) >= needed:
            return index, False
    return first, False


def _numeric_columns(rows: list[Row]) -> list[bool]:
    """For each column, whether most of its cells are numbers or gaps."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    sample = [row.cells for row in rows if len(row.cells) == width][-_SAMPLED_ROWS:]
    return [2 * sum(map(_is_result, column)) > len(column) for column in zip(*sample, strict=True)]


def _looks_like_data(
    first: Row, below: list[Row], numeric: list[bool], options: ReadOptions
) -> bool:
    """Whether it has numbers where the rows below do, and elsewhere a word that they have too."""
    cells, schema = [clean(cell) for cell in first.cells], options.schema
    if not below and schema and all(map(str.isdecimal, schema.header)):
        return not _counts_columns(cells)  # One new row, for a model of a table without a header.
    if len(cells) != len(numeric) or _counts_columns(cells):
        return False
    if not all(_is_result(cell) for cell, wanted in zip(cells, numeric, strict=True) if wanted):
        return False
    model_has_names = schema is not None and not _counts_columns(schema.header)
    if model_has_names and set(options.known_names) <= set(cells):
        return False
    if words := [j for j, is_numeric in enumerate(numeric) if not is_numeric]:
        others = (row.cells for row in below if len(row.cells) == len(cells))
        others = (row for row in others if row != first.cells)
        return any(row[j] == first.cells[j] and cells[j] for row in others for j in words)
    # Wavelengths as names rise or fall all the way, and a word such as NA may be a name too.
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    steps = np.diff(numbers)
    is_spectrum = len(numbers) >= _LEAST_WAVELENGTHS and (np.all(steps > 0) or np.all(steps < 0))
    has_known_name = any(name in cells for name in options.known_names if not is_number(name))
    return not is_spectrum and not has_known_name


def _counts_columns(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …."""
    named = [cell for cell in cells if cell]
    return any(named == [str(j + first) for j in range(len(named))] for first in (0, 1))


def _is_subheading(rows: list[Row], numeric: list[bool]) -> bool:
    """Whether the first of the rows below the header holds units, or numbers the columns."""
    row, *below = rows
    if len(row.cells) != len(numeric):
        return False
    cells = [clean(cell) for cell in row.cells]
    if _counts_columns(cells) and (not all(numeric) or len(cells) > _MOST_COUNTING_DATA):
        return len(row.filled) > 2
    above_numbers = [cell for cell, is_numeric in zip(cells, numeric, strict=True) if is_numeric]
    filled = [cell for cell in above_numbers if not is_missing_label(cell) and cell != "-"]
    # A row of data with a slip in it still has a label that other rows have.
    words = (j for j, is_numeric in enumerate(numeric) if not is_numeric and cells[j])
    is_labelled = any(other.cells[j : j + 1] == [row.cells[j]] for j in words for other in below)
    is_dashes = "-" in cells and set(cells) <= {"-", ""}  # No column has a unit.
    return (bool(filled) or is_dashes) and not any(map(_is_result, filled)) and not is_labelled


def _is_remark(row: Row, width: int, counts: Counter[str]) -> bool:
    """Whether a last row is words that fill little of it. `counts` are those of nearby cells."""
    if len(row.cells) == 1 < width:
        return True
    words = row.filled
    if not words or any(map(_is_result, words)) or 2 * len(words) > width:
        return False
    is_sentence = words == row.cells[:1] and " " in words[0].strip() and counts[words[0]] == 1
    return len(row.cells) < width or is_sentence


def _is_summary(row: Row, counts: Counter[str]) -> bool:
    """Whether a last row is a total, a mean or the like."""
    words = [cell for cell in row.filled if not _is_result(cell)]
    if not words or not _SUMMARY.fullmatch(name_key(words[0]).rstrip(":.")):
        return False
    # A class called "max" has other rows. Sweden is SE, but its row has a label too.
    return counts[words[0]] == 1 and (len(words) == 1 or len(words[0]) > _LONGEST_CODE)


def _least_width(body: list[Row], width: int) -> int:
    """Writers may omit empty cells at a row's end. That is taken so where it is the rule."""
    widths = [len(row.cells) for row in body]
    return min(int(median(widths)), width) if widths and max(widths) >= width else width


def _told_apart(names: list[str], upper: list[str], lower: list[str]) -> list[str]:
    """Complete the blank and repeated names from a header of two rows, with groups on top."""
    if not len(names) <= len(upper) == len(lower):
        return names
    counts, group, whole = Counter(names), "", []
    for j, (name, top, low) in enumerate(zip(names, upper, lower, strict=False)):
        group = top if top.strip() or not low.strip() else group
        is_clear = counts[name] == 1 if name else j == 0
        whole.append(name if is_clear else clean_label(f"{group} {low}"))
    return whole


def _column_names(header: list[str], body: list[Row]) -> list[str]:
    names = [clean_label(cell) for cell in header]
    if names[0] == "#" and body and all(len(row.cells) == len(names) - 1 for row in body):
        del names[0]  # As numpy.savetxt writes a header.
    # R writes no header cell above row names, and people none above their labels.
    longer = [row for row in body if len(row.cells) == len(names) + 1 and row.cells[-1].strip()]
    if names[-1] and len(longer) > _LEAST_SHARE_WITH_ROW_NAMES * len(body):
        return ["", *names]
    while not names[-1] and not any("".join(row.cells[len(names) - 1 :]).strip() for row in body):
        names.pop()
    return names


def find_name_column(table: Table, options: ReadOptions) -> int | None:
    """The column of names, or None if the samples are the rows.

    It is the first or, if the header has no known name, another that has one.
    """
    known = {name_key(name) for name in options.known_names if not is_number(name)}
    places = [0]
    if known and known.isdisjoint(map(name_key, table.names)):
        for j, column in enumerate(table.columns[1:], 1):
            cells = table.texts(j) if column.dtype == object else ()
            if any(cell.lstrip()[:1].isalpha() and name_key(cell) in known for cell in cells):
                places.append(j)
    return next((j for j in places if _starts_with_names(_with_first(table, j), options)), None)


def with_samples_as_rows(table: Table, options: ReadOptions) -> Table:
    """The table itself, or its transpose if its samples are columns."""
    if (name_column := find_name_column(table, options)) is None:
        return table
    table, target = _with_first(table, name_column), name_key(options.target or "")
    columns = range(1, len(table.names))
    # Some columns describe the features, as a gene's description does, and are no samples.
    if labels := _row_named(table, target):
        samples = [j for j in columns if not is_missing_label(labels[j].strip(), table.missing)]
        all_text = [j for j in samples if not any(map(_is_result, table.texts(j)))]
        if 2 * len(all_text) < len(samples):  # Otherwise the features are words, like genotypes.
            samples = [j for j in samples if j not in all_text]
    else:
        samples = [j for j in columns if _holds_numbers(table, j)]
    header_name = table.names[0] if labels is table.names else "sample"
    turned = transpose(table, samples, "are not samples", header_name)
    turned.positions -= np.less_equal(samples, name_column)  # Back to their places in the file.
    return turned


def transpose(table: Table, samples: list[int], why_not: str, header_name: str = "sample") -> Table:
    """The columns `samples` as rows. The header becomes a first column, called `header_name`.

    The other columns are left out, with a note that gives `why_not` as the reason.
    """
    table.notes.append("The samples are the columns of the table, and are read so.")
    if others := sorted(set(range(1, len(table.names))) - set(samples)):
        table.notes.append(f"Left out columns that {why_not}: {table.quoted_names(others)}.")
    if not samples:
        raise ValueError("the first column names the features, but no other column is a sample")
    cells = np.column_stack([table.columns[j] for j in samples])
    rows = map(typed_column, cells) if cells.dtype == object else cells.astype(float)
    return Table(
        names=[header_name, *map(clean_label, table.texts(0))],
        columns=[np.array([table.names[j] for j in samples], object), *rows],
        positions=np.add(samples, 1),
        unit="column",
        notes=table.notes,
        decimal=table.decimal,
        missing=table.missing,
        semicolons=table.semicolons,
        mark=table.mark,
    )


def _starts_with_names(table: Table, options: ReadOptions) -> bool:
    """Whether the first column, with its cell of the header, names the labels or the features."""
    across, target = list(map(name_key, table.names)), name_key(options.target or "")
    if table.columns[0].ndim > 1:
        return False
    if options.schema is not None:
        wanted = {name_key(column.name) for column in options.schema.columns}
        needed = min(len(wanted), 2)  # One name may be a coincidence.
        if len(wanted & set(across)) >= needed or all(map(str.isdecimal, options.schema.header)):
            return False
        return len(wanted & {across[0], *map(name_key, table.texts(0))}) >= needed
    if options.labels or target in across[1:] or not (row := _row_named(table, target)):
        return False
    # A header that starts with the target has distinct names beside it and repeated labels below.
    # A row of labels has it the other way round.
    beside = {cell for cell in row[1:] if cell.strip()}
    if not 0 < 2 * len(beside) <= len(row):
        return False
    down = {across[0], *map(name_key, table.texts(0))} - {""}
    return 2 * len(down) > len(table.positions) + 1


def _with_first(table: Table, index: int) -> Table:
    order = [index, *range(index), *range(index + 1, len(table.names))]
    names, columns = [table.names[j] for j in order], [table.columns[j] for j in order]
    return replace(table, names=names, columns=columns)


def _row_named(table: Table, key: str) -> list[str] | None:
    """The header, or else the cells of the first row, that starts with this name."""
    if key and name_key(table.names[0]) == key:
        return table.names
    for row, cell in enumerate(table.texts(0) if key and table.columns[0].dtype == object else ()):
        if name_key(cell) == key:
            return [as_text(column[row : row + 1], table.mark)[0] for column in table.columns]
    return None


def _holds_numbers(table: Table, index: int) -> bool:
    texts = table.columns[index][table.numbers(index)[1]]
    return 2 * sum(not is_beyond_limit(text) for text in texts) <= len(table.positions)
