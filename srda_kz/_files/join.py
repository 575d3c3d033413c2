"""Tables whose samples are columns, and labels that come in a file of their own."""

from dataclasses import replace

import numpy as np

from srda_kz._files.cells import clean, name_key
from srda_kz._files.labelled import ReadOptions, listing, quoted
from srda_kz._files.table import Table, find_column, find_columns


def transpose(table: Table, samples: list[int], decimal: str | None) -> Table:
    """The columns `samples` as rows. The first column names the features."""
    columns = []
    for index in samples:
        numbers, is_text = table.numbers(index, decimal)
        if is_text.any():
            raise ValueError(f"{table.point_at(index, int(is_text.argmax()))}; correct the cell")
        columns.append(numbers)
    names = np.array([table.names[index] for index in samples], object)
    features = [clean(name) for name in table.texts(0)]
    values = np.column_stack(columns).astype(float)
    return Table(["sample", *features], [names, *values], np.add(samples, 1), "column", table.notes)


def join_labels(table: Table, labels: Table, options: ReadOptions) -> Table:
    """Add any groups, and last the labels, by the samples' names, whichever way `table` lies."""
    target, decimal = options.target, options.decimal
    if target is None and len(labels.names) > 2:
        find_column(labels.names, None, "--target")
    column = find_column(labels.names, target or "last", "--target")
    if len(labels.names) == 1:
        if (count := len(labels.positions)) != len(table.positions):
            raise ValueError(
                f"--labels has {count} labels for {len(table.positions)} rows, and no column of "
                "names to match them by"
            )
        table.notes.append("The labels name no samples, and are taken in the order of the rows.")
        return _with(table, labels, [column], np.arange(len(table.positions)))

    def keys(cells: np.ndarray | list[str]) -> list[str]:
        return [name_key(cell) for cell in cells]

    # The samples' names are the header, or a column of text or one of the first.
    sides = {-1: keys(table.names)}
    sides |= {
        j: keys(table.texts(j))
        for j, c in enumerate(table.columns)
        if c.ndim == 1 and (j < 2 or c.dtype == object) and j < 20
    }
    lists = {j: keys(labels.texts(j)) for j in range(min(len(labels.names), 20)) if j != column}
    overlaps = {(side, j): len(set(sides[side]) & set(lists[j])) for side in sides for j in lists}
    side, key = max(overlaps, key=overlaps.__getitem__, default=(0, 0))
    if overlaps.get((side, key), 0) < 2:
        raise ValueError(
            "no column of --labels has the names of the samples, as rows or as columns"
        )
    places, answers = {name: row for row, name in enumerate(lists[key])}, labels.texts(column)
    if clashes := {n for row, n in enumerate(lists[key]) if answers[row] != answers[places[n]]}:
        raise ValueError(
            f"--labels gives different labels to the samples {quoted(sorted(clashes))}"
        )

    if side < 0:
        samples = [j for j, name in enumerate(sides[side]) if j and name in places]
        table.notes.append("The samples are the columns of the table, and are read so.")
        if others := [name for j, name in enumerate(table.names) if j and j not in set(samples)]:
            table.notes.append(f"Left out columns that --labels does not name: {quoted(others)}.")
        table, side, sides[0] = (
            transpose(table, samples, decimal),
            0,
            [sides[-1][j] for j in samples],
        )
    rows = np.array([places.get(name, -1) for name in sides[side]])
    if absent := places.keys() - set(sides[side]):
        table.notes.append(f"Labels of samples that are not there: {listing(sorted(absent))}.")
    table.identifier = side
    groups = find_columns(labels.names, [options.groups] if options.groups else []) - {key}
    return _with(table, labels, [*groups, column], rows)


def _with(table: Table, labels: Table, columns: list[int], rows: np.ndarray) -> Table:
    added = [np.where(rows < 0, "", labels.texts(j)[rows]).astype(object) for j in columns]
    names = [labels.names[j] for j in columns]
    return replace(table, names=table.names + names, columns=table.columns + added)
