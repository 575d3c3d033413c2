"""Tables whose samples are columns, as tools for genes and metabolites lay them out."""

from collections.abc import Sequence

import numpy as np

from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import clean_label, is_missing_label, name_key
from srda_kz._files.tables.limits import is_beyond_limit
from srda_kz._files.tables.table import Table


def names_run_down(rows: Sequence[Sequence[str]], options: ReadOptions) -> bool:
    """Whether the first cells of `rows`, the header among them, name the labels or the features."""
    first_cells = [name_key(row[0]) for row in rows]
    if options.schema is not None:
        wanted = {name_key(column.name) for column in options.schema.columns}
        needed = min(len(wanted), 2)  # One name may be a coincidence.
        is_across = any(len(wanted & set(map(name_key, row))) >= needed for row in rows[:1])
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


def has_samples_as_columns(table: Table, options: ReadOptions) -> bool:
    if table.columns[0].ndim > 1 or (options.schema is None and options.target is None):
        return False
    may_hold_names = table.columns[0].dtype == object or options.schema is not None
    first_cells = table.texts(0) if may_hold_names else np.empty(0, object)
    rows: list[Sequence[str]] = [table.names, *([cell] for cell in first_cells)]
    if options.schema is None and options.target is not None:
        target = name_key(options.target)
        if target in map(name_key, table.names[1:]):
            return False
        for row in _rows_named(first_cells, target):
            rows[row + 1] = _row(table, row)
    return names_run_down(rows, options)


def with_samples_as_rows(table: Table, options: ReadOptions) -> Table:
    """The table itself, or its transpose if its samples are columns."""
    if not has_samples_as_columns(table, options):
        return table
    target = name_key(options.target or "")
    columns = range(1, len(table.names))
    label_rows = [_row(table, row) for row in _rows_named(table.texts(0), target)]
    if target and name_key(table.names[0]) == target:
        label_rows.insert(0, table.names)
    # Columns such as a gene's description have no label. Without labels, their text shows them.
    if label_rows:
        samples = [j for j in columns if not is_missing_label(label_rows[0][j].strip())]
    else:
        samples = [j for j in columns if _holds_numbers(table, j, options.decimal)]
    table.notes.append("The samples are the columns of the table, and are read so.")
    if others := sorted(set(columns) - set(samples)):
        why = "without a label" if label_rows else "of text"
        table.notes.append(f"Left out columns {why}: {table.quoted_names(others)}.")
    is_header_of_labels = bool(label_rows) and label_rows[0] is table.names
    return transpose(table, samples, table.names[0] if is_header_of_labels else "sample")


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


def _rows_named(first_cells: np.ndarray, key: str) -> list[int]:
    """The first row of that name, in a list that is empty if there is none."""
    named = (row for row, cell in enumerate(first_cells) if key and name_key(cell) == key)
    return [row] if (row := next(named, None)) is not None else []


def _row(table: Table, row: int) -> list[str]:
    cells = (str(column[row]) for column in table.columns)
    return ["" if cell == "nan" else cell for cell in cells]


def _holds_numbers(table: Table, index: int, decimal: str | None) -> bool:
    texts = table.columns[index][table.numbers(index, decimal)[1]]
    return 2 * sum(not is_beyond_limit(text) for text in texts) <= len(table.positions)
