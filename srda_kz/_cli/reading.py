"""Read a user's file as training rows, as test rows, or as new rows for a saved model.

All three take one path. `_open_file` parses any format into the pieces of a typed `Table`, or else
into named arrays. A model's part, such as its schema, comes with the `ReadOptions`. What was left
out or guessed is noted, and what is ambiguous is refused.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from srda_kz._cli.file_data import (
    TABLE_OPTIONS,
    Column,
    LabelledData,
    ReadOptions,
    RowNames,
    Schema,
    refuse_options,
)
from srda_kz._cli.formats.arff_and_ts import ARFF_START, SERIES_START, read_arff, read_time_series
from srda_kz._cli.formats.arrays import (
    LIBSVM_START,
    Arrays,
    features_of,
    from_arrays,
    load_mat,
    load_npz,
    read_libsvm,
)
from srda_kz._cli.formats.delimited import read_delimited
from srda_kz._cli.formats.parquet import read_parquet
from srda_kz._cli.formats.statistics_packages import (
    R_START,
    read_r,
    read_statistics,
    statistics_format,
)
from srda_kz._cli.formats.text import TextSource, unpacked_start
from srda_kz._cli.formats.workbook import is_workbook, read_workbook
from srda_kz._cli.messages import naming, quoted
from srda_kz._cli.tables.cells import name_key
from srda_kz._cli.tables.classes import join_labels, respell
from srda_kz._cli.tables.doubts import gap_code_notes, leak_notes
from srda_kz._cli.tables.features import Encoder, find_identifier, from_table
from srda_kz._cli.tables.layout import find_name_column, with_samples_as_rows
from srda_kz._cli.tables.roles import is_named_as_identifier
from srda_kz._cli.tables.table import Table, concatenate, find_column, find_listed
from srda_kz._common import Data
from srda_kz.datasets._unpack import reject_placeholder

_ARRAY_LOADERS = {".npz": load_npz, ".mat": load_mat}
_ARRAY_OPTIONS = ("target", "groups")
_START_BYTES = 256  # Enough for the signature of any format.
_NOT_READ = {
    b"PK\x03\x04": "a packed or damaged workbook; unpack it, or save the sheet as CSV",
    **dict.fromkeys((b'[{"', b'{"', b"[\n  {"), "JSON; save the table as CSV"),
    b"\x93NUMPY": "a single array; save features and labels with numpy.savez(path, X=X, y=y)",
    b"\x28\xb5\x2f\xfd": "packed with zstd, which is not read; unpack it, or save it with gzip",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can read; save it as .sas7bdat or .xpt",
}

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


@dataclass(frozen=True)
class NewRows:
    """Features for a model, and the names and cells of the columns that its output carries."""

    X: Data
    carried_names: list[str] = field(default_factory=list)
    carried_cells: list[np.ndarray] = field(default_factory=list)


def read_file(path: Path, options: ReadOptions) -> LabelledData:
    """Read labelled data, or raise a ValueError that names the file and the cause."""
    with naming(path):
        data = _read_labelled(path, options)
        _check_number_of_classes(data)
    notes, doubts = list(data.notes), (*gap_code_notes(data), *leak_notes(data))
    if (is_single := np.bincount(data.y) == 1).any():
        notes.append(f"Classes of one row: {quoted(data.class_names[is_single])}.")
    return replace(data, notes=(*notes, *doubts), doubts=doubts)


def read_test_file(path: Path, options: ReadOptions, training: LabelledData) -> TestRows:
    """Read the file of ``--test``. `options` are those with which `training` was read."""
    schema, classes = training.schema, training.class_names.tolist()
    if schema and schema.target and not schema.target.isdecimal() and not options.labels:
        options = replace(options, target=schema.target)  # It may be elsewhere in this file.
    options = replace(options, drop=(), sheet=options.sheet if is_workbook(path) else None)
    options = replace(options, schema=schema, classes=classes)
    options = replace(options, n_features=training.X.shape[1], first_index=training.first_index)
    with naming(path):
        data = _read_labelled(path, options)
    notes, groups = list(data.notes), None if training.groups is None else data.groups
    if training.groups is not None and groups is None:
        notes.append("There is no column of groups, so the interval takes the rows as independent.")
    spellings = dict(zip([*training.class_codes, *classes], 2 * classes, strict=True))
    spelt = respell(data.class_names.tolist(), spellings)
    if new := sorted(set(spelt) - set(classes)):
        notes.append(f"Classes that the training rows lack count as missed: {quoted(new)}.")
    notes = [f"In {path.name}: {note}" for note in notes]
    return TestRows(data.X, [spelt[code] for code in data.y], groups, data.row_names, notes)


def read_new_rows(
    path: Path, options: ReadOptions, n_features: int, first_index: int, notes: list[str]
) -> Iterator[NewRows]:
    """The rows for a model with ``options.schema``. `notes` is complete once all are taken."""
    options = replace(options, n_features=n_features, first_index=first_index)
    with naming(path):
        found = _open_file(path, options, notes)
        if isinstance(found, dict):
            yield NewRows(features_of(found, options, notes))
        else:
            yield from _from_tables(found, options, n_features, notes)


def _read_labelled(path: Path, options: ReadOptions) -> LabelledData:
    notes: list[str] = []
    found = _open_file(path, options, notes)
    if isinstance(found, dict):
        return from_arrays(found, options, notes)
    if options.classes and options.schema is None:
        raise ValueError("--test needs labelled rows, in the form of the training file")
    table = replace(concatenate(found), notes=notes)
    if options.labels is not None:
        table = _join_labels(table, options.labels, options)
        return from_table(table, replace(options, target="last"))
    if options.schema and options.target is None and table.default_target is None:
        options = replace(options, target=options.schema.target)
    return from_table(with_samples_as_rows(table, options), options)


def _open_file(path: Path, options: ReadOptions, notes: list[str]) -> Arrays | Iterator[Table]:
    """Parse a file. For a table, `notes` is complete once all its pieces have been taken."""
    found = _parse(path, options, notes)
    if isinstance(found, dict):
        return found
    pieces = [found] if isinstance(found, Table) else found
    return (replace(table, decimal=options.decimal, missing=options.markers) for table in pieces)


def _parse(path: Path, options: ReadOptions, notes: list[str]) -> Arrays | Table | Iterator[Table]:
    """The format is known by the file's first bytes or, for Parquet and arrays, by its suffix."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    reject_placeholder(start)
    suffix = path.suffix.lower()
    if suffix in _ARRAY_LOADERS:
        refuse_options(options, f"a {suffix} file", allow=_ARRAY_OPTIONS)
        return _ARRAY_LOADERS[suffix](path)
    if suffix in (".parquet", ".pq"):
        refuse_options(options, "a Parquet file", allow=TABLE_OPTIONS)
        return read_parquet(path, options, notes)
    if is_workbook(path):
        refuse_options(options, "a workbook", allow=(*TABLE_OPTIONS, "no_header", "sheet"))
        return read_workbook(path, options, notes)
    if kind := statistics_format(start, suffix):
        refuse_options(options, kind.title, allow=(*TABLE_OPTIONS, *kind.options))
        return read_statistics(path, kind, options, notes)

    start = unpacked_start(path)
    if R_START.match(start):
        refuse_options(options, "R data", allow=(*TABLE_OPTIONS, "encoding", "sheet"))
        found = read_r(path, options, notes)
        if not isinstance(found, Table):
            refuse_options(
                options, "R data without a data frame", allow=(*_ARRAY_OPTIONS, "encoding")
            )
        return found
    if kind := statistics_format(start, ""):
        raise ValueError(f"this is {kind.title}, packed; unpack it first")
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise ValueError(f"this is {what}")

    blocks = TextSource(path, options, notes).blocks()
    first = next(blocks, "")
    if LIBSVM_START.match(first):
        refuse_options(options, "LIBSVM text", allow=("encoding",))
        return read_libsvm(first + "".join(blocks), options, notes)
    refuse_options(options, "a text file", allow=(*TABLE_OPTIONS, "no_header", "encoding"))
    blocks = chain([first], blocks)
    if ARFF_START.match(first):
        return read_arff(blocks, options, notes)
    if SERIES_START.match(first):
        return read_time_series(blocks, options)
    return read_delimited(blocks, options, notes)


def _check_number_of_classes(data: LabelledData) -> None:
    n_rows, n_classes = len(data.y), len(data.class_names)
    if n_classes < 2:
        raise ValueError(
            f"every row has the label {quoted(data.class_names)}; two classes are needed"
        )
    if n_classes == n_rows:
        raise ValueError("every row has a label of its own, so the labels are not classes")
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


def _join_labels(table: Table, path: Path, options: ReadOptions) -> Table:
    """The table with a row a sample, and last the labels from the file of ``--labels``."""
    own = ReadOptions(target=options.target, encoding=options.encoding, limit=options.limit)
    with naming(path):
        found = _open_file(path, own, [])
        if isinstance(found, dict):
            raise ValueError("--labels must be a table")
        labels = concatenate(found)
    return join_labels(table, labels, options)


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

    encoder = Encoder()
    previous_position, first_skip = first.positions[0] - 1, None
    for table in chain([first], pieces):
        X = encoder.features(replace(table, names=names), schema)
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
