"""Columns of the formats that know their types and label their codes: SPSS, Stata, SAS and R."""

from collections.abc import Mapping, Sequence

import numpy as np

from srda_kz._files.labelled import LARGEST_EXACT_INTEGER
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import clean_label, name_key
from srda_kz._files.tables.names import find_columns
from srda_kz._files.tables.table import Table


def typed_column(values: Sequence[object]) -> np.ndarray:
    """Python values, with None or NaN for a gap, in one of the forms that `Table` takes."""
    present = [value for value in values if value is not None and value == value]
    if all(isinstance(value, float) or _is_exact_integer(value) for value in present):
        return np.array(values, float)
    texts = ("" if value is None or value != value else str(value) for value in values)
    return np.array(list(texts), object)


def labelled_column(
    table: Table,
    index: int,
    column: np.ndarray,
    value_labels: Mapping[float | str, str] | None,
    options: ReadOptions,
) -> np.ndarray:
    """The column at `index`, with its codes replaced by their labels if they are categories.

    They are if all have a label. Labels on some values only mark the ends of a scale, which stays
    numbers. New rows follow their model, whichever values they happen to have.
    """
    if not value_labels:
        return column
    name = table.names[index]
    codes = {code for code in column.tolist() if code == code and code != ""}
    is_categorical = codes <= value_labels.keys()
    for trained in options.schema.columns if options.schema else ():
        if name_key(trained.name) == name_key(name):
            is_categorical = bool(trained.levels)
    if not is_categorical and index not in find_columns(table.names, options.text_columns):
        return column
    texts = {code: value_labels.get(code, str(code).removesuffix(".0")) for code in codes}
    table.declared_values[name] = set(map(clean_label, value_labels.values())) - {""}
    return np.array([texts.get(code, "") for code in column.tolist()], object)


def _is_exact_integer(value: object) -> bool:
    return type(value) is int and abs(value) <= LARGEST_EXACT_INTEGER
