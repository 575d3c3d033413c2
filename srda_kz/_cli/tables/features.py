"""From a table's columns to a matrix of features, with an account of what is left out.

`from_table` chooses the features of a training file, and records them in a `Schema`. An `Encoder`
finds those columns among new rows, and reads them in the same way.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srda_kz._cli.file_data import LabelledData, ReadOptions, Replicates, Schema
from srda_kz._cli.messages import counted, listing, quoted
from srda_kz._cli.tables.cells import is_missing_label, is_number, name_key
from srda_kz._cli.tables.classes import (
    find_target,
    label_key,
    merge_spellings,
    read_classes,
    subtotals,
)
from srda_kz._cli.tables.columns import (
    Substitutions,
    one_hot,
    point_at_text,
    read_measurements,
    refuse_faults,
    tidy_levels,
)
from srda_kz._cli.tables.doubts import find_replicates, stems
from srda_kz._cli.tables.roles import (
    LeftOut,
    Roles,
    account_for,
    assign_roles,
    choose_identifier,
    is_named_as_identifier,
    lacks_number,
)
from srda_kz._cli.tables.table import Table, find_column, find_listed, name_for_flag
from srda_kz._matrices import chunks
from srda_kz._matrices.machine import count_threads, map_threads

_LEAST_COMPLETE_ROWS = 3  # With fewer there is nothing to learn from, so gaps are imputed unasked.
_CELLS_PER_BAND = 2**21  # Of the matrix that a thread fills at once: 16 MB, to bound its copies.


def from_table(table: Table, options: ReadOptions) -> LabelledData:
    """Choose the features, and keep the rows that have all that is needed."""
    target = find_target(table, options)
    group_column = _find_groups(table, options)
    identifier = find_column(table.names, options.id, "--id") if options.id else None
    reserved = {index for index in (target, group_column, identifier) if index is not None}
    roles = assign_roles(table, reserved, options)
    before_row_notes = len(table.notes)  # The roles are final only once the labels are known.

    labels, unlabelled = read_classes(table, target, options.decimal)
    gaps, groups = {target: unlabelled}, None
    if group_column is not None:
        groups, ungrouped = _read_groups(table, group_column, options)
        gaps[group_column] = ungrouped | gaps.get(group_column, False)
    keep = _complete_rows(table, gaps, roles, options)
    if (is_total := subtotals(labels) & keep).any():
        keep &= ~is_total
        places = listing(table.positions[is_total])
        table.notes.append(f"Left out {table.unit}s taken for subtotals: {places}.")
    declared = table.declared_values.get(table.names[target], set())
    labels = merge_spellings(labels[keep], table.notes, declared=declared)

    replicates = _replicates(table, roles, keep, labels, options) if groups is None else None
    table.notes[before_row_notes:before_row_notes] = account_for(table, roles)
    if identifier is None:
        identifier = group_column if options.groups_by_stem else choose_identifier(table, roles)
    schema = Schema(
        header=table.names,
        target=table.names[target],
        columns=[column for column, _ in roles.features.values()],
        identifier=None if identifier is None else table.names[identifier],
        decimal=options.decimal or table.mark or next(iter(table.decimal_marks), None),
        groups=None if group_column is None else table.names[group_column],
    )
    return LabelledData.from_labels(
        _stack([values for _, values in roles.features.values()], keep),
        labels,
        names=table.class_names.get(table.names[target]),
        groups=None if groups is None else groups[keep],
        notes=table.notes,
        may_have_gaps=True,
        image_shape=table.image_shape,
        schema=schema,
        row_names=table.row_names(identifier, keep),
        replicates=replicates,
    )


def _stack(columns: list[np.ndarray], keep: np.ndarray) -> np.ndarray:
    """The rows of the mask `keep`, of shape (n_rows, n_features), with NaN for infinities.

    Images and vectors keep their type, and all else makes doubles.
    """
    dtype = np.result_type(*{np.float64 if c.ndim == 1 else c.dtype for c in columns})
    rows, width = np.flatnonzero(keep), sum(column[:1].size for column in columns)
    X = np.empty((len(rows), width), dtype)

    def fill(band: slice) -> None:
        some = band if len(rows) == len(keep) else rows[band]
        part = np.vstack([column[some].T for column in columns]).T
        X[band] = np.where(np.isinf(part), np.nan, part) if part.dtype.kind == "f" else part

    map_threads(fill, chunks(len(rows), _CELLS_PER_BAND // width), count_threads(None))
    return X


def _find_groups(table: Table, options: ReadOptions) -> int | None:
    if options.groups:
        return find_column(table.names, options.groups, "--groups")
    if options.groups_by_stem:
        return find_column(table.names, options.groups_by_stem, "--groups-by-stem")
    return None


def _read_groups(table: Table, index: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and the mask of rows that have none."""
    if options.groups:
        return read_classes(table, index, options.decimal, are_groups=True)
    groups = stems(table.texts(index))
    missing = np.array([is_missing_label(stem) for stem in groups], bool)
    n_stems = len(set(groups[~missing]))
    if n_stems in (1, np.count_nonzero(~missing)):
        which = "all" if n_stems == 1 else "no two"
        raise ValueError(
            f"--groups-by-stem: {which} values of {table.names[index]!r} share a stem; it needs "
            "ids such as T3_1, T3_2 and T4_1"
        )
    first = int(missing.argmin())
    table.notes.append(
        f"Grouped the rows by {n_stems} stems of {table.names[index]!r}, such "
        f"as {groups[first]!r} for {table.texts(index)[first]!r}."
    )
    return groups.astype(str), missing


def _replicates(
    table: Table, roles: Roles, keep: np.ndarray, labels: np.ndarray, options: ReadOptions
) -> Replicates | None:
    """Look for replicates. Categories that turn out to name specimens leave the features."""
    candidates = roles
    if options.id:  # A named id has no role yet, but is the likeliest column of all.
        index = find_column(table.names, options.id, "--id")
        candidates = replace(roles, left_out=roles.left_out | {index: LeftOut.IDENTIFIER})
    if (found := find_replicates(table, candidates, keep, labels)) is None:
        return None
    is_encoded = found.index in roles.features and roles.features[found.index][0].levels
    is_asked_for = found.index in find_listed(table.names, options.use, "--use")
    if is_encoded and not is_asked_for and len(roles.features) > 1:
        del roles.features[found.index]
        roles.left_out[found.index] = LeftOut.IDENTIFIER
    return Replicates(name_for_flag(table.names, found.index), found.by_stem)


def _complete_rows(
    table: Table, key_gaps: dict[int, np.ndarray], roles: Roles, options: ReadOptions
) -> np.ndarray:
    """Rows that lack a label or a group go. Those that lack a number go unless it is imputed.

    `key_gaps` has the mask of missing cells for the columns of labels and groups.
    """
    masks = {index: lacks_number(values) for index, (_, values) in roles.features.items()}
    feature_gaps = {index: mask for index, mask in masks.items() if mask.any()}
    if feature_gaps:
        n_complete = np.count_nonzero(~np.logical_or.reduce(list(feature_gaps.values())))
        if options.impute or n_complete < _LEAST_COMPLETE_ROWS:
            count = counted(sum(mask.sum() for mask in feature_gaps.values()), "gap")
            names = table.quoted_names(feature_gaps)
            table.notes.append(f"Imputed {count} in {names} with training medians.")
            feature_gaps = {}
    gaps = {index: mask for index, mask in (key_gaps | feature_gaps).items() if mask.any()}
    incomplete = np.logical_or.reduce([np.zeros(len(table.positions), bool), *gaps.values()])
    if incomplete.all():
        raise ValueError(f"every row has a missing value in {table.quoted_names(gaps)}")
    if incomplete.any():
        remedy = " Pass --impute to keep them." if feature_gaps else ""
        table.notes.append(
            f"Left out {incomplete.sum()} of {len(incomplete)} rows for a missing or infinite "
            f"value in {table.quoted_names(gaps)}: {table.unit}s "
            f"{listing(table.positions[incomplete])}.{remedy}"
        )
    return ~incomplete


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
        places = _match_columns(table.names, self.schema)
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
        return _stack(parts, np.ones(len(table.positions), bool))

    def _assumed_mark(self, table: Table) -> str | None:
        """The training file's mark, if this file shows none and its separator goes with it."""
        is_alike = table.semicolons == (self.schema.decimal == ",")
        return self.schema.decimal if is_alike and not table.decimal_marks else None


def _match_columns(names: list[str], schema: Schema) -> list[int]:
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
