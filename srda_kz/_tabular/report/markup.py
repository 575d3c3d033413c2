"""HTML elements. Text is escaped unless it is `Html`, which only this module's functions make."""

from collections.abc import Iterable, Sequence
from html import escape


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
