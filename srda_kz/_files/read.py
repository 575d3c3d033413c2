"""Labelled data from a file: the training rows, and the test rows that go with them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from srda_kz._common import Data
from srda_kz._files.formats import open_file
from srda_kz._files.formats.arrays import features_of, from_arrays
from srda_kz._files.formats.libsvm import LibsvmRows
from srda_kz._files.formats.workbook import is_workbook
from srda_kz._files.labelled import LabelledData, RowNames
from srda_kz._files.messages import counted, naming, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._files.schema import Schema
from srda_kz._files.tables.classes import find_target, read_classes, respell
from srda_kz._files.tables.features import from_table
from srda_kz._files.tables.join import join_labels
from srda_kz._files.tables.leaks import gap_code_notes, leak_notes
from srda_kz._files.tables.matching import Encoder, find_identifier
from srda_kz._files.tables.names import find_columns
from srda_kz._files.tables.orientation import with_samples_as_rows
from srda_kz._files.tables.replicates import stems
from srda_kz._files.tables.table import Table, concatenate

# Up to so many rows, a toy table may have a class for nearly every row. scikit-learn draws the
# same line, and the same one of half the rows, for its warning of labels that are measurements.
_MOST_TOY_ROWS = 20


@dataclass(frozen=True)
class TestRows:
    """Rows with the training file's features, and labels in its spelling.

    `groups` is None unless the training rows have groups, and this file has their column too.
    """

    X: Data
    labels: list[str]
    groups: np.ndarray | None
    row_names: RowNames | None
    notes: list[str]


def read_file(path: Path, options: ReadOptions) -> LabelledData:
    """Read labelled data, or raise a ValueError that names the file and the cause."""
    notes: list[str] = []
    with naming(path):
        match open_file(path, options, notes):
            case dict() as arrays:
                data = from_arrays(arrays, options)
            case LibsvmRows() as rows:
                data = rows.as_labelled()
            case pieces:
                table = replace(concatenate(pieces), notes=notes)
                data = from_table(*_with_labels(table, options))
        _check_number_of_classes(data)
    doubts = (*gap_code_notes(data), *leak_notes(data))
    return replace(data, notes=(*data.notes, *doubts), doubts=doubts)


def read_test_file(path: Path, options: ReadOptions, training: LabelledData) -> TestRows:
    """Read the file of ``--test``. `options` are those with which `training` was read."""
    by_stem, options = bool(options.groups_by_stem), _for_test_file(path, options, training.schema)
    n_features, notes, groups, row_names = training.X.shape[1], list[str](), None, None
    with naming(path):
        match open_file(path, options, notes):
            case dict() as arrays:
                data = from_arrays(arrays, options)
                X, labels = features_of(arrays, n_features), data.class_names[data.y]
                groups = None if training.groups is None else data.groups
            case LibsvmRows() as rows:
                X, labels = rows.features(n_features, training.first_index, notes), rows.labels
            case pieces:
                table = replace(concatenate(pieces), notes=notes)
                table, options = _with_labels(table, options)
                X, labels, has_label = _labelled_rows(table, options)
                assert options.schema is not None
                row_names = table.row_names(find_identifier(table, options.schema), has_label)
                groups = _test_groups(table, options.schema, by_stem, has_label)
    if training.groups is not None and groups is None:
        notes.append("There is no column of groups, so the interval takes the rows as independent.")
    classes = training.class_names.tolist()
    spelt = respell(labels, classes)
    if new := sorted(set(spelt) - set(classes)):
        notes.append(f"Classes that the training rows lack count as missed: {quoted(new)}.")
    return TestRows(X, spelt, groups, row_names, [f"In {path.name}: {note}" for note in notes])


def _check_number_of_classes(data: LabelledData) -> None:
    n_rows, n_classes = len(data.y), len(data.class_names)
    are_too_many = n_rows > _MOST_TOY_ROWS and 2 * n_classes > n_rows
    # Counts repeat their small values, but most of their distinct values occur once.
    n_single = np.count_nonzero(np.bincount(data.y) == 1)
    are_numbers = data.schema is not None and all(map(str.isdecimal, data.class_names))
    are_counts = are_numbers and n_single > _MOST_TOY_ROWS and 2 * n_single > n_classes
    if are_too_many or are_counts:
        raise ValueError(
            f"there are {n_classes} different labels in {n_rows} rows, so they are measurements "
            "or ids and not classes; if the samples are the columns of a table, give --target "
            "the name of the row of labels"
        )


def _with_labels(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """A table that has a row a sample and holds its labels, and the options that find them."""
    if options.labels is None:
        return with_samples_as_rows(table, options), options
    own = ReadOptions(
        target=options.target,
        groups=options.groups or options.groups_by_stem,
        encoding=options.encoding,
        limit=options.limit,
    )
    with naming(options.labels):
        pieces = open_file(options.labels, replace(own, groups=None), [])
        if isinstance(pieces, dict | LibsvmRows):
            raise ValueError("--labels must be a table")
        labels = concatenate(pieces)
    joined = join_labels(table, labels, replace(own, decimal=options.decimal))
    return joined, replace(options, target="last")


def _for_test_file(path: Path, options: ReadOptions, schema: Schema | None) -> ReadOptions:
    """Of the training file's options, keep those that can hold for the test file too."""
    if schema and schema.target and not schema.target.isdecimal() and not options.labels:
        options = replace(options, target=schema.target)  # It may be elsewhere in this file.
    options = replace(
        options, schema=schema, groups=None, groups_by_stem=None, id=None, drop=(), use=()
    )
    return replace(options, is_test_file=True, sheet=options.sheet if is_workbook(path) else None)


def _test_groups(
    table: Table, schema: Schema, by_stem: bool, rows: np.ndarray
) -> np.ndarray | None:
    """The group of each of `rows`, if the table has the training file's column of groups."""
    columns = find_columns(table.names, [schema.groups] if schema.groups else [])
    if not columns:
        return None
    cells = table.texts(columns.pop())
    return (stems(cells) if by_stem else cells)[rows].astype(str)


def _labelled_rows(table: Table, options: ReadOptions) -> tuple[Data, np.ndarray, np.ndarray]:
    """The features and labels of the test rows that have a label, and the mask of those rows."""
    schema = options.schema
    if schema is None:
        raise ValueError("--test needs labelled rows, in the form of the training file")
    if options.target is None and table.default_target is None:
        options = replace(options, target=schema.target)
    index = find_target(table, options)
    labels, missing = read_classes(table, index, options.decimal)
    if missing.all():
        raise ValueError("--test needs labelled rows, in the form of the training file")
    labels = labels[~missing]
    if names := table.class_names.get(table.names[index]):
        labels = np.array(names)[labels.astype(int)]
    encoder = Encoder(schema, options.decimal)
    X = encoder.features(table)[~missing]
    table.notes += encoder.notes
    if missing.any():
        table.notes.append(f"Left out {counted(missing.sum(), 'row')} without a label.")
    return X, labels, ~missing
