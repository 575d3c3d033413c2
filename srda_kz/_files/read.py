"""Choose the reader for a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from srda_kz._files.arff import is_arff, read_arff
from srda_kz._files.arrays import features_of, from_arrays, load_npz
from srda_kz._files.cells import is_number, name_key
from srda_kz._files.classes import read_classes, respell
from srda_kz._files.delimited import read_delimited
from srda_kz._files.features import from_table, to_features
from srda_kz._files.join import join_labels, transpose
from srda_kz._files.labelled import Column, LabelledData, ReadOptions, Schema, quoted
from srda_kz._files.leaks import gap_code_notes, leak_notes
from srda_kz._files.libsvm import is_libsvm, libsvm_features, read_libsvm
from srda_kz._files.matlab import load_mat
from srda_kz._files.parquet import read_parquet
from srda_kz._files.source import TextSource
from srda_kz._files.table import Table, concatenate, find_column, is_named_as_identifier
from srda_kz._files.workbook import is_workbook, read_workbook

_ARRAY_LOADERS = {".npz": load_npz, ".mat": load_mat}
_ANYWHERE = ("encode", "impute", "limit", "schema")
_OF_TABLES = ("target", "groups", "drop", "decimal", "labels")
_STAND_INS = {
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}


class NewRows(NamedTuple):
    """Rows for a model, with the name and the cells of a column that identifies them, if any."""

    X: Any
    identifier: str | None = None
    ids: np.ndarray | None = None


def read_file(path: Path, options: ReadOptions) -> LabelledData:
    """Read labelled data, or raise a ValueError that names the file and the cause."""
    with _naming(path):
        found = _read_labelled(path, options)
        if isinstance(found, LabelledData):
            return found
        data = from_table(*found)
        return replace(data, notes=(*data.notes, *gap_code_notes(data), *leak_notes(data)))


def read_test_file(
    path: Path, options: ReadOptions, like: LabelledData, notes: list[str]
) -> tuple[Any, list[str]]:
    """Rows with the features of `like`, and their labels in its spelling."""
    schema, own_notes = like.schema, list[str]()
    if (
        schema is not None
        and not options.labels
        and schema.target
        and not schema.target.isdecimal()
    ):
        options = replace(options, target=schema.target)  # It may be elsewhere in this file.
    options = replace(options, schema=schema, groups=None, drop=())
    # The two files may be of different kinds.
    options = replace(options, encoding=None) if is_workbook(path) else replace(options, sheet=None)
    with _naming(path):
        found = _read_labelled(path, options)
        if isinstance(found, LabelledData):
            labels, known = found.class_names[found.y], np.ones(len(found.y), bool)
        else:
            table, own = found
            index = find_column(
                table.names, own.target or (schema and schema.target) or None, "--target"
            )
            labels, missing = read_classes(table, index, own.decimal)
            known, own_notes = ~missing, table.notes
            if names := table.class_names.get(table.names[index]):
                labels = np.array(names)[np.where(known, labels, 0).astype(int)]
            if schema is None or not known.any():
                raise ValueError("--test needs labelled rows, in the form of the training file")
            X = to_features(table, schema, own.decimal, set())
    if isinstance(found, LabelledData):
        (X, *_), *_ = read_new_rows(path, options, like.X.shape[1], like.first_index, [])
    if not known.all():
        own_notes.append(f"Left out {np.sum(~known)} rows that have no label.")
    spelt = respell(labels[known], like.class_names.tolist())
    if new := set(spelt) - set(like.class_names.tolist()):
        own_notes.append(
            f"Classes that the training rows lack count as missed: {quoted(sorted(new))}."
        )
    notes += [f"In {path.name}: {note}" for note in own_notes]
    return X[np.flatnonzero(known)], spelt


def read_new_rows(
    path: Path, options: ReadOptions, n_features: int, first_index: int, notes: list[str]
) -> Iterator[NewRows]:
    """The rows for a model with ``options.schema``, in pieces of bounded size where they can be."""
    with _naming(path):
        match _open(path, options, notes):
            case dict() as arrays:
                yield NewRows(features_of(arrays, n_features))
            case str() as text:
                yield NewRows(libsvm_features(text, n_features, not first_index))
            case pieces:
                yield from _from_tables(pieces, options, n_features, notes)


def refuse_options(options: ReadOptions, kind: str, *, allow: tuple[str, ...] = ()) -> None:
    """Refuse the options that would have no effect on this kind of data."""
    for name, value in vars(options).items():
        if value and name not in (*allow, *_ANYWHERE):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _open(
    path: Path, options: ReadOptions, notes: list[str]
) -> dict[str, Any] | str | Iterator[Table]:
    """Named arrays, LIBSVM text, or the pieces of a table."""
    _check_start(path)
    suffix = path.suffix.lower()
    if suffix in _ARRAY_LOADERS:
        refuse_options(options, f"a {suffix} file", allow=("target", "groups"))
        return _ARRAY_LOADERS[suffix](path)
    if suffix in (".parquet", ".pq"):
        refuse_options(options, "a Parquet file", allow=_OF_TABLES)
        return read_parquet(path, options, notes)
    if is_workbook(path):
        refuse_options(options, "a workbook", allow=(*_OF_TABLES, "no_header", "sheet"))
        return iter([read_workbook(path, options, notes)])

    source = TextSource(path, options)
    notes += source.notes
    blocks = source.blocks()
    first = next(blocks, "")
    if is_libsvm(first):
        refuse_options(options, "LIBSVM text", allow=("encoding",))
        return first + "".join(blocks)
    refuse_options(options, "a text file", allow=(*_OF_TABLES, "no_header", "encoding"))
    blocks = chain([first], blocks)
    return read_arff(blocks) if is_arff(first) else read_delimited(blocks, options, notes)


def _read_labelled(path: Path, options: ReadOptions) -> LabelledData | tuple[Table, ReadOptions]:
    """The data, or a table that has its labels and the options that find them."""
    notes: list[str] = []
    match _open(path, options, notes):
        case dict() as arrays:
            return from_arrays(arrays, options)
        case str() as text:
            return read_libsvm(text)
        case pieces:
            table = replace(concatenate(pieces), notes=notes)
    if options.labels is not None:
        own = ReadOptions(options.target, encoding=options.encoding, limit=options.limit)
        table = join_labels(table, _read_table(options.labels, own), options)
    if options.labels is not None or (options.target is None and ".arff" in path.name.lower()):
        options = replace(options, target="last")
    return table, options


def _read_table(path: Path, options: ReadOptions) -> Table:
    with _naming(path):
        pieces = _open(path, options, [])
        if isinstance(pieces, dict | str):
            raise ValueError("--labels must be a table")
        return concatenate(pieces)


def _from_tables(
    pieces: Iterator[Table], options: ReadOptions, n_features: int, notes: list[str]
) -> Iterator[NewRows]:
    unseen, found, last, skip = set[str](), None, None, None
    for table in _with_rows_as_samples(pieces, options):
        schema = options.schema or _all_but_identifiers(table, n_features)
        if options.no_header:
            table = replace(table, names=_names_in_order(table.names, schema))
        X = to_features(table, schema, options.decimal, unseen)
        notes += [note for note in table.notes if note not in notes]
        if last is None:
            found, last = _identifier(table, schema), table.positions[0] - 1
        if found is not None:
            yield NewRows(X, table.names[found], table.texts(found))
            continue
        if skip is None and (jumps := np.diff(table.positions, prepend=last) > 1).any():
            skip = f"{table.unit} {table.positions[jumps.argmax()]}"
        last = table.positions[-1]
        yield NewRows(X)
    if skip:
        notes.append(
            f"Only rows of data get a result, so from {skip} on the output is out of step with "
            "the file. An id column would tie the two together."
        )
    if unseen:
        notes.append(
            f"Categories that the model has not seen count as none: {quoted(sorted(unseen))}."
        )


def _names_in_order(numbers: list[str], schema: Schema) -> list[str]:
    """Columns without names are the training file's, with or without labels, or its features."""
    unlabelled = [name for name in schema.header if name != schema.target]
    orders = schema.header, unlabelled, [column.name for column in schema.columns]
    return next((names for names in orders if len(names) == len(numbers)), numbers)


def _with_rows_as_samples(pieces: Iterator[Table], options: ReadOptions) -> Iterator[Table]:
    """Turn the table, if its first column and not its header names the model's features."""
    pieces = (table for table in pieces if len(table.positions))
    if (first := next(pieces, None)) is None:
        raise ValueError("there are no rows of data below the header")
    wanted = (
        {name_key(column.name) for column in options.schema.columns} if options.schema else set()
    )
    in_header = len(wanted & set(map(name_key, first.names)))
    if first.columns[0].ndim == 1 and in_header < min(len(wanted), 2) <= len(
        wanted & set(map(name_key, first.texts(0)))
    ):
        table = concatenate(chain([first], pieces))
        is_sample = (
            j
            for j in range(1, len(table.names))
            if table.numbers(j, options.decimal)[1].mean() < 0.5
        )
        return iter([transpose(table, list(is_sample), options.decimal)])
    return chain([first], pieces)


def _all_but_identifiers(table: Table, n_features: int) -> Schema:
    """For a model of arrays, which has no names to go by."""
    used = [j for j, name in enumerate(table.names) if not is_named_as_identifier(name)]
    if len(used) != n_features:
        raise ValueError(f"the model needs {n_features} columns, in order; there are {len(used)}")
    return Schema(table.names, "", [Column(table.names[j], j, 1) for j in used], None, None)


def _identifier(table: Table, schema: Schema) -> int | None:
    """The training file's, else one named like it, else a new first column of distinct words."""
    names = table.names
    taken = {name_key(schema.target), *(name_key(column.name) for column in schema.columns)}
    free = [j for j, name in enumerate(names) if name_key(name) not in taken]
    known = (
        j
        for j in free
        if schema.identifier is not None and name_key(names[j]) == name_key(schema.identifier)
    )
    named = (j for j in free if is_named_as_identifier(names[j]))
    cells = table.columns[0]
    is_new = 0 in free and names[0] not in schema.header and cells.dtype == object
    names_rows = is_new and len(set(cells)) == len(cells) and not any(map(is_number, cells))
    return next(chain(known, named), 0 if names_rows else None)


def _check_start(path: Path) -> None:
    """Name what a failed download or export leaves under a data file's name."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise ValueError("the file is empty")
    for magic, what in _STAND_INS.items():
        if start.lstrip().lower().startswith(magic):
            raise ValueError(f"this is {what}, not data; download the file again")
