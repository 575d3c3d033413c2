"""Weka's ARFF: a header of attributes, and then rows, dense or sparse."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from srda_kz._files.table import Table

_START = re.compile(r"(?:\s|%[^\n]*\n)*+@relation\b", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""", re.IGNORECASE)


def is_arff(text: str) -> bool:
    return _START.match(text) is not None


def read_arff(blocks: Iterator[str]) -> Iterator[Table]:
    names: list[str] = []
    zeros: list[str] = []  # What a sparse row leaves out: 0, or a nominal attribute's first value.
    number, in_data = 0, False
    for block in blocks:
        rows = {}
        for line in map(str.strip, block.removesuffix("\n").split("\n")):
            number += 1
            if in_data and line and not line.startswith("%"):
                rows[number] = _row(line, zeros, number)
            elif attribute := _ATTRIBUTE.match(line):
                names.append(attribute[1].strip("'\""))
                zeros.append(_cells(attribute[2].strip("{} "))[0] if "{" in attribute[2] else "0")
            in_data = in_data or line.lower().startswith("@data")
        if in_data:
            cells = np.array(list(rows.values()), object).reshape(len(rows), len(names))
            yield Table(names, list(cells.T), np.array(list(rows), int), "line", mark=".")


def _cells(text: str) -> list[str]:
    quote = '"' if '"' in text and "'" not in text.partition('"')[0] else "'"
    reader = csv.reader([text], quotechar=quote, escapechar="\\", skipinitialspace=True)
    return next(reader) or [""]


def _row(line: str, zeros: list[str], number: int) -> list[str]:
    if not line.startswith("{"):
        cells = _cells(line.removesuffix(",")) if "," in line else line.split()
    else:
        cells = list(zeros)
        for index, value in re.findall(r"""(\d+)\s+('[^']*'|"[^"]*"|[^,}]+)""", line):
            if int(index) >= len(zeros):
                raise ValueError(f"line {number} names attribute {index}, of {len(zeros)}")
            cells[int(index)] = value.strip("'\" ")
    if len(cells) != len(zeros):
        raise ValueError(f"line {number} has {len(cells)} values for {len(zeros)} attributes")
    return cells
