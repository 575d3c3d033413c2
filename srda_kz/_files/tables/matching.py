"""New rows for a saved model: finding its columns in a table, and reading them as it did."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srda_kz._files.messages import quoted
from srda_kz._files.schema import Schema
from srda_kz._files.tables.bookkeeping import is_named_as_identifier
from srda_kz._files.tables.categories import one_hot, tidy_levels
from srda_kz._files.tables.cells import is_number, name_key
from srda_kz._files.tables.classes import label_key
from srda_kz._files.tables.features import stack
from srda_kz._files.tables.limits import Substitutions
from srda_kz._files.tables.measurements import point_at_text, read_measurements, refuse_faults
from srda_kz._files.tables.table import Table


class Encoder:
    """Turns the pieces of a table into a model's features, and keeps the notes of all of them."""

    def __init__(self, schema: Schema, decimal: str | None) -> None:
        self.schema, self.decimal = schema, decimal
        self._substitutions = Substitutions()
        self._unit_notes: list[str] = []
        self._unseen_levels: set[str] = set()

    @property
    def notes(self) -> list[str]:
        notes = [*dict.fromkeys(self._unit_notes), *self._substitutions.notes]
        if self._unseen_levels:
            unseen = quoted(sorted(self._unseen_levels))
            notes.append(f"Categories that the model has not seen count as none: {unseen}.")
        return notes

    def features(self, table: Table) -> np.ndarray:
        """Of shape (n_rows, n_features), with NaN for gaps."""
        table = replace(table, mark=table.mark or self._assumed_mark(table))
        places = match_columns(table.names, self.schema)
        parts, faults = [], []
        for column, index in zip(self.schema.columns, places, strict=True):
            if column.levels:
                cells = tidy_levels(table, index)
                parts.append(one_hot(cells, column.levels))
                unseen = cells[parts[-1].sum(axis=1) == 0]
                self._unseen_levels.update(f"{column.name}={cell}" for cell in unseen)
                continue
            found = read_measurements(table, index, self.decimal, column)
            if found.is_text.any():
                faults.append(point_at_text(table, index, found.is_text))
            if found.values[:1].size != column.width:
                faults.append(f"column {column.name!r} must hold {column.width} numbers a row")
            self._substitutions.add(column.name, found.substituted)
            self._unit_notes += found.unit_notes(table.names[index])
            parts.append(found.values)
        refuse_faults(faults, "correct the cells, or empty them")
        return stack(parts, np.ones(len(table.positions), bool))

    def _assumed_mark(self, table: Table) -> str | None:
        """The training file's mark, if this file shows none and its separator goes with it."""
        is_alike = table.semicolons == (self.schema.decimal == ",")
        return self.schema.decimal if is_alike and not table.decimal_marks else None


def match_columns(names: list[str], schema: Schema) -> list[int]:
    """Where each of the model's columns is, by its exact name or else in any case and spacing."""
    if names == schema.header:
        return [column.position for column in schema.columns]
    are_numbered = all(map(str.isdecimal, names))
    if are_numbered and names == schema.header[:-1]:  # The training columns, less the labels.
        names = [name for name in schema.header if name != schema.target]
    # From the strictest to the loosest. Only the last takes x² for x2.
    lookups = [(key, _places_by(key, names)) for key in (str, label_key, _loose_key)]
    namesakes = _places_by(str, schema.header)

    found, missing, ambiguous = [], [], []
    for column in schema.columns:
        trained = namesakes[column.name]
        for key, places_by_key in lookups:
            places = places_by_key[key(column.name)]
            if len(places) >= len(trained):
                break
        if len(places) == len(trained):  # Columns that share a name keep their order.
            found.append(places[trained.index(column.position)])
        elif len(places) == 1 and sum(c.name == column.name for c in schema.columns) == 1:
            found.append(places[0])
        elif len(places) < len(trained):
            missing.append(column.name)
        else:
            ambiguous.append(column.name)
    if missing:
        hint = ". Pass --no-header to take them in order" if are_numbered else ""
        raise ValueError(
            f"the model needs the columns {quoted(missing)}; these are {quoted(names)}{hint}"
        )
    if ambiguous:
        raise ValueError(f"several columns are named {quoted(ambiguous)}; rename all but one")
    if shared := [names[index] for index, count in Counter(found).items() if count > 1]:
        raise ValueError(f"each of {quoted(shared)} fits two of the model's columns; give both")
    return found


def find_identifier(table: Table, schema: Schema) -> int | None:
    """The training file's, else one named like it, else a new first column of distinct words."""
    keys = [name_key(name) for name in table.names]
    taken = {name_key(schema.target), *(name_key(column.name) for column in schema.columns)}
    free = [j for j, key in enumerate(keys) if key not in taken]
    if schema.identifier is not None:
        for j in free:
            if keys[j] == name_key(schema.identifier):
                return j
    for j in free:
        if is_named_as_identifier(table.names[j]):
            return j
    cells = table.columns[0]
    is_new = 0 in free and table.names[0] not in schema.header and cells.dtype == object
    if is_new and len(set(cells)) == len(cells) and not any(map(is_number, cells)):
        return 0
    return None


def _places_by(key: Callable[[str], str], names: list[str]) -> defaultdict[str, list[int]]:
    places = defaultdict(list)
    for index, name in enumerate(names):
        places[key(name)].append(index)
    return places


def _loose_key(name: str) -> str:
    """R writes 'length (cm)' as 'length..cm.', and NumPy puts '#' before a header."""
    return name_key(re.sub(r"[.()]|^# ", " ", name))
