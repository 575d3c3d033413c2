"""Text with a header of @ tags: Weka's ARFF, and the .ts files that are modelled on it.

ARFF declares its attributes, and then has rows, dense or sparse. A relational attribute, as the UEA
archive uses it, holds a series for each channel. The .ts format of the UCR and UEA archives has a
line for each case, and colons between channels. In both, the channels become columns side by side.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from srda_kz._cli.messages import counted
from srda_kz._cli.tables.cells import clean_label
from srda_kz._cli.tables.table import Table

_ARFF_START = re.compile(r"(?:\s|%[^\n]*\n)*+@relation\b", re.IGNORECASE)
# A per cent sign starts a comment, except where it ends a value such as 50%.
_TOKEN = re.compile(
    r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[{},]|%.*"""
    r"""|(?:[^\s{},%]|(?<=\d)%(?=\s*(?:[,}]|$)))+"""
)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}

_UNEQUAL_SERIES = "only series of equal length can be read, so pad or resample them"
_SERIES_START = re.compile(
    r"(?:\s|[#%][^\n]*\n)*+@(problemname|timestamps|missing|univariate|dimensions?|equallength"
    r"|serieslength|classlabel|targetlabel)\s",
    re.IGNORECASE,
)


@dataclass
class _Attribute:
    name: str
    values: list[str] = field(default_factory=list)  # Those that a nominal attribute declares.
    inner_names: list[str] | None = None  # The attributes inside a relational one.
    n_channels: int = 0  # Of a relational attribute, as its first row shows.

    @property
    def column_names(self) -> list[str]:
        if self.inner_names is None:
            return [self.name]
        channels = range(1, self.n_channels + 1)
        return [
            f"{self.name} {channel} {name}" for channel in channels for name in self.inner_names
        ]


def is_arff(text: str) -> bool:
    return _ARFF_START.match(text) is not None


def read_arff(blocks: Iterator[str], notes: list[str]) -> Iterator[Table]:
    """The table in pieces. `notes` is complete once they have all been taken."""
    header, n_weighted = _Header(), 0
    for lines in _numbered_lines(blocks):
        rows = {}
        for number, line in lines:
            try:
                if not (tokens := _tokens(line)):
                    continue
                if not header.is_complete:
                    header.read(tokens)
                    continue
                tokens, weight = _without_weight(tokens)
                n_weighted += weight != 1
                rows[number] = _cells(tokens, header.attributes)
            except ValueError as error:
                raise ValueError(f"line {number} {error}") from None
        if rows:
            yield _arff_table(rows, header.attributes)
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
            self.attributes.append(_Attribute(name, _values(declared)))
        else:
            self.attributes.append(_Attribute(name))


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
    values = _sparse_values(tokens, attributes) if tokens[0] == "{" else _values(tokens)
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


def _sparse_values(tokens: list[str], attributes: list[_Attribute]) -> list[str]:
    """What a sparse row leaves out is 0, or a nominal attribute's first value."""
    if tokens[-1] != "}":
        raise ValueError("has a brace that is not closed")
    values = [attribute.values[0] if attribute.values else "0" for attribute in attributes]
    for entry in _between_commas(tokens[1:-1]):
        if len(entry) < 2 or not entry[0].isdecimal():
            raise ValueError("must give an index and a value between each pair of commas")
        if int(entry[0]) >= len(values):
            raise ValueError(f"names attribute {entry[0]}, of {len(values)}")
        values[int(entry[0])] = " ".join(entry[1:])
    return values


def _arff_table(rows: dict[int, list[str]], attributes: list[_Attribute]) -> Table:
    table = _table([name for attribute in attributes for name in attribute.column_names], rows)
    table.default_target = len(table.names) - 1
    table.declared_values = {a.name: set(map(clean_label, a.values)) - {""} for a in attributes}
    return table


def is_time_series(text: str) -> bool:
    return _SERIES_START.match(text) is not None


def read_time_series(blocks: Iterator[str]) -> Iterator[Table]:
    """The table in pieces, with the channels side by side and the labels last."""
    tags: dict[str, list[str]] = {}
    lengths: list[int] = []  # Of each channel, as the first case shows.
    for lines in _numbered_lines(blocks):
        rows = {}
        for number, line in lines:
            if line.startswith(("#", "%")):
                continue
            if "@data" not in tags:
                tag, *words = line.split()
                tags[tag.lower()] = words
                _refuse_other_problems(tags)
                continue
            parts = line.split(":")
            label = [parts.pop().strip()] if _is_set(tags, "@classlabel") else []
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
            yield _series_table(rows, lengths, tags)


def _is_set(tags: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in tags.get(tag, [])[:1]] == ["true"]


def _refuse_other_problems(tags: dict[str, list[str]]) -> None:
    if _is_set(tags, "@timestamps"):
        raise ValueError("series with time stamps cannot be read; resample them to equal steps")
    if _is_set(tags, "@targetlabel"):
        raise ValueError("these series have a numeric target for regression, and no classes")


def _series_table(
    rows: dict[int, list[str]], lengths: list[int], tags: dict[str, list[str]]
) -> Table:
    names = [
        f"channel {channel} t{step}" if len(lengths) > 1 else f"t{step}"
        for channel, length in enumerate(lengths, 1)
        for step in range(1, length + 1)
    ]
    table = _table(names, rows)
    if _is_set(tags, "@classlabel"):
        table.default_target = len(names)
        table.names.append("class")
        table.declared_values["class"] = set(tags["@classlabel"][1:])
    return table


def _numbered_lines(blocks: Iterator[str]) -> Iterator[list[tuple[int, str]]]:
    """For each block, its lines that are not blank, stripped, with their numbers from 1."""
    first = 1
    for block in blocks:
        lines = [line.strip() for line in block.removesuffix("\n").split("\n")]
        yield [(number, line) for number, line in enumerate(lines, first) if line]
        first += len(lines)


def _table(names: list[str], rows: dict[int, list[str]]) -> Table:
    """`rows` has the cells of each line, by its number."""
    columns = list(np.array(list(rows.values()), object).T)
    return Table(names, columns, np.array(list(rows), int), "line", mark=".")
