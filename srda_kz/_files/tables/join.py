"""Labels that come in a file of their own."""

from dataclasses import replace

import numpy as np

from srda_kz._files.messages import listing, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import name_key
from srda_kz._files.tables.names import find_column, find_columns
from srda_kz._files.tables.orientation import transpose
from srda_kz._files.tables.table import Table

_SEARCHED_COLUMNS = 20  # The samples' names are among so many first columns of either table.
_HEADER = -1  # In place of a column's index: the samples' names are the header.


def join_labels(table: Table, labels: Table, options: ReadOptions) -> Table:
    """Add any groups, and last the labels, by the samples' names, whichever way `table` lies."""
    default_target = "last" if len(labels.names) <= 2 else None
    target = find_column(labels.names, options.target or default_target, "--target")
    if len(labels.names) == 1:
        return _join_in_order(table, labels)

    place, key, samples, labelled = _find_sample_names(table, labels, target)
    row_of_sample = {name: row for row, name in enumerate(labelled)}
    answers = labels.texts(target)
    clashes = {n for row, n in enumerate(labelled) if answers[row] != answers[row_of_sample[n]]}
    if clashes:
        raise ValueError(
            f"--labels gives different labels to the samples {quoted(sorted(clashes))}"
        )
    if place == _HEADER:
        columns = [j for j, name in enumerate(samples) if j and name in row_of_sample]
        table.notes.append("The samples are the columns of the table, and are read so.")
        if others := sorted(set(range(1, len(samples))) - set(columns)):
            names = table.quoted_names(others)
            table.notes.append(f"Left out columns that --labels does not name: {names}.")
        table, place, samples = transpose(table, columns), 0, [samples[j] for j in columns]
    if absent := row_of_sample.keys() - set(samples):
        table.notes.append(f"Labels of samples that are not there: {listing(sorted(absent))}.")
    rows = np.array([row_of_sample.get(name, -1) for name in samples])
    groups = find_columns(labels.names, [options.groups] if options.groups else [])
    if name_key(labels.names[key]) == name_key(table.names[place]):
        groups -= {key}  # The table has that column already.
    return _with_columns(replace(table, identifier=place), labels, [*groups, target], rows)


def _join_in_order(table: Table, labels: Table) -> Table:
    n_labels, n_rows = len(labels.positions), len(table.positions)
    if n_labels != n_rows:
        raise ValueError(
            f"--labels has {n_labels} labels for {n_rows} rows, and no column of names to match "
            "them by"
        )
    table.notes.append("The labels name no samples, and are taken in the order of the rows.")
    return _with_columns(table, labels, [0], np.arange(n_rows))


def _find_sample_names(
    table: Table, labels: Table, target: int
) -> tuple[int, int, list[str], list[str]]:
    """The place in each table that shares most names with the other, and the names at both."""
    in_table = {_HEADER: [name_key(name) for name in table.names]}
    for j, column in enumerate(table.columns[:_SEARCHED_COLUMNS]):
        # Numbers can be names only in the first two columns, or measurements would match.
        if column.ndim == 1 and (j < 2 or column.dtype == object):
            in_table[j] = [name_key(cell) for cell in table.texts(j)]
    in_labels = {
        j: [name_key(cell) for cell in labels.texts(j)]
        for j in range(min(len(labels.names), _SEARCHED_COLUMNS))
        if j != target
    }
    shared = {
        (place, key): len(set(in_table[place]) & set(in_labels[key]))
        for place in in_table
        for key in in_labels
    }
    place, key = max(shared, key=shared.__getitem__)
    if shared[place, key] < 2:
        raise ValueError(
            "no column of --labels has the names of the samples, as rows or as columns"
        )
    return place, key, in_table[place], in_labels[key]


def _with_columns(table: Table, labels: Table, columns: list[int], rows: np.ndarray) -> Table:
    """`rows` has, for each row of `table`, its row in `labels` or -1."""
    added = [np.where(rows < 0, "", labels.texts(j)[rows]).astype(object) for j in columns]
    names = [labels.names[j] for j in columns]
    return replace(table, names=table.names + names, columns=table.columns + added)
