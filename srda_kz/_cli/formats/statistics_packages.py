"""The files of statistics packages, whose columns know their types and label their codes.

pyreadstat reads those of SPSS, Stata and SAS. rdata reads R's .rds and .rda files, which hold a
data frame, or matrices and vectors by name.
"""

import codecs
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.formats.arrays import Arrays, Unreadable
from srda_kz._cli.formats.text import unpacked_chunks
from srda_kz._cli.messages import parsing, quoted
from srda_kz._cli.tables.cells import clean_label, name_key
from srda_kz._cli.tables.classes import label_key
from srda_kz._cli.tables.table import (
    Declared,
    Table,
    Unnumbered,
    find_column,
    find_columns,
    typed_column,
)
from srda_kz._common import cached_property, import_extra

# The start of an .rda file, and of an .rds file in R's portable, native and text forms.
R_START = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n"
)

# The display formats of dates: Stata's, and then those of SPSS and SAS, with any width.
_DATE_FORMAT = re.compile(
    r"%-?(t[cCdwmqhyb]|d).*|([AEJS]?DATE(TIME|AMPM)?|MOYR|QYR|WKYR|YMDHMS|MONYY|YYMON|JULIAN"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)\w?|(WEEK|WORD|NL)DAT\w*|(B|E|IS)8601D\w)[\d.]*"
)
# What the libraries' errors mean, where it is not damage.
_CAUSES = {
    "unsupported character set": "its reader does not know that encoding; try another --encoding",
    "requested encoding|codec can't decode": "its text has another encoding; see --encoding",
    "RObjectType|recursion": "it holds an object that rdata cannot parse, such as a fitted model; "
    "save the data alone, with saveRDS",
}
_XPORT_RECORD = 80  # Bytes.


class StatisticsFormat(NamedTuple):
    title: str
    reader: str  # The name of pyreadstat's function.
    signature: bytes  # A pattern for the first bytes.
    suffix: str = ""  # Needed too, where those bytes alone could be another format's.
    options: tuple[str, ...] = ("encoding",)  # Those that apply to it, beside a table's.


_READSTAT_FORMATS = (
    StatisticsFormat("an SPSS file", "read_sav", rb"\$FL[23]@\(#\)"),
    StatisticsFormat("an SPSS portable file", "read_por", rb"(?s).*SPSS PORT", ".por", ()),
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
    arguments = {"output_format": "dict"}
    if options.encoding and kind.options:
        arguments["encoding"] = _iconv_name(options.encoding)
    body = _transport_rows(path.read_bytes()) if kind.reader == "read_xport" else b""
    with parsing(kind.title, _CAUSES):
        columns, metadata = getattr(pyreadstat, kind.reader)(str(path), **arguments)
        value_labels = dict(metadata.variable_value_labels)
        if kind.reader == "read_sas7bdat" and (catalog := _sas_catalog(path)):
            found = pyreadstat.read_sas7bcat(str(catalog), **arguments)[1].value_labels
            formats = {_without_width(name): labels for name, labels in found.items()}
            for name, format_name in metadata.variable_to_label.items():
                value_labels[name] = formats.get(_without_width(format_name))
            if any(value_labels.values()):
                notes.append(f"Took the value labels from {catalog.name}.")
    n_rows = len(next(iter(columns.values()), []))
    if body and body[n_rows * sum(metadata.variable_storage_width.values()) :].strip(b" \0"):
        raise ValueError("it ends inside a row, so it was cut short")
    table = Table(list(columns), [], np.arange(1, n_rows + 1), "row", notes, mark=".")
    for index, (name, values) in enumerate(columns.items()):
        table.columns.append(typed_column(values))
        if _DATE_FORMAT.fullmatch(metadata.original_variable_types.get(name) or ""):
            table.declared[index] = Declared.DATES
        _apply_labels(table, index, value_labels.get(name), options)
    return table


def _iconv_name(encoding: str) -> str:
    """pyreadstat decodes with iconv, which spells some names otherwise than Python."""
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name.replace("_", "-")
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(encoding, encoding)


def _without_width(sas_format: str) -> str:
    return sas_format.upper().rstrip("0123456789.")


def _transport_rows(content: bytes) -> bytes:
    """All that follows the header. The format has no count of rows, so pyreadstat takes it all."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
        raise ValueError("it holds several members; save the one that you need by itself")
    if len(content) % _XPORT_RECORD:
        raise ValueError(f"it ends inside a record of {_XPORT_RECORD} bytes, so it was cut short")
    return content[content.find(b"HEADER RECORD*******OBS") + _XPORT_RECORD :]


def _apply_labels(
    table: Table, index: int, labels: Mapping[float | str, str] | None, options: ReadOptions
) -> None:
    """Replace the codes of the column at `index` by their labels, if they are categories.

    They are if all have a label. Labels on some values only mark the ends of a scale, which stays
    numbers. New rows follow their model, whichever values they happen to have.
    """
    if not labels:
        return
    name, cells = table.names[index], table.columns[index].tolist()
    codes = {code for code in cells if code == code and code != ""}
    spelt = {code: str(code).removesuffix(".0") for code in codes}
    codes -= {code for code in codes if spelt[code].casefold() in (options.markers or ())}
    for trained in options.schema.columns if options.schema else ():
        if name_key(trained.name) == name_key(name):
            known = {label_key(level) for level in trained.levels}
            if known.isdisjoint(label_key(clean_label(label)) for label in labels.values()):
                return  # The model knows the codes, as numbers or as levels.
    if codes - labels.keys() and index not in find_columns(table.names, options.text_columns):
        return
    texts = {code: labels.get(code) or spelt[code] for code in codes}
    if shared := sorted(text for text, count in Counter(texts.values()).items() if count > 1):
        table.notes.append(f"Merged the codes of {name!r} that share a label: {quoted(shared)}.")
    table.columns[index] = np.array([texts.get(code, "") for code in cells], object)
    table.declared[index] = Declared.LEVELS


def _sas_catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own, under one of two customary names."""
    candidates = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


@dataclass(frozen=True)
class _RObject:
    """A node of rdata's parse tree, which is converted only as far as it is needed.

    rdata's own conversion fails on objects that are of no use here, such as functions, and loses
    columns that share a name.
    """

    node: Any
    encoding: str

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def items(self) -> list[tuple[str, "_RObject"]]:
        """Those of a list or a data frame, or of the linked list of a workspace or attributes."""
        if self.type == "VEC":
            names = self.attribute("names") or range(1, len(self.node.value) + 1)
            children = map(self._child, self.node.value)
            return list(zip(map(str, names), children, strict=True))
        items, node = [], self.node
        while node.info.type.name == "LIST":
            symbol = node.tag and self._child(node.tag).node
            items.append((self._text(symbol.value) if symbol else "", self._child(node.value[0])))
            node = node.value[1]
        return items

    @cached_property
    def attributes(self) -> dict[str, "_RObject"]:
        return dict(self._child(self.node.attributes).items()) if self.node.attributes else {}

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].cells().tolist() if name in self.attributes else []

    def cells(self) -> np.ndarray:
        """The cells of a vector or an array in a row, as a column of a `Table` has them."""
        classes, values = self.attribute("class"), self.node.value
        if self.type == "STR":
            return np.array(list(map(self._text, values)), object)
        if self.type not in ("LGL", "INT", "REAL"):
            return np.empty(0)
        if "factor" in classes:
            return np.array(["", *self.attribute("levels")], object)[np.ma.filled(values, 0)]
        if "integer64" in classes:  # It keeps its bits in doubles, and the least is NA.
            return typed_column(None if n == -(2**63) else n for n in values.view("i8").tolist())
        numbers = np.ma.filled(values.astype(float), np.nan)
        low, high = self.attribute("na_range") or (np.nan, np.nan)  # From SPSS, through haven.
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN, so it is replaced too.
            is_gap = np.isnan(numbers) | np.isin(numbers, self.attribute("na_values"))
            numbers = np.where(is_gap | ((low <= numbers) & (numbers <= high)), np.nan, numbers)
        if {"Date", "POSIXct"}.isdisjoint(classes):
            return numbers
        dates = np.floor(numbers).astype("datetime64[D]" if "Date" in classes else "datetime64[s]")
        return np.where(np.isnat(dates), "", dates.astype(str)).astype(object)

    def column_names(self) -> list[str]:
        axes = self.attributes["dimnames"].items() if "dimnames" in self.attributes else []
        return axes[1][1].cells().tolist() if len(axes) == 2 else []

    def _child(self, node: Any) -> "_RObject":
        return _RObject(node.referenced_object or node, self.encoding)

    def _text(self, node: Any) -> str:
        """The bits 2, 4 and 8 mark a string as plain bytes, Latin-1 and UTF-8. NA is empty."""
        marked = {2: "latin-1", 4: "latin-1", 8: "utf-8"}.get(node.info.gp & 14)
        return str(node.value or b"", marked or self.encoding)


def read_r(path: Path, options: ReadOptions, notes: list[str]) -> Table | Arrays:
    rdata = import_extra("rdata", "files")
    content = b"".join(unpacked_chunks(path, options))
    with parsing("R data", _CAUSES), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content)
        root = _RObject(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
        found = list(_leaves(root, ()))
        counts = Counter(names[-1:] for names, _ in found)
        # A name that occurs in several lists is told apart as R does it: train$x.
        objects = {
            "$".join(names if counts[names[-1:]] > 1 else names[-1:]) or path.stem: value
            for names, value in found
        }
        frames = {name: value for name, value in objects.items() if _is_frame(value)}
        if not frames:
            return _arrays(objects)
        tables = {name: _frame_table(frame, options) for name, frame in frames.items()}
    known = set(map(name_key, options.known_names))

    def merit(name: str) -> tuple[bool, int]:
        table = tables[name]
        has_known = not known.isdisjoint(map(name_key, table.names))
        return has_known, len(table.names) * len(table.positions)

    chosen = max(tables, key=merit)
    if options.sheet is not None:
        chosen = list(frames)[find_column(list(frames), options.sheet, "--sheet", "data frame")]
    elif others := [name for name in objects if name != chosen]:
        notes.append(f"Read the data frame {chosen!r}, not {quoted(others)}; see --sheet.")
    notes += tables[chosen].notes
    return replace(tables[chosen], notes=notes)


def _is_frame(value: _RObject) -> bool:
    return value.type == "VEC" and "data.frame" in value.attribute("class")


def _leaves(value: _RObject, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], _RObject]]:
    """The objects in a list and in the lists inside it, each with the names that lead to it."""
    if value.type not in ("LIST", "VEC") or _is_frame(value):
        yield names, value
        return
    for name, item in value.items():
        yield from _leaves(item, (*names, name))


def _arrays(objects: dict[str, _RObject]) -> Arrays:
    """The vectors and matrices, masked where R has NA, and the names of their columns."""
    arrays: Arrays = {}
    for name, value in objects.items():
        cells, shape = value.cells(), [int(size) for size in value.attribute("dim")]
        is_gap = cells == "" if cells.dtype == object else np.isnan(cells)
        if cells.dtype == object or (value.type == "LGL" and not shape):
            cells = cells.astype(str if cells.dtype == object else bool)
        if not cells.size:
            arrays[name] = Unreadable("not a vector, a matrix or a data frame")
            continue
        arrays[name] = np.ma.array(cells, mask=is_gap).reshape(shape or -1, order="F")
        if columns := value.column_names():
            arrays[f"{name} colnames"] = np.array(columns)
    return arrays


def _flat_columns(frame: _RObject, prefix: str = "") -> Iterator[tuple[str, _RObject, np.ndarray]]:
    """A matrix or a frame inside a frame gives a column for each of its own, named as R does."""
    for name, value in frame.items():
        if _is_frame(value):
            yield from _flat_columns(value, f"{prefix}{name}.")
        elif len(shape := value.attribute("dim")) == 2 and value.type != "VEC":
            keys = value.column_names() or range(1, int(shape[1]) + 1)
            for key, cells in zip(keys, value.cells().reshape(len(keys), -1), strict=True):
                yield f"{prefix}{name}.{key}", value, cells
        else:
            yield prefix + name, value, value.cells()


def _frame_table(frame: _RObject, options: ReadOptions) -> Table:
    columns, rows = list(_flat_columns(frame)), frame.attributes["row.names"]
    if rows.type == "STR":
        columns.insert(0, (Unnumbered("row.names"), rows, rows.cells()))
    n_rows = len(rows.node.value)
    if n_rows == 2 and rows.type != "STR" and np.isnan(rows.cells()[0]):  # Short for 1, …, n.
        n_rows = abs(int(rows.cells()[1]))
    table = Table([name for name, *_ in columns], [], np.arange(1, n_rows + 1), "row", mark=".")
    for index, (_, value, cells) in enumerate(columns):
        if len(cells) != n_rows:  # A list, say. It is named among the columns of text.
            cells = np.full(n_rows, "(not a vector)", object)
        elif value.type == "LGL":
            cells = typed_column(None if np.isnan(cell) else bool(cell) for cell in cells)
        table.columns.append(cells)
        classes = value.attribute("class")
        if not {"factor", "Date", "POSIXt"}.isdisjoint(classes):
            table.declared[index] = Declared.LEVELS if "factor" in classes else Declared.DATES
        if "haven_labelled" in classes and (codes := value.attributes.get("labels")):
            labels = dict(zip(codes.cells().tolist(), codes.attribute("names"), strict=False))
            _apply_labels(table, index, labels, options)
    return table
