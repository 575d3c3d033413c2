"""Small tables of text, for a terminal and for a page. The first row is the header."""

import re
from html import escape

Grid = list[list[str]]


def as_plain(title: str, grid: Grid) -> str:
    grid = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in grid]
    first, *others = (max(map(len, column)) for column in zip(*grid, strict=True))
    lines = ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in grid)
    return "\n".join([title, *lines])


def as_html(title: str, grid: Grid) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in grid[1:])
    return f"<table><caption>{escape(title)}</caption>{line(grid[0], 'th')}{body}</table>"


def as_text(value: object) -> object:
    """Keep a spreadsheet from running text as a formula. A plain number, such as -1, is none."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and not re.fullmatch(r"[-+]\d+\.?\d*", str(value)) else value
