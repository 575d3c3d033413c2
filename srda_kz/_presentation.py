"""What the tools that show a model share: the end of a pipeline, the order of names, and tables."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from html import escape
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from srda_kz._common import Array, Data

Grid = list[list[str]]  # A small table of text, whose first row is the header.
_DECIMAL = re.compile(r"[-+]?\d+(\.\d+)?")


def last_step(model: BaseEstimator, X: Data = None) -> tuple[Any, Data]:
    """The estimator, and the rows as they reach it."""
    if not isinstance(model, Pipeline):
        return model, X
    return last_step(model[-1], X if X is None or len(model) == 1 else model[:-1].transform(X))


def earlier_steps_use_labels(model: BaseEstimator, X: Data) -> bool:
    """Whether the features that reach the estimator were made with the help of y.

    A step counts if it says that it needs y, or if a copy of it cannot be fitted without.
    """
    if not isinstance(model, Pipeline):
        return False
    if len(model) > 1:
        steps = model[:-1]
        parts = steps.get_params(deep=True).values()
        transformers = [
            p for p in parts if isinstance(p, BaseEstimator) and hasattr(p, "transform")
        ]
        if any(get_tags(each).target_tags.required for each in transformers):
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                X = clone(steps).fit_transform(X, None)
        except Exception:  # Steps fail on a missing y in every possible way.
            return True
    return earlier_steps_use_labels(model[-1], X)


def feature_names(model: BaseEstimator) -> Array:
    """The names of the features that reach the estimator, or x0, x1, … if they have none."""
    final = last_step(model)[0]
    if hasattr(final, "feature_names_in_"):
        return np.array(final.feature_names_in_, object)
    if isinstance(model, Pipeline) and len(model) > 1:
        with suppress(AttributeError):  # Some step does not say.
            return np.array(model[:-1].get_feature_names_out(), object)
    return np.array([f"x{j}" for j in range(getattr(final, "n_features_in_", 0))], object)


def natural_order(names: Iterable[object]) -> list[int]:
    """The indices that sort `names` as people expect: numbers by value, then T2 before T10."""
    texts = [str(name) for name in names]
    return sorted(range(len(texts)), key=lambda index: (_key(texts[index]), texts[index]))


def _key(text: str) -> tuple[bool, list[str | float]]:
    if _DECIMAL.fullmatch(text):
        return False, [float(text)]
    # Splitting on a group alternates text and digits, so keys compare like with like.
    parts = re.split(r"(\d+)", text)
    return True, [float(part) if place % 2 else part for place, part in enumerate(parts)]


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
