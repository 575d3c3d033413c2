"""From a table's columns to a matrix of features, with an account of what is left out.

The columns are chosen by their roles in a training file, and by the model's `Schema` in any other.
From there on, an `Encoder` reads training, test and new rows in the same way.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from srda_kz._cli.file_data import Column, LabelledData, ReadOptions, Replicates, Schema
from srda_kz._cli.messages import counted, listing, quoted
from srda_kz._cli.tables.cells import MONEY, is_missing_label, is_number, name_key
from srda_kz._cli.tables.classes import (
    find_target,
    label_key,
    merge_spellings,
    read_classes,
    subtotals,
)
from srda_kz._cli.tables.columns import (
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
    holds_measurements,
    is_named_as_identifier,
    lacks_number,
)
from srda_kz._cli.tables.table import (
    Declared,
    Table,
    find_column,
    find_columns,
    find_listed,
    name_for_flag,
)
from srda_kz._common import Data
from srda_kz._matrices import chunks
from srda_kz._matrices.machine import count_threads, map_threads, require_memory

_LEAST_COMPLETE_ROWS = 3  # With fewer there is nothing to learn from, so gaps are imputed unasked.
_CELLS_PER_BAND = 2**21  # Of the matrix that a thread fills at once: 16 MB, to bound its copies.


def from_table(table: Table, options: ReadOptions) -> LabelledData:
    """Training or test rows: the features, and the rows that have all that is needed."""
    target, group_column = find_target(table, options), _find_groups(table, options)
    if options.schema:
        table = _as_trained(table, options.schema)
        identifier = find_identifier(table, options.schema)
        roles = Roles(_match_columns(table.names, options.schema))
    else:
        identifier = find_column(table.names, options.id, "--id") if options.id else None
        reserved = {index for index in (target, group_column, identifier) if index is not None}
        roles = assign_roles(table, reserved, options)
    encoder = Encoder()
    roles.values = encoder.read(table, roles.features)
    table.notes += encoder.notes
    before_row_notes = len(table.notes)  # The roles are final only once the labels are known.

    labels, unlabelled = read_classes(table, target, options.classes)
    gaps, groups = {target: unlabelled}, None
    if group_column is not None:
        groups, ungrouped = _read_groups(table, group_column, options)
        gaps[group_column] = ungrouped | gaps.get(group_column, False)
    keep = _complete_rows(table, gaps, roles, options)
    if (is_total := subtotals(labels, options.classes) & keep).any():
        keep &= ~is_total
        places = listing(table.positions[is_total])
        table.notes.append(f"Left out {table.unit}s taken for subtotals: {places}.")
    labels, schema, replicates = labels[keep], options.schema, None

    if schema is None:
        if table.declared.get(target) is not Declared.LEVELS:
            labels = merge_spellings(labels, table.notes)
        if groups is None:
            replicates = _replicates(table, roles, keep, labels, options)
        table.notes[before_row_notes:before_row_notes] = account_for(table, roles)
        if identifier is None:
            identifier = group_column if options.groups_by_stem else choose_identifier(table, roles)
        schema = Schema(
            header=table.names,
            target=table.names[target],
            columns=list(roles.features.values()),
            identifier=None if identifier is None else table.names[identifier],
            decimal=options.decimal or table.mark or next(iter(table.decimal_marks), None),
            groups=None if group_column is None else table.names[group_column],
            missing=options.missing,
        )
    return LabelledData.from_labels(
        _stack([roles.values[index] for index in roles.features], keep),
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


def _stack(columns: list[Data], keep: np.ndarray) -> Data:
    """The rows of the mask `keep`, of shape (n_rows, n_features), with NaN for infinities.

    Images and vectors keep their type, and all else makes doubles. Sparse columns make a sparse
    matrix, unless it would be over half full or have gaps.
    """
    rows = np.flatnonzero(keep)
    if any(map(sparse.issparse, columns)):
        blocks = [c if sparse.issparse(c) else sparse.csc_array(np.c_[c]) for c in columns]
        X = sparse.csr_array(sparse.hstack(blocks, format="csc", dtype=float))[rows]
        if 2 * X.nnz <= math.prod(X.shape) and np.isfinite(X.data).all():
            return X
        require_memory(8 * math.prod(X.shape), "A sparse table with gaps", "Fill or --drop them.")
        return np.nan_to_num(X.toarray(), copy=False, nan=np.nan, posinf=np.nan, neginf=np.nan)
    dtype = np.result_type(*{np.float64 if c.ndim == 1 else c.dtype for c in columns})
    width = sum(column[:1].size for column in columns)
    X = np.empty((len(rows), width), dtype)

    def fill(band: slice) -> None:
        some = band if len(rows) == len(keep) else rows[band]
        part = np.vstack([column[some].T for column in columns]).T
        X[band] = np.where(np.isinf(part), np.nan, part) if part.dtype.kind == "f" else part

    map_threads(fill, chunks(len(rows), _CELLS_PER_BAND // width), count_threads(None))
    return X


def _find_groups(table: Table, options: ReadOptions) -> int | None:
    if options.schema:
        return min(find_columns(table.names, [options.schema.groups]), default=None)
    if options.groups:
        return find_column(table.names, options.groups, "--groups")
    if options.groups_by_stem:
        return find_column(table.names, options.groups_by_stem, "--groups-by-stem")
    return None


def _read_groups(table: Table, index: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and the mask of rows that have none."""
    if options.groups:
        return read_classes(table, index, are_groups=True)
    groups = stems(table.texts(index))
    missing = np.array([is_missing_label(stem, table.missing) for stem in groups], bool)
    n_stems = len(set(groups[~missing]))
    if n_stems in (1, np.count_nonzero(~missing)) and not options.schema:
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
    is_encoded = found.index in roles.features and roles.features[found.index].levels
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
    masks = {j: lacks_number(part) for j, part in roles.values.items() if not sparse.issparse(part)}
    feature_gaps = {index: mask for index, mask in masks.items() if mask.any()}
    if feature_gaps:
        n_complete = np.count_nonzero(~np.logical_or.reduce(list(feature_gaps.values())))
        if options.impute or n_complete < _LEAST_COMPLETE_ROWS:
            count = counted(sum(mask.sum() for mask in feature_gaps.values()), "gap")
            names = table.quoted_names(feature_gaps)
            table.notes.append(f"Imputed {count} in {names} with training medians; see --missing.")
            feature_gaps = {}
    gaps = {index: mask for index, mask in (key_gaps | feature_gaps).items() if mask.any()}
    incomplete = np.logical_or.reduce([np.zeros(len(table.positions), bool), *gaps.values()])
    if incomplete.all():
        raise ValueError(f"every row has a missing value in {table.quoted_names(gaps)}")
    if incomplete.any():
        remedy = " Pass --impute to keep them." if feature_gaps else " See --missing."
        table.notes.append(
            f"Left out {incomplete.sum()} of {len(incomplete)} rows for a missing or infinite "
            f"value in {table.quoted_names(gaps)}: {table.unit}s "
            f"{listing(table.positions[incomplete])}.{remedy}"
        )
    return ~incomplete


class Encoder:
    """Turns the pieces of a table into a model's features, and keeps the notes of all of them."""

    def __init__(self) -> None:
        self._substituted = defaultdict[str, Counter[str]](Counter)  # Cells, by way and column.
        self._units: dict[str, str] = {}
        self._unseen_levels: set[str] = set()

    @property
    def notes(self) -> list[str]:
        notes = []
        for name, unit in self._units.items():
            how = "as fractions of 1" if unit == "%" else f"without its unit {unit!r}"
            remedy = "; see --decimal" if MONEY.fullmatch(unit) else ""
            notes.append(f"Read {name!r} {how}{remedy}.")
        for how, counts in self._substituted.items():
            if counts := +counts:
                notes.append(f"Read {counted(counts.total(), 'cell')} {how.format(quoted(counts))}")
        if self._unseen_levels:
            unseen = quoted(sorted(self._unseen_levels))
            notes.append(f"Categories that the model has not seen count as none: {unseen}.")
        return notes

    def features(self, table: Table, schema: Schema) -> Data:
        """Of shape (n_rows, n_features), with NaN for gaps."""
        parts = self.read(_as_trained(table, schema), _match_columns(table.names, schema))
        return _stack(list(parts.values()), np.ones(len(table.positions), bool))

    def read(self, table: Table, columns: dict[int, Column]) -> dict[int, Data]:
        """The features of each of `columns`, which are by their index in this table."""
        parts, faults = {}, []
        for index, column in columns.items():
            if column.levels:
                cells = tidy_levels(table, index, column.levels)
                parts[index] = one_hot(cells, column.levels)
                unseen = cells[parts[index].sum(axis=1) == 0]
                self._unseen_levels.update(f"{column.name}={cell}" for cell in unseen)
            elif sparse.issparse(table.columns[index]) and column.width == 1:
                parts[index] = table.columns[index]
            else:
                found = read_measurements(table, index, column)
                if found.is_text.any():
                    faults.append(point_at_text(table, index, found.is_text))
                if found.values[:1].size != column.width:
                    faults.append(f"column {column.name!r} must hold {column.width} numbers a row")
                for how, count in found.substituted.items():
                    self._substituted[how][column.name] += count
                if found.unit:
                    self._units[column.name] = found.unit
                parts[index] = found.values
        refuse_faults(faults, "correct the cells, or empty them")
        return parts


def _as_trained(table: Table, schema: Schema) -> Table:
    """With the training file's mark, if this file shows none and its separator goes with it."""
    is_alike = table.semicolons == (schema.decimal == ",")
    if table.mark or table.decimal_marks or not is_alike:
        return table
    return replace(table, mark=schema.decimal)


def _match_columns(names: list[str], schema: Schema) -> dict[int, Column]:
    """The model's columns by their index here, found by exact name or in any case and spacing."""
    if names == schema.header:
        return {column.position: column for column in schema.columns}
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
    return dict(zip(found, schema.columns, strict=True))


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
        if is_named_as_identifier(table.names[j]) and not holds_measurements(table, j):
            return j
    if 0 not in free or table.names[0] in schema.header or table.columns[0].dtype != object:
        return None
    cells = table.texts(0)
    return 0 if len(set(cells)) == len(cells) and not any(map(is_number, cells)) else None


def _places_by(key: Callable[[str], str], names: list[str]) -> defaultdict[str, list[int]]:
    places = defaultdict(list)
    for index, name in enumerate(names):
        places[key(name)].append(index)
    return places


def _loose_key(name: str) -> str:
    """R writes 'length (cm)' as 'length..cm.', and NumPy puts '#' before a header."""
    return name_key(re.sub(r"[.()]|^# ", " ", name))
