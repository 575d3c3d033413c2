"""The report's elements: text, tables, figures and legends.

Text is escaped unless it is `Html`, which only this module's functions make.

Figures are inline SVG, so the browser sets their text in its own fonts. Each is narrow enough to be
read on a phone, and two stand side by side on a page. Titles and legends are HTML, so they wrap,
show whole names, and never cover anything.
"""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from srda_kz._common import import_extra
from srda_kz.plotting._axes import N_COLOURS, class_colour, class_marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SIZE = (4.4, 3.6)  # Inches, at which matplotlib's 10-point text is still 11 pixels on a phone.
_BITMAP_DPI = 220  # Sharp on a screen of double density, and in print.
_MOST_NAMED_CLASSES = 40  # A longer legend is of no use to a reader.
_LONGEST_LABEL_ON_A_FIGURE = 3  # Characters. Longer names are numbered, there and in the legend.
# The outlines of matplotlib's markers, in a box from 0 to 10.
_OUTLINES = {
    "o": "M0 5a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "^": "M5 0l5 10h-10z",
    "s": "M0 0h10v10h-10z",
    "D": "M5 0l5 5l-5 5l-5-5z",
    "v": "M0 0h10l-5 10z",
    "P": "M3.3 0h3.4v3.3h3.3v3.4h-3.3v3.3h-3.4v-3.3h-3.3v-3.4h3.3z",
    "X": "M2.5 0L5 2.5L7.5 0L10 2.5L7.5 5L10 7.5L7.5 10L5 7.5L2.5 10L0 7.5L2.5 5L0 2.5z",
    "<": "M0 5l10-5v10z",
    ">": "M0 0l10 5l-10 5z",
    "p": "M5 0l5 3.8l-1.9 6.2h-6.2l-1.9-6.2z",
}


class Html(str):
    """Markup that is safe to put in the page as it is."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def element(tag: str, *children: str, **attributes: str) -> Html:
    """An attribute such as ``class_`` or ``aria_label`` is written as class and aria-label."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for name, value in attributes.items()
        if value
    )
    return Html(f"<{tag}{written}>{join(*children)}</{tag}>")


def paragraph(*children: str, class_: str = "") -> Html:
    return element("p", *children, class_=class_)


def bullets(items: Iterable[str], class_: str = "") -> Html:
    return element("ul", *(element("li", item) for item in items), class_=class_)


def section(title: str, *children: str, id: str) -> Html:
    return Html(element("section", element("h2", title), *children, id=id) + "\n")


def table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], n_text_columns: int = 1
) -> Html:
    """A table whose first columns are text, which may wrap, and whose others are numbers."""

    def line(cells: Sequence[str], tag: str) -> Html:
        kinds = ["text"] * n_text_columns + [""] * (len(cells) - n_text_columns)
        pairs = zip(cells, kinds, strict=True)
        return element("tr", *(element(tag, cell, class_=kind) for cell, kind in pairs))

    body = (line(row, "td") for row in rows)
    return captioned(caption, line(header, "th"), body)


def captioned(caption: str, header: Html, rows: Iterable[Html], class_: str = "") -> Html:
    """A table of finished rows. On a narrow screen it scrolls, below a caption that does not."""
    grid = element("table", element("thead", header), element("tbody", *rows), class_=class_)
    return element("figure", element("figcaption", caption), element("div", grid, class_="scroll"))


def new_axes(xlabel: str = "", ylabel: str = "") -> "Axes":
    figure = import_extra("matplotlib.figure", "plot").Figure(_SIZE, layout="constrained")
    ax = figure.add_subplot(ylabel=ylabel)
    ax.set_xlabel(xlabel, parse_math=False)  # It may hold part of a column's name.
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_figure(caption: str, ax: "Axes") -> Html:
    """The axes' figure below its caption. Its text stays text, for the browser to set."""
    matplotlib, buffer = import_extra("matplotlib", "plot"), io.StringIO()
    # The salt makes the names of shapes the same on every run, and different in every figure.
    settings = {"svg.fonttype": "none", "svg.hashsalt": caption, "svg.image_inline": True}
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure = ax.get_figure()
    assert isinstance(figure, matplotlib.figure.Figure)
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # matplotlib only measures the text. The browser has the glyphs that it lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=_BITMAP_DPI, metadata=no_metadata)
    found = re.search(r'<svg[^>]* viewBox="([^"]*)"[^>]*>(.*)</svg>', buffer.getvalue(), re.DOTALL)
    assert found is not None
    shapes = Html(re.sub(r'<g id="[^"]*"', "<g", found[2]))  # Every figure has the same such ids.
    picture = element("svg", shapes, viewBox=found[1], role="img", aria_label=caption)
    return element("figure", element("figcaption", caption), picture)


def side_by_side(*figures: Html) -> Html:
    return element("div", *figures, class_="pair")


def class_legend(names: list[str]) -> Html:
    if len(names) > _MOST_NAMED_CLASSES:
        return paragraph(f"Colours repeat among the {len(names)} classes.", class_="aside")
    items = (join(_symbol(code), name) for code, name in enumerate(keyed(names)))
    return bullets(items, class_="legend")


def short_labels(names: list[str]) -> list[str]:
    """What stands for each class where there is little room: its name if short, else a number."""
    if max(map(len, names)) <= _LONGEST_LABEL_ON_A_FIGURE:
        return names
    return [str(number) for number in range(1, len(names) + 1)]


def keyed(names: list[str], always: bool = False) -> list[str]:
    """The names, after their `short_labels` if figures use those: once colours repeat."""
    labels = short_labels(names)
    if labels == names or (len(names) <= N_COLOURS and not always):
        return names
    return [f"{label}. {name}" for label, name in zip(labels, names, strict=True)]


def _symbol(code: int) -> Html:
    outline = element("path", d=_OUTLINES[class_marker(code)], fill=class_colour(code))
    return element("svg", outline, viewBox="0 0 10 10", class_="symbol", aria_hidden="true")
