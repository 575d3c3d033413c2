"""The .ts format of the UCR and UEA archives: a line for each case, and colons between channels."""

import re
from collections.abc import Iterator

import numpy as np

from srda_kz._files.formats.source import numbered_lines
from srda_kz._files.tables.table import Table

UNEQUAL_SERIES = "only series of equal length can be read, so pad or resample them"
_START = re.compile(
    r"(?:\s|[#%][^\n]*\n)*+@(problemname|timestamps|missing|univariate|dimensions?|equallength"
    r"|serieslength|classlabel|targetlabel)\s",
    re.IGNORECASE,
)


def is_time_series(text: str) -> bool:
    return _START.match(text) is not None


def read_time_series(blocks: Iterator[str]) -> Iterator[Table]:
    """The table in pieces, with the channels side by side and the labels last."""
    tags: dict[str, list[str]] = {}
    lengths: list[int] = []  # Of each channel, as the first case shows.
    for lines in numbered_lines(blocks):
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
                    f"line {number} has series of another length than the first; {UNEQUAL_SERIES}"
                )
            rows[number] = [cell for channel in channels for cell in channel] + label
        if rows:
            yield _table(rows, lengths, tags)


def _is_set(tags: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in tags.get(tag, [])[:1]] == ["true"]


def _refuse_other_problems(tags: dict[str, list[str]]) -> None:
    if _is_set(tags, "@timestamps"):
        raise ValueError("series with time stamps cannot be read; resample them to equal steps")
    if _is_set(tags, "@targetlabel"):
        raise ValueError("these series have a numeric target for regression, and no classes")


def _table(rows: dict[int, list[str]], lengths: list[int], tags: dict[str, list[str]]) -> Table:
    names = [
        f"channel {channel} t{step}" if len(lengths) > 1 else f"t{step}"
        for channel, length in enumerate(lengths, 1)
        for step in range(1, length + 1)
    ]
    columns = list(np.array(list(rows.values()), object).T)
    table = Table(names, columns, np.array(list(rows), int), "line", mark=".")
    if _is_set(tags, "@classlabel"):
        table.default_target = len(names)
        table.names.append("class")
        table.declared_values["class"] = set(tags["@classlabel"][1:])
    return table
