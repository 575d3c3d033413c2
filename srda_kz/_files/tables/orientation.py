"""Tables whose samples are columns, as tools for genes and metabolites lay them out.

Such a table is known by its column of names, usually the first, which has the name of the labels
or those of a model's features where a header should have them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TypeVar

import numpy as np

from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import clean_label, is_missing_label, is_number, name_key
from srda_kz._files.tables.limits import is_beyond_limit
from srda_kz._files.tables.table import Table

_Item = TypeVar("_Item")


def names_run_down(rows: list[list[str]], options: ReadOptions) -> bool:
    """Whether the first rows of a file, from its header on, have a column of names."""
    columns = enumerate(zip_longest(*rows, fillvalue=""))
    return any(
        _start_with_names([_moved_first(row, j) for row in rows if j < len(row)], options)
        for j in _possible_name_columns(rows[0], columns, options)
    )


def find_name_column(table: Table, options: ReadOptions) -> int | None:
    """The column of names, or None if the samples are the rows."""
    texts = ((j, column) for j, column in enumerate(table.columns) if column.dtype == object)
    places = _possible_name_columns(table.names, texts, options)
    return next((j for j in places if _is_first_of_names(_with_first(table, j), options)), None)


def with_samples_as_rows(table: Table, options: ReadOptions) -> Table:
    """The table itself, or its transpose if its samples are columns."""
    if (name_column := find_name_column(table, options)) is None:
        return table
    table, target = _with_first(table, name_column), name_key(options.target or "")
    is_header_of_labels = bool(target) and name_key(table.names[0]) == target
    label_row = _find_row(table.texts(0), target)
    columns = range(1, len(table.names))
    # Some columns describe the features, as a gene's description does, and are no samples.
    if is_header_of_labels or label_row is not None:
        labels = table.names if is_header_of_labels or label_row is None else _row(table, label_row)
        samples = [j for j in columns if not is_missing_label(labels[j].strip())]
        all_text = [j for j in samples if _is_all_text(table.columns[j])]
        if 2 * len(all_text) < len(samples):  # Otherwise the features are words, like genotypes.
            samples = [j for j in samples if j not in all_text]
    else:
        samples = [j for j in columns if _holds_numbers(table, j, options.decimal)]
    table.notes.append("The samples are the columns of the table, and are read so.")
    if others := sorted(set(columns) - set(samples)):
        table.notes.append(f"Left out columns that are not samples: {table.quoted_names(others)}.")
    turned = transpose(table, samples, table.names[0] if is_header_of_labels else "sample")
    turned.positions -= np.less_equal(samples, name_column)  # Back to their places in the file.
    return turned


def transpose(table: Table, samples: list[int], header_name: str = "sample") -> Table:
    """The columns `samples` as rows. The header becomes a first column, called `header_name`."""
    if not samples:
        raise ValueError("the first column names the features, but no other column is a sample")
    if any(table.columns[j].dtype == object for j in samples):
        cells = np.column_stack([table.texts(j) for j in samples])
    else:
        cells = np.column_stack([table.columns[j] for j in samples]).astype(float)
    return Table(
        names=[header_name, *map(clean_label, table.texts(0))],
        columns=[np.array([table.names[j] for j in samples], object), *cells],
        positions=np.add(samples, 1),
        unit="column",
        notes=table.notes,
        semicolons=table.semicolons,
        mark=table.mark,
    )


def _possible_name_columns(
    header: list[str], columns: Iterable[tuple[int, Iterable[str]]], options: ReadOptions
) -> Iterator[int]:
    """The first column and, if the header has no known name, the others that have one."""
    yield 0
    known = {name_key(name) for name in options.known_names if not is_number(name)}
    if not known or not known.isdisjoint(map(name_key, header)):
        return
    for j, cells in columns:
        words = (cell for cell in cells if cell.lstrip()[:1].isalpha())
        if j and not known.isdisjoint(map(name_key, words)):
            yield j


def _start_with_names(rows: Sequence[Sequence[str]], options: ReadOptions) -> bool:
    """Whether the first cells of `rows`, the header among them, name the labels or the features."""
    first_cells = [name_key(row[0]) for row in rows]
    if options.schema is not None:
        wanted = {name_key(column.name) for column in options.schema.columns}
        needed = min(len(wanted), 2)  # One name may be a coincidence.
        is_across = len(wanted & set(map(name_key, rows[0]))) >= needed
        are_words = not all(map(str.isdecimal, options.schema.header))
        return are_words and not is_across and len(wanted & set(first_cells)) >= needed
    if options.labels or not options.target or name_key(options.target) not in first_cells:
        return False
    # A header that starts with the target has distinct names beside it and repeated labels below.
    # A row of labels has it the other way round.
    place = first_cells.index(name_key(options.target))
    beside = [cell for cell in rows[place][1:] if cell.strip()]
    down = [cell for cell in first_cells if cell]
    return 0 < 2 * len(set(beside)) <= len(rows[place]) and 2 * len(set(down)) > len(rows)


def _is_first_of_names(table: Table, options: ReadOptions) -> bool:
    """Like `_start_with_names`, which needs the whole of only the header and the row of labels."""
    if table.columns[0].ndim > 1 or (options.schema is None and options.target is None):
        return False
    may_hold_names = table.columns[0].dtype == object or options.schema is not None
    first_cells = table.texts(0) if may_hold_names else np.empty(0, object)
    rows: list[Sequence[str]] = [table.names, *([cell] for cell in first_cells)]
    if options.schema is None and options.target is not None:
        target = name_key(options.target)
        if target in map(name_key, table.names[1:]):
            return False
        if (row := _find_row(first_cells, target)) is not None:
            rows[row + 1] = _row(table, row)
    return _start_with_names(rows, options)


def _moved_first(items: list[_Item], index: int) -> list[_Item]:
    return [items[index], *items[:index], *items[index + 1 :]]


def _with_first(table: Table, index: int) -> Table:
    names, columns = _moved_first(table.names, index), _moved_first(table.columns, index)
    return replace(table, names=names, columns=columns)


def _find_row(first_cells: np.ndarray, key: str) -> int | None:
    named = (row for row, cell in enumerate(first_cells) if key and name_key(cell) == key)
    return next(named, None)


def _is_all_text(column: np.ndarray) -> bool:
    return column.dtype == object and not any(is_number(c) or is_beyond_limit(c) for c in column)


def _row(table: Table, row: int) -> list[str]:
    cells = (str(column[row]) for column in table.columns)
    return ["" if cell == "nan" else cell for cell in cells]


def _holds_numbers(table: Table, index: int, decimal: str | None) -> bool:
    texts = table.columns[index][table.numbers(index, decimal)[1]]
    return 2 * sum(not is_beyond_limit(text) for text in texts) <= len(table.positions)
