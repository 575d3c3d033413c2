"""Workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods, through calamine."""

import re
import zipfile
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from srda_kz._files.cells import name_key
from srda_kz._files.labelled import ReadOptions, parsing, quoted
from srda_kz._files.layout import HEAD_ROWS, Layout, Row
from srda_kz._files.table import Table, find_column

_BYTES_PER_CELL = 8  # As a number. The reader needs several times that.
_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start != b"PK\x03\x04" or not zipfile.is_zipfile(path):
        return start == b"\xd0\xcf\x11\xe0"
    with parsing("a zip archive"), zipfile.ZipFile(path) as archive:
        return any(part in archive.namelist() for part in _PARTS)


def read_workbook(path: Path, options: ReadOptions, notes: list[str]) -> Table:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_size(path, options)
    with parsing("a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if options.sheet is not None:
        names = [names[find_column(names, options.sheet, "--sheet", "sheet")]]
    with parsing("a workbook"):
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    known = set(map(name_key, options.known_names))

    def merit(name: str) -> tuple[bool, int]:
        sheet = sheets[name]
        head = sheet.to_python(nrows=HEAD_ROWS) if sheet.height else []
        has_known = any(name_key(str(cell)) in known for row in head for cell in row)
        return has_known and min(sheet.height, sheet.width) > 1, sheet.height * sheet.width

    chosen = max(names, key=merit)
    if others := [name for name in names if name != chosen and sheets[name].height]:
        notes.append(f"Read the sheet {quoted([chosen])}, not {quoted(others)}; see --sheet.")
    sheet = sheets[chosen]
    numbered = enumerate(_cells(sheet), (sheet.start or [0])[0] + 1)
    rows = [row for n, cells in numbered if (row := Row(n, list(map(_text, cells)))).filled]
    layout = Layout(rows, options, "row")
    table = layout.table(rows)
    notes += layout.notes
    return table


def _cells(sheet: Any) -> list[list[Any]]:
    """A cell that is merged down a column holds for each of its rows."""
    cells, (top, left) = sheet.to_python() if sheet.height else [], sheet.start or (0, 0)
    for (first, column), (last, end) in sheet.merged_cell_ranges or ():
        if column == end and 0 <= first - top < len(cells) and 0 <= column - left < len(cells[0]):
            for row in cells[first - top + 1 : last - top + 1]:
                row[column - left] = cells[first - top][column - left]
    return cells


def _text(cell: Any) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16
    return str(int(cell) if is_whole else cell)


def _check_size(path: Path, options: ReadOptions) -> None:
    """The reader lays out every cell between the corners of a sheet, so look at those first."""
    limit = options.limit_bytes
    with parsing("a workbook"), zipfile.ZipFile(path) as archive:
        unpacked, most = sum(part.file_size for part in archive.infolist()), 0
        for name in archive.namelist() if unpacked <= 10 * limit else ():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name):
                with archive.open(name) as part:
                    most = max(most, _Extent(part).cells)
    if unpacked > 10 * limit:
        raise options.too_large("it unpacks to more than", 10 * limit)
    if _BYTES_PER_CELL * most > limit:
        raise options.too_large(f"a sheet spans {most:,} cells, which as numbers exceed", limit)


class _Extent:
    """The cells up to the farthest one that a sheet fills or claims, in either XML format."""

    def __init__(self, part: IO[bytes]) -> None:
        self.cells = self._height = self._width = self._row = self._column = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(part)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "table":
            self._height = self._width = self._row = 0
        elif tag == "table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag in ("table-cell", "covered-table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                self._reach()
        elif tag in ("c", "dimension"):
            self._read_address(attributes.get("r") or attributes.get("ref", ""))

    def _read_address(self, address: str) -> None:
        if place := re.search(r"([A-Z]+)(\d+)$", address):
            self._column = sum((ord(c) - 64) * 26**i for i, c in enumerate(place[1][::-1]))
            self._row = int(place[2])
            self._reach()

    def _reach(self) -> None:
        self._height, self._width = max(self._height, self._row), max(self._width, self._column)
        self.cells = max(self.cells, self._height * self._width)
