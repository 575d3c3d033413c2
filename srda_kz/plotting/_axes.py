"""What the displays share."""

from collections.abc import Sequence
from typing import Any

from srda_kz._extras import import_extra

_LONGEST_NAME = 30


def axes_or_new(ax: Any) -> Any:
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def add_legend(ax: Any, handles: Sequence[Any], names: Sequence[Any], **kwargs: Any) -> Any:
    """A legend that shows names as they are, though they start with _ or hold dollar signs."""
    legend = ax.legend(handles, [" "] * len(handles), **kwargs)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
    return legend


def shorten(name: object) -> str:
    text = str(name)
    return text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "…"


def new_axes(title: str, loc: str = "center") -> Any:
    # A figure made without pyplot needs no screen, and is freed like any other object.
    figure = import_extra("matplotlib.figure", "plot").Figure((7, 5), layout="constrained")
    ax = figure.add_subplot()
    ax.set_title(title, loc=loc)
    return ax
