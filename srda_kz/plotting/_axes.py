"""What the displays share."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from srda_kz._common import import_extra

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.legend import Legend

N_COLOURS = 10  # Those of matplotlib's palette "tab10".
_MARKERS = "o^sDvPX<>p"
_LONGEST_LINE = 30  # Characters of a name, beyond which it would squeeze the axes.
_MOST_LINES = 4  # Of one name, beyond which it would run into its neighbours.


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def add_legend(
    ax: "Axes", handles: Sequence["Artist | Container"], names: Sequence[object], **kwargs: Any
) -> "Legend":
    """A legend that shows names as they are, though they start with _ or hold dollar signs."""
    legend = ax.legend(handles, [" "] * len(handles), **kwargs)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
    return legend


def class_colour(code: int) -> str:
    matplotlib = import_extra("matplotlib", "plot")
    return str(matplotlib.colors.to_hex(matplotlib.colormaps["tab10"](code % N_COLOURS)))


def class_marker(code: int) -> str:
    """Ten classes differ in both marker and colour, and a hundred in one of them."""
    return _MARKERS[(code + code // N_COLOURS) % len(_MARKERS)]


def wrap(name: object) -> str:
    """A long name on several lines. Only one that would take over the figure is cut short."""
    return textwrap.fill(str(name), _LONGEST_LINE, max_lines=_MOST_LINES, placeholder="…")


def new_axes(title: str) -> "Axes":
    # A figure made without pyplot needs no screen, and is freed like any other object.
    figure = import_extra("matplotlib.figure", "plot").Figure((7, 5), layout="constrained")
    ax = figure.add_subplot()
    ax.set_title(title)
    return ax
