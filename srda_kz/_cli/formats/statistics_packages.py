"""The files of statistics packages, whose columns know their types and label their codes.

pyreadstat reads those of SPSS, Stata and SAS. rdata reads R's .rds and .rda files, which hold a
data frame, or matrices and vectors by name.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from srda_kz._cli.file_data import LARGEST_EXACT_INTEGER, ReadOptions
from srda_kz._cli.formats.arrays import Arrays
from srda_kz._cli.formats.text import unpacked_chunks
from srda_kz._cli.messages import parsing, quoted
from srda_kz._cli.tables.cells import clean_label, name_key
from srda_kz._cli.tables.table import Table, find_column, find_columns
from srda_kz._common import import_extra

# The start of an .rda file, and of an .rds file in R's portable, native and text forms.
_R_START = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n"
)

# rdata passes a constructor the object's value and its R attributes, both of any type.
_Attributes = Mapping[str, Any]


class StatisticsFormat(NamedTuple):
    title: str
    reader: str  # The name of pyreadstat's function.
    signature: bytes  # A pattern for the first bytes.
    suffix: str = ""  # Needed too, where those bytes alone could be another format's.


_READSTAT_FORMATS = (
    StatisticsFormat("an SPSS file", "read_sav", rb"\$FL[23]@\(#\)"),
    StatisticsFormat("an SPSS portable file", "read_por", rb"(?s).*SPSS PORT", ".por"),
    StatisticsFormat("a Stata file", "read_dta", rb"<stata_dta>"),
    StatisticsFormat("a Stata file", "read_dta", rb"[\x68-\x73][\x01\x02]\x01", ".dta"),
    StatisticsFormat("a SAS file", "read_sas7bdat", rb"\x00{12}\xc2\xea\x81\x60"),
    StatisticsFormat("a SAS transport file", "read_xport", rb"HEADER RECORD\*{7}LIB"),
)


def statistics_format(start: bytes, suffix: str) -> StatisticsFormat | None:
    fitting = (kind for kind in _READSTAT_FORMATS if kind.suffix in ("", suffix))
    return next((kind for kind in fitting if re.match(kind.signature, start)), None)


def read_statistics(
    path: Path, kind: StatisticsFormat, options: ReadOptions, notes: list[str]
) -> Table:
    """Values that the file declares as missing are gaps, which is pyreadstat's default."""
    pyreadstat = import_extra("pyreadstat", "files")
    encoding = {"encoding": options.encoding} if options.encoding else {}
    with parsing(kind.title):
        read = getattr(pyreadstat, kind.reader)
        columns, metadata = read(str(path), output_format="dict", **encoding)
        value_labels = dict(metadata.variable_value_labels)
        if kind.reader == "read_sas7bdat" and (catalog := _sas_catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="dict")[1].value_labels
            for name, format_name in metadata.variable_to_label.items():
                value_labels[name] = formats.get(format_name, {})
            notes.append(f"Took the value labels from {catalog.name}.")
    n_rows = len(next(iter(columns.values()), []))
    table = Table(list(columns), [], np.arange(1, n_rows + 1), "row", mark=".")
    for index, (name, values) in enumerate(columns.items()):
        column = _typed_column(list(values))
        table.columns.append(
            _labelled_column(table, index, column, value_labels.get(name), options)
        )
    return table


def _sas_catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own, under one of two customary names."""
    candidates = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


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
    return _R_START.match(start) is not None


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
        return _frame_table(frames[chosen], options)
    tables = {name: _frame_table(frame, options) for name, frame in frames.items()}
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
    return _typed_column(array.tolist())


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


def _frame_table(frame: _Frame, options: ReadOptions) -> Table:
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
            column = _labelled_column(table, index, value.codes, value.labels, options)
        elif isinstance(value, list):
            column = _typed_column(value)
        elif getattr(value, "ndim", 0) == 1:
            column = _vector(value)
        else:
            raise ValueError(f"the column {name!r} is not a vector or a matrix; remove it in R")
        table.columns.append(column)
        table.positions = np.arange(1, len(column) + 1)
    return table


def _typed_column(values: Sequence[object]) -> np.ndarray:
    """Python values, with None or NaN for a gap, in one of the forms that `Table` takes."""
    present = [value for value in values if value is not None and value == value]
    if all(isinstance(value, float) or _is_exact_integer(value) for value in present):
        return np.array(values, float)
    texts = ("" if value is None or value != value else str(value) for value in values)
    return np.array(list(texts), object)


def _labelled_column(
    table: Table,
    index: int,
    column: np.ndarray,
    value_labels: Mapping[float | str, str] | None,
    options: ReadOptions,
) -> np.ndarray:
    """The column at `index`, with its codes replaced by their labels if they are categories.

    They are if all have a label. Labels on some values only mark the ends of a scale, which stays
    numbers. New rows follow their model, whichever values they happen to have.
    """
    if not value_labels:
        return column
    name = table.names[index]
    codes = {code for code in column.tolist() if code == code and code != ""}
    is_categorical = codes <= value_labels.keys()
    for trained in options.schema.columns if options.schema else ():
        if name_key(trained.name) == name_key(name):
            is_categorical = bool(trained.levels)
    if not is_categorical and index not in find_columns(table.names, options.text_columns):
        return column
    texts = {code: value_labels.get(code, str(code).removesuffix(".0")) for code in codes}
    table.declared_values[name] = set(map(clean_label, value_labels.values())) - {""}
    return np.array([texts.get(code, "") for code in column.tolist()], object)


def _is_exact_integer(value: object) -> bool:
    return type(value) is int and abs(value) <= LARGEST_EXACT_INTEGER
