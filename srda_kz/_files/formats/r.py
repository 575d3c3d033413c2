"""R's .rds and .rda files, through rdata: a data frame, or matrices and vectors by name."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._common import import_extra
from srda_kz._files.formats.arrays import Arrays
from srda_kz._files.formats.source import unpacked_chunks
from srda_kz._files.formats.typed import labelled_column, typed_column
from srda_kz._files.messages import parsing, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import clean_label, name_key
from srda_kz._files.tables.names import find_column
from srda_kz._files.tables.table import Table

# The start of an .rda file, and of an .rds file in R's portable, native and text forms.
_START = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n"
)

# rdata passes a constructor the object's value and its R attributes, both of any type.
_Attributes = Mapping[str, Any]


@dataclass(frozen=True)
class _Frame:
    """In place of pandas' frame, which cannot hold a matrix in a column, as R's spectra are."""

    columns: Mapping[str, object]
    row_names: np.ndarray


@dataclass(frozen=True)
class _Factor:
    texts: np.ndarray


@dataclass(frozen=True)
class _Labelled:
    """Codes with value labels, as the package haven brings them from SPSS and Stata."""

    codes: np.ndarray
    labels: dict[float | str, str]


def is_r_data(start: bytes) -> bool:
    return _START.match(start) is not None


def read_r(path: Path, options: ReadOptions, notes: list[str]) -> Table | Arrays:
    rdata = import_extra("rdata", "files")
    content = b"".join(unpacked_chunks(path, options))
    constructors = {
        "data.frame": _frame,
        "factor": _factor,
        "haven_labelled": _labelled,
        "Date": lambda days, _: _dates(days, "D"),
        "POSIXct": lambda seconds, _: _dates(seconds, "s"),
    }
    # rdata warns of each class that it has no constructor for, and then gives the plain value.
    with parsing("R data"), warnings.catch_warnings(action="ignore"):
        suffix = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, extension=suffix)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        found = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    objects = dict(_named_objects(path.stem, found))
    frames = {name: value for name, value in objects.items() if isinstance(value, _Frame)}
    if not frames:
        return {name: _array(value) for name, value in objects.items()}

    if options.sheet is not None:
        chosen = list(frames)[find_column(list(frames), options.sheet, "--sheet", "data frame")]
        return _table(frames[chosen], options)
    tables = {name: _table(frame, options) for name, frame in frames.items()}
    known = set(map(name_key, options.known_names))

    def merit(name: str) -> tuple[bool, int]:
        table = tables[name]
        has_known = not known.isdisjoint(map(name_key, table.names))
        return has_known, len(table.names) * len(table.positions)

    chosen = max(tables, key=merit)
    if others := [name for name in objects if name != chosen]:
        notes.append(f"Read the data frame {chosen!r}, not {quoted(others)}; see --sheet.")
    return tables[chosen]


def _named_objects(name: str, value: object) -> Iterator[tuple[str, object]]:
    """The objects of a file, and of the named lists in it."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _named_objects(str(key), item)
    else:
        yield name, value


def _frame(columns: object, attributes: _Attributes) -> _Frame:
    """rdata gives the columns as a list if they have no names."""
    if not isinstance(columns, Mapping):
        raise ValueError("a data frame has no names for its columns")
    return _Frame(columns, attributes["row.names"])


def _factor(codes: np.ndarray, attributes: _Attributes) -> _Factor:
    levels = ["", *("" if level is None else str(level) for level in attributes["levels"])]
    return _Factor(np.array(levels, object)[np.ma.filled(_plain(codes), 0)])


def _labelled(codes: np.ndarray, attributes: _Attributes) -> _Labelled:
    values, labels = _vector(codes), attributes.get("labels")
    if "na_values" in attributes and values.dtype != object:
        values[np.isin(values, attributes["na_values"])] = np.nan
    if "na_range" in attributes:
        low, high = attributes["na_range"]
        values[(low <= values) & (values <= high)] = np.nan
    if not (names := _dimension_names(labels, 0)):
        return _Labelled(values, {})
    return _Labelled(values, dict(zip(_vector(labels).tolist(), names, strict=True)))


def _dates(counts: np.ndarray, unit: str) -> np.ndarray:
    """R counts days or seconds from 1970, as NumPy does."""
    numbers = _vector(counts)
    texts = np.nan_to_num(numbers).astype(np.int64).astype(f"datetime64[{unit}]").astype(str)
    return np.where(np.isnan(numbers), "", texts)


def _plain(value: object) -> np.ndarray:
    """An array, masked where R has NA. rdata wraps those that have names in an xarray."""
    return np.ma.asanyarray(getattr(value, "values", value))


def _vector(value: object) -> np.ndarray:
    array = _plain(value)
    if array.dtype.kind in "iuf":
        return np.ma.filled(array.astype(float), np.nan)
    return typed_column(array.tolist())


def _dimension_names(value: object, axis: int) -> list[str]:
    dimensions, coordinates = getattr(value, "dims", ()), getattr(value, "coords", {})
    if axis < len(dimensions) and dimensions[axis] in coordinates:
        return [str(name) for name in coordinates[dimensions[axis]].values]
    return []


def _array(value: object) -> np.ndarray:
    if isinstance(value, _Factor):
        if (value.texts == "").any():
            raise ValueError("a factor has missing values; save it in a data frame")
        return value.texts.astype(str)
    if not hasattr(value, "dtype"):
        return np.empty(0)  # A function or the like: it is listed, but of no use.
    return _vector(value) if _plain(value).dtype.kind in "iuf" else np.asarray(value)


def _flat_columns(columns: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """A matrix or a frame inside a frame gives a column for each of its own, named as R does."""
    for name, value in columns.items():
        if isinstance(value, _Frame):
            yield from ((f"{name}.{key}", item) for key, item in _flat_columns(value.columns))
        elif getattr(value, "ndim", 1) == 2:
            matrix = _plain(value)
            keys = _dimension_names(value, 1) or [str(j + 1) for j in range(matrix.shape[1])]
            yield from ((f"{name}.{key}", matrix[:, j]) for j, key in enumerate(keys))
        else:
            yield str(name), value


def _table(frame: _Frame, options: ReadOptions) -> Table:
    columns = list(_flat_columns(frame.columns))
    row_names = _plain(frame.row_names)
    if row_names.dtype.kind == "U":
        columns.insert(0, ("row.names", row_names))
    table = Table([name for name, _ in columns], [], np.empty(0, int), "row", mark=".")
    for index, (name, value) in enumerate(columns):
        if isinstance(value, _Factor):
            column = value.texts
            table.declared_values[name] = set(map(clean_label, set(column))) - {""}
        elif isinstance(value, _Labelled):
            column = labelled_column(table, index, value.codes, value.labels, options)
        elif isinstance(value, list):
            column = typed_column(value)
        elif getattr(value, "ndim", 0) == 1:
            column = _vector(value)
        else:
            raise ValueError(f"the column {name!r} is not a vector or a matrix; remove it in R")
        table.columns.append(column)
        table.positions = np.arange(1, len(column) + 1)
    return table
