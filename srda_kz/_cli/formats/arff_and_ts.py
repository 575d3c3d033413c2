"""Text with a header of @ tags: Weka's ARFF, and the .ts files that are modelled on it.

ARFF declares its attributes, and then has rows, dense or sparse. A relational attribute, as the UEA
archive uses it, holds a series for each channel. The .ts format of the UCR and UEA archives has a
line for each case, and colons between channels. In both, the channels become columns side by side.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.messages import counted, quoted
from srda_kz._cli.tables.cells import to_numbers, without_codes
from srda_kz._cli.tables.classes import respell
from srda_kz._cli.tables.table import Declared, Table, find_columns
from srda_kz._common import Data
from srda_kz._matrices.machine import require_memory

ARFF_START = re.compile(r"(?:\s|%[^\n]*\n)*+@relation\b", re.IGNORECASE)
# A per cent sign starts a comment, except where it ends a value such as 50%.
_TOKEN = re.compile(
    r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[{},]|%.*"""
    r"""|(?:[^\s{},%]|(?<=\d)%(?=\s*(?:[,}]|$)))+"""
)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}

_UNEQUAL_SERIES = "only series of equal length can be read, so pad or resample them"
SERIES_START = re.compile(
    r"(?:\s|[#%][^\n]*\n)*+@(problemname|timestamps|missing|univariate|dimensions?|equallength"
    r"|serieslength|classlabel|targetlabel)\s",
    re.IGNORECASE,
)


_Row: TypeAlias = list[str] | dict[int, str]  # A sparse row has its cells by their index.


@dataclass
class _Attribute:
    name: str
    kind: str = "numeric"
    values: list[str] = field(default_factory=list)  # Those that a nominal attribute declares.
    inner_names: list[str] | None = None  # The attributes inside a relational one.
    n_channels: int = 0  # Of a relational attribute, as its first row shows.

    @property
    def flat(self) -> list["_Attribute"]:
        """An attribute for each column."""
        if self.inner_names is None:
            return [self]
        channels = range(1, self.n_channels + 1)
        return [
            _Attribute(f"{self.name} {c} {name}") for c in channels for name in self.inner_names
        ]


def read_arff(blocks: Iterator[str], options: ReadOptions, notes: list[str]) -> Iterator[Table]:
    """The table in pieces, or whole if it is sparse. `notes` is complete once all are taken."""
    header, n_weighted, rows = _Header(), 0, dict[int, _Row]()
    for lines in _numbered_lines(blocks):
        for number, line in lines:
            try:
                if not (tokens := _tokens(line)):
                    continue
                if not header.is_complete:
                    header.read(tokens)
                    continue
                tokens, weight = _without_weight(tokens)
                n_weighted += weight != 1
                read_row = _sparse_cells if tokens[0] == "{" else _cells
                rows[number] = read_row(tokens, header.attributes)
            except ValueError as error:
                raise ValueError(f"line {number} {error}") from None
        if rows and all(isinstance(row, list) for row in rows.values()):
            yield _table(rows, header.attributes, options)
            rows = {}
    if rows:
        yield _table(rows, header.attributes, options)
    if not header.is_complete:
        raise ValueError("this ARFF file has no @data line; is it cut short?")
    if n_weighted:
        rows_with_weights = counted(n_weighted, "row")
        notes.append(f"The weights of {rows_with_weights} are not used: every row counts once.")


class _Header:
    def __init__(self) -> None:
        self.attributes: list[_Attribute] = []
        self.is_complete = False
        self._inner_names: list[str] | None = None  # Of the relational attribute that is open.

    def read(self, tokens: list[str]) -> None:
        keyword = tokens[0].lower()
        if keyword == "@data":
            self.is_complete = True
        elif keyword == "@end":
            self._inner_names = None
        elif keyword == "@attribute":
            if len(tokens) < 3:
                raise ValueError("must give an attribute's name and type")
            self._add(_unquoted(tokens[1]), tokens[2:])

    def _add(self, name: str, kind: list[str]) -> None:
        is_relational = kind[0].lower() == "relational"
        if self._inner_names is not None:
            if is_relational:
                raise ValueError("nests relational attributes, which cannot be read as a table")
            self._inner_names.append(name)
        elif is_relational:
            self._inner_names = []
            self.attributes.append(_Attribute(name, inner_names=self._inner_names))
        elif kind[0] == "{":
            declared = [token for token in kind[1:] if token != "}"]
            self.attributes.append(_Attribute(name, "nominal", _values(declared)))
        else:
            self.attributes.append(_Attribute(name, kind[0].lower()))


def _tokens(line: str) -> list[str]:
    """The words, quoted strings, commas and braces of a line, up to any comment."""
    tokens = _TOKEN.findall(line)
    return tokens[:-1] if tokens and tokens[-1].startswith("%") else tokens


def _unquoted(token: str) -> str:
    """The text of a token, which is empty for the missing value, a bare question mark."""
    if token[0] not in "'\"":
        return "" if token == "?" else token
    if len(token) < 2 or token[-1] != token[0]:
        raise ValueError("has a quote that is not closed")
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])


def _between_commas(tokens: list[str]) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            parts.append([])
        else:
            parts[-1].append(_unquoted(token))
    return parts if parts[-1] else parts[:-1]


def _values(tokens: list[str]) -> list[str]:
    """Commas separate values, which may then have several words. Without commas, spaces do."""
    if "," not in tokens:
        return [_unquoted(token) for token in tokens]
    return [" ".join(words) for words in _between_commas(tokens)]


def _without_weight(tokens: list[str]) -> tuple[list[str], float]:
    """A row of either kind may end in its weight, as in ``, {2.5}``."""
    if len(tokens) <= 3 or tokens[-3] != "{" or tokens[-1] != "}":
        return tokens, 1
    try:
        weight = float(tokens[-2])
    except ValueError:
        raise ValueError(f"has the weight {tokens[-2]!r}, which is not a number") from None
    return tokens[: -4 if tokens[-4] == "," else -3], weight


def _cells(tokens: list[str], attributes: list[_Attribute]) -> list[str]:
    values = _values(tokens)
    if len(values) != len(attributes):
        raise ValueError(f"has {len(values)} values for {len(attributes)} attributes")
    cells = []
    for value, attribute in zip(values, attributes, strict=True):
        if attribute.inner_names is None:
            cells.append(value)
            continue
        channels = [_values(_tokens(line)) for line in value.splitlines() if line.strip()]
        attribute.n_channels = attribute.n_channels or len(channels)
        lengths = {len(channel) for channel in channels}
        if len(channels) != attribute.n_channels or lengths != {len(attribute.inner_names)}:
            raise ValueError(f"has a relational value of another size; {_UNEQUAL_SERIES}")
        cells += [cell for channel in channels for cell in channel]
    return cells


def _sparse_cells(tokens: list[str], attributes: list[_Attribute]) -> dict[int, str]:
    if tokens[-1] != "}":
        raise ValueError("has a brace that is not closed")
    cells = {}
    for entry in _between_commas(tokens[1:-1]):
        if len(entry) < 2 or not entry[0].isdecimal():
            raise ValueError("must give an index and a value between each pair of commas")
        if (index := int(entry[0])) >= len(attributes):
            raise ValueError(f"names attribute {index}, of {len(attributes)}")
        if attributes[index].inner_names is not None:
            raise ValueError(
                "has a relational value in a sparse row; save the file with dense rows"
            )
        cells[index] = " ".join(entry[1:])
    return cells


def read_time_series(blocks: Iterator[str], options: ReadOptions) -> Iterator[Table]:
    """The table in pieces, with the channels side by side and the labels last."""
    tags: dict[str, list[str]] = {}
    lengths: list[int] = []  # Of each channel, as the first case shows.
    for lines in _numbered_lines(blocks):
        rows: dict[int, _Row] = {}
        for number, line in lines:
            if line.startswith(("#", "%")):
                continue
            if "@data" not in tags:
                tag, *words = line.split()
                tags[tag.lower()] = words
                _refuse_other_problems(tags)
                continue
            # Without labels, aeon still ends the last channel with a colon.
            has_label = _is_set(tags, "@classlabel")
            parts = (line if has_label else line.removesuffix(":")).split(":")
            label = [parts.pop().strip()] if has_label else []
            channels = [part.split(",") for part in parts]
            lengths = lengths or [len(channel) for channel in channels]
            if not channels:
                raise ValueError(f"line {number} has no colon between its series and its label")
            if [len(channel) for channel in channels] != lengths:
                raise ValueError(
                    f"line {number} has series of another length than the first; {_UNEQUAL_SERIES}"
                )
            rows[number] = [cell for channel in channels for cell in channel] + label
        if rows:
            table = _table(rows, _series_attributes(lengths, tags), options)
            yield table if _is_set(tags, "@classlabel") else replace(table, default_target=None)


def _is_set(tags: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in tags.get(tag, [])[:1]] == ["true"]


def _refuse_other_problems(tags: dict[str, list[str]]) -> None:
    if _is_set(tags, "@timestamps"):
        raise ValueError("series with time stamps cannot be read; resample them to equal steps")
    if _is_set(tags, "@targetlabel"):
        raise ValueError("these series have a numeric target for regression, and no classes")


def _series_attributes(lengths: list[int], tags: dict[str, list[str]]) -> list[_Attribute]:
    attributes = [
        _Attribute(f"channel {channel} t{step}" if len(lengths) > 1 else f"t{step}")
        for channel, length in enumerate(lengths, 1)
        for step in range(1, length + 1)
    ]
    if _is_set(tags, "@classlabel"):
        attributes.append(_Attribute("class", "string", tags["@classlabel"][1:]))
    return attributes


def _numbered_lines(blocks: Iterator[str]) -> Iterator[list[tuple[int, str]]]:
    """For each block, its lines that are not blank, stripped, with their numbers from 1."""
    first = 1
    for block in blocks:
        lines = [line.strip() for line in block.removesuffix("\n").split("\n")]
        yield [(number, line) for number, line in enumerate(lines, first) if line]
        first += len(lines)


def _table(rows: dict[int, _Row], attributes: list[_Attribute], options: ReadOptions) -> Table:
    """`rows` has the cells of each line, by its number."""
    attributes = [column for attribute in attributes for column in attribute.flat]
    names, lines = [attribute.name for attribute in attributes], np.array(list(rows), int)
    columns: list[Data]
    if all(isinstance(row, list) for row in rows.values()):
        columns = list(np.array(list(rows.values()), object).T)
    else:
        columns = _sparse_columns(list(rows.values()), attributes, options)
    table = Table(names, columns, lines, "line", mark=".", default_target=len(names) - 1)
    for index, (attribute, column) in enumerate(zip(attributes, columns, strict=True)):
        if sparse.issparse(column) or (attribute.kind == "string" and not attribute.values):
            continue
        if attribute.values:
            columns[index] = _levels(column, attribute, lines)
            table.declared[index] = Declared.LEVELS
        elif attribute.kind == "date":
            table.declared[index] = Declared.DATES
        else:  # A column with stray text stays as it is, so that the error can point at that.
            numbers, is_text = to_numbers(column, ".")
            columns[index] = column if is_text.any() else numbers
    return table


def _levels(cells: np.ndarray, attribute: _Attribute, lines: np.ndarray) -> np.ndarray:
    """The cells as the attribute spells them. Any other value is an error, as it is in Weka."""
    written = [cell for cell in set(cells) if cell not in ("", "?") or cell in attribute.values]
    spelt = dict(zip(written, respell(written, {v: v for v in attribute.values}), strict=True))
    if strays := [cell for cell in written if spelt[cell] not in attribute.values]:
        row = np.isin(cells, strays).argmax()
        raise ValueError(
            f"line {lines[row]} has {quoted([cells[row]])}, which is not a declared value of "
            f"{attribute.name!r}; is the file cut short?"
        )
    return np.array([spelt.get(cell, "") for cell in cells], object)


def _sparse_columns(
    rows: list[_Row], attributes: list[_Attribute], options: ReadOptions
) -> list[Data]:
    """Sparse columns of the numbers, or of {0, 1}, that are mostly zero; text for the others."""
    entries = defaultdict[int, dict[int, str]](dict)
    for place, row in enumerate(rows):
        for index, cell in row.items() if isinstance(row, dict) else enumerate(row):
            entries[index][place] = cell
    names, columns, n_dense = [attribute.name for attribute in attributes], [], 0
    dense = {len(names) - 1, *find_columns(names, options.text_columns)}  # These may be labels.
    for index, attribute in enumerate(attributes):
        places, cells = list(entries[index]), np.array(list(entries[index].values()), object)
        values = without_codes(to_numbers(cells, ".")[0], options.markers)
        is_flag = attribute.values == ["0", "1"] and set(cells) <= {"0", "1"}
        are_numbers = attribute.kind in ("numeric", "real", "integer") and np.isfinite(values).all()
        if (is_flag or are_numbers) and 2 * len(cells) < len(rows) and index not in dense:
            columns.append(sparse.csc_array((values, places, [0, len(cells)]), (len(rows), 1)))
            continue
        n_dense += 1
        require_memory(8 * n_dense * len(rows), "This table", "Declare its attributes numeric.")
        columns.append(
            np.full(len(rows), (attribute.values or ["0"])[0], object)
        )  # What is left out.
        columns[-1][places] = cells
    return columns
