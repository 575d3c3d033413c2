"""Workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods, through calamine."""

import re
import zipfile
from datetime import date
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from xml.parsers import expat

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.messages import counted, parsing, quoted
from srda_kz._cli.tables.cells import name_key
from srda_kz._cli.tables.layout import HEAD_ROWS, Layout, Row
from srda_kz._cli.tables.table import Declared, Table, find_column, typed_column

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


_BYTES_PER_CELL = 8  # As a number. The reader needs several times that.
_MOST_UNPACKED_LIMITS = 10  # Times --limit, since XML takes many times the bytes of its numbers.
_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start != b"PK\x03\x04" or not zipfile.is_zipfile(path):
        return start == b"\xd0\xcf\x11\xe0"
    with parsing("a zip archive"), zipfile.ZipFile(path) as archive:
        return any(part in archive.namelist() for part in _PARTS)


def read_workbook(path: Path, options: ReadOptions, notes: list[str]) -> Table:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if zipfile.is_zipfile(path):
        _check_size(path, options)
    with parsing("a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if options.sheet is not None:
        names = [names[find_column(names, options.sheet, "--sheet", "sheet")]]
    elif visible and (hidden := [name for name in names if name not in visible]):
        names = visible
        notes.append(f"Left out the hidden sheets {quoted(hidden)}; see --sheet.")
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
    cells = _cells(sheets[chosen], notes)
    # The layout is found as in text. The columns then take the cells themselves, with their types.
    rows = [Row(number, list(map(_text, row))) for number, row in cells.items()]
    rows = [row for row in rows if row.filled]
    if not rows:
        raise ValueError("; ".join([f"the sheet {chosen!r} has no rows", *notes]).rstrip("."))
    layout = Layout(rows, options, "row")
    table = layout.table(rows)
    notes += layout.notes
    body = [cells[number] for number in table.positions]
    for index, column in zip(range(len(table.names)), zip(*body, strict=True), strict=False):
        table.columns[index] = typed_column(column)
        if 2 * sum(isinstance(cell, date) for cell in column) > len(column):
            table.declared[index] = Declared.DATES
    return table


def _cells(sheet: "CalamineSheet", notes: list[str]) -> dict[int, list[Any]]:
    """The rows by their numbers. A cell that is merged over several holds for each of them."""
    if not sheet.height:
        return {}
    cells = sheet.to_python()
    top, left = sheet.start or (0, 0)  # `cells` starts there, and the merged ranges at A1.
    n_filled = 0
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        first, last, column = first - top, last - top, column - left
        if not (0 <= first < len(cells) and 0 <= column < len(cells[0])):
            continue
        for row in cells[first + 1 : last + 1]:
            if any(cell != "" for cell in row):  # An empty row stays empty, as below a tall title.
                row[column] = cells[first][column]
                n_filled += 1
    if n_filled:
        notes.append(f"Filled {counted(n_filled, 'cell')} from the merged cells that cover them.")
    return dict(enumerate(cells, top + 1))


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _check_size(path: Path, options: ReadOptions) -> None:
    """The reader lays out every cell between the corners of a sheet, so look at those first."""
    limit = options.limit_bytes
    with parsing("a workbook"), zipfile.ZipFile(path) as archive:
        unpacked, most = sum(part.file_size for part in archive.infolist()), 0
        for name in archive.namelist() if unpacked <= _MOST_UNPACKED_LIMITS * limit else ():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name):
                with archive.open(name) as part:
                    most = max(most, _Extent(part).cells)
    if unpacked > _MOST_UNPACKED_LIMITS * limit:
        raise options.too_large("it unpacks to more than", _MOST_UNPACKED_LIMITS * limit)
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
            digits = (ord(letter) - ord("A") + 1 for letter in reversed(place[1]))
            self._column = sum(digit * 26**power for power, digit in enumerate(digits))
            self._row = int(place[2])
            self._reach()

    def _reach(self) -> None:
        self._height, self._width = max(self._height, self._row), max(self._width, self._column)
        self.cells = max(self.cells, self._height * self._width)
