"""The rows that a saved model is to predict, in pieces of bounded size where they can be."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from srda_kz._common import Data
from srda_kz._files.formats import open_file
from srda_kz._files.formats.arrays import features_of
from srda_kz._files.formats.libsvm import LibsvmRows
from srda_kz._files.messages import naming
from srda_kz._files.options import ReadOptions
from srda_kz._files.schema import Column, Schema
from srda_kz._files.tables.bookkeeping import is_named_as_identifier
from srda_kz._files.tables.cells import name_key
from srda_kz._files.tables.matching import Encoder, find_identifier
from srda_kz._files.tables.names import find_column, find_listed
from srda_kz._files.tables.orientation import find_name_column, with_samples_as_rows
from srda_kz._files.tables.table import Table, concatenate


@dataclass(frozen=True)
class NewRows:
    """Features for a model, and the names and cells of the columns that its output carries."""

    X: Data
    carried_names: list[str] = field(default_factory=list)
    carried_cells: list[np.ndarray] = field(default_factory=list)


def read_new_rows(
    path: Path, options: ReadOptions, n_features: int, first_index: int, notes: list[str]
) -> Iterator[NewRows]:
    """The rows for a model with ``options.schema``. `notes` is complete once all are taken."""
    with naming(path):
        match open_file(path, options, notes):
            case dict() as arrays:
                yield NewRows(features_of(arrays, n_features))
            case LibsvmRows() as rows:
                yield NewRows(rows.features(n_features, first_index, notes))
            case pieces:
                yield from _from_tables(pieces, options, n_features, notes)


def _from_tables(
    pieces: Iterator[Table], options: ReadOptions, n_features: int, notes: list[str]
) -> Iterator[NewRows]:
    pieces = (table for table in pieces if len(table.positions))
    if (first := next(pieces, None)) is None:
        raise ValueError("there are no rows of data below the header")
    if find_name_column(first, options) is not None:
        first = with_samples_as_rows(concatenate(chain([first], pieces)), options)
    schema = options.schema or _all_but_identifiers(first, options, n_features)
    names = _names_in_order(first.names, schema) if options.no_header else first.names
    named = replace(first, names=names)
    if options.id:
        identifier: int | None = find_column(names, options.id, "--id")
    else:
        identifier = find_identifier(named, schema)
    carried = _carried_columns(names, identifier, schema, options)

    encoder = Encoder(schema, options.decimal)
    previous_position, first_skip = first.positions[0] - 1, None
    for table in chain([first], pieces):
        X = encoder.features(replace(table, names=names))
        notes += [note for note in table.notes if note not in notes]
        is_after_skip = np.diff(table.positions, prepend=previous_position) > 1
        if first_skip is None and is_after_skip.any():
            first_skip = f"{table.unit} {table.positions[is_after_skip.argmax()]}"
        previous_position = table.positions[-1]
        yield NewRows(X, [names[j] or "id" for j in carried], [table.texts(j) for j in carried])
    if first_skip and identifier is None:
        notes.append(
            f"Only rows of data get a result, so from {first_skip} on the output is out of step "
            "with the file. An id column would tie the two together."
        )
    notes += encoder.notes


def _carried_columns(
    names: list[str], identifier: int | None, schema: Schema, options: ReadOptions
) -> list[int]:
    """The id, the training file's column of groups, and those of ``--keep``, each once."""
    carried = [] if identifier is None else [identifier]
    if schema.groups is not None:
        carried += [j for j, name in enumerate(names) if name_key(name) == name_key(schema.groups)]
    return list(dict.fromkeys(carried + find_listed(names, options.keep, "--keep")))


def _names_in_order(numbers: list[str], schema: Schema) -> list[str]:
    """Columns without names are the training file's, with or without labels, or its features."""
    unlabelled = [name for name in schema.header if name != schema.target]
    orders = schema.header, unlabelled, [column.name for column in schema.columns]
    return next((names for names in orders if len(names) == len(numbers)), numbers)


def _all_but_identifiers(table: Table, options: ReadOptions, n_features: int) -> Schema:
    """A schema for a model of arrays, which has no names to go by."""
    names = table.names
    others = {j for j, name in enumerate(names) if is_named_as_identifier(name)}
    if options.id:
        others.add(find_column(names, options.id, "--id"))
    if len(names) - len(others) > n_features:
        others.update(find_listed(names, options.keep, "--keep"))
    columns = [Column(name, j, 1) for j, name in enumerate(names) if j not in others]
    if len(columns) != n_features:
        raise ValueError(
            f"the model needs {n_features} columns, in order; there are {len(columns)}"
        )
    return Schema(names, "", columns, None, None)
