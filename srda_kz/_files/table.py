"""From a table's columns to features and labels, with an account of what is left out."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from srda_kz._files.cells import (
    clean,
    decimal_mark,
    has_two_readings,
    is_missing_label,
    name_key,
    to_number,
    to_numbers,
)
from srda_kz._files.labelled import LabelledData, ReadOptions, listing, quoted

# A few words, none repeated, among numeric labels are slips and not classes.
_STRAY_SHARE = 0.05
_IDENTIFIER = re.compile(r"(.* )?(id|idx|index)|row|no\.?|nr\.?|#|unnamed: 0|index level 0|")


@dataclass
class Table:
    """Columns of floats, with NaN for no value, or of text, as object arrays of strings.

    A column of floats is 2-D if its cells are vectors. Messages point at row `i` as
    `unit` number `positions[i]`.
    """

    names: list[str]
    columns: list[np.ndarray]
    positions: np.ndarray
    unit: str
    notes: list[str] = field(default_factory=list)
    semicolons: bool = False

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that columns of text show beyond doubt."""
        marks = (decimal_mark(column) for column in self.columns if column.dtype == object)
        return {mark for mark in marks if mark}

    def point_at(self, column: int, row: int) -> str:
        cell = quoted([self.columns[column][row]])
        return f"{self.unit} {self.positions[row]} has {cell} in column {self.names[column]!r}"


def find_column(names: list[str], name: str | None, flag: str) -> int:
    """The column of that exact name, else the one that differs only in case and spacing."""
    if name is None:
        raise ValueError(f"name the column of labels with {flag}; the columns are {quoted(names)}")
    matches = [index for index, other in enumerate(names) if other == name] or [
        index for index, other in enumerate(names) if name_key(other) == name_key(name)
    ]
    if len(matches) > 1:
        raise ValueError(f"{flag} {name!r} fits {len(matches)} columns; rename all but one")
    if not matches:
        raise ValueError(f"{flag} {name!r} is not a column; the columns are {quoted(names)}")
    return matches[0]


def from_table(
    table: Table, options: ReadOptions, class_names: list[str] | None = None
) -> LabelledData:
    """Take the numeric columns as features, and keep the rows that have every value."""
    keys = [_find_target(table, options)]
    if options.groups:
        keys.append(find_column(table.names, options.groups, "--groups"))
    features = _features(table, keys, options)

    categories = [_categories(table, index, options) for index in keys]
    gaps = {index: missing for index, (_, missing) in zip(keys, categories, strict=True)}
    gaps |= {index: _lacks_number(values) for index, values in features.items()}
    keep = _complete_rows(table, gaps)
    labels = categories[0][0][keep]
    return LabelledData.from_labels(
        np.column_stack([values[keep] for values in features.values()]),
        labels,
        names=class_names,
        groups=categories[1][0][keep] if options.groups else None,
        notes=table.notes + _lookalikes(labels),
    )


def _find_target(table: Table, options: ReadOptions) -> int:
    """The column of labels, unless the row taken for the header looks like data."""
    advice = "for a table without a header, pass --no-header and the column's number, from 1"
    named = [name for name in table.names if name]
    is_numbered = any(named == [str(n + first) for n in range(len(named))] for first in (0, 1))
    if is_numbered:
        return find_column(table.names, options.target, "--target")
    is_numeric = 2 * sum(to_number(name, ".") is not None for name in named) > len(named)
    if is_numeric and to_number(options.target or "0", ".") is not None:
        raise ValueError(f"the first row holds numbers; name a column with --target, or {advice}")
    target = find_column(table.names, options.target, "--target")
    if table.columns[target].dtype == object and table.names[target] in table.columns[target]:
        raise ValueError(f"--target {options.target!r} is a value, not a column's name; {advice}")
    return target


def _features(table: Table, keys: list[int], options: ReadOptions) -> dict[int, np.ndarray]:
    dropped = {find_column(table.names, name, "--drop") for name in options.drop}
    features = {}
    left_out = defaultdict(list)
    for index, name in enumerate(table.names):
        if index in keys:
            continue
        if index in dropped:
            left_out["named by --drop"].append(name)
            continue
        values, is_text = _numbers(table, index, options)
        if reason := _why_not_a_feature(name, values, is_text):
            left_out[reason].append(name)
        elif is_text.any():
            raise ValueError(
                f"{table.point_at(index, int(is_text.argmax()))}, which otherwise holds numbers; "
                "correct the cell, or leave the column out with --drop"
            )
        else:
            features[index] = values
    accounts = [f"columns {reason}: {quoted(names)}" for reason, names in left_out.items()]
    if not features:
        raise ValueError("; ".join(["no column of numbers is left as a feature", *accounts]))
    table.notes += [f"Left out {account}." for account in accounts]
    return features


def _why_not_a_feature(name: str, values: np.ndarray, is_text: np.ndarray) -> str | None:
    has_number = ~_lacks_number(values)
    if is_text.sum() > has_number.sum():
        return "of text"
    if 2 * has_number.sum() < len(values):
        return "that are mostly empty"
    if values.ndim > 1:
        return None
    # Files are often sorted by class, and then a row's number gives its label away.
    numbers = values[has_number]
    is_named_so = _IDENTIFIER.fullmatch(name_key(re.sub("(?<=[a-z])(?=I[dD]$)", " ", name)))
    is_key = len(np.unique(numbers)) == len(numbers) and (numbers == np.round(numbers)).all()
    counts_rows = len(numbers) >= 20 and (np.diff(numbers) == 1).all()
    return "that identify the rows" if is_key and (is_named_so or counts_rows) else None


def _lacks_number(values: np.ndarray) -> np.ndarray:
    return ~np.isfinite(values).reshape(len(values), -1).all(axis=1)


def _numbers(table: Table, index: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    column = table.columns[index]
    if column.dtype != object:
        return column, np.zeros(len(column), dtype=bool)
    return to_numbers(column, options.decimal or _decimal_mark(table, index))


def _decimal_mark(table: Table, index: int) -> str:
    """The mark that this column shows, else the one that the other columns agree on."""
    column = table.columns[index]
    if mark := decimal_mark(column):
        return mark
    if len(table.decimal_marks) == 1:
        return next(iter(table.decimal_marks))
    # Semicolons are the separator of the countries that write a thousand as 1.000.
    for mark in ",." if table.semicolons else ",":
        for row, cell in enumerate(column):
            if has_two_readings(cell, mark):
                raise ValueError(
                    f"{table.point_at(index, row)}, which may be a decimal or thousands; "
                    "name the decimal mark with --decimal . or --decimal ,"
                )
    return "."


def _categories(table: Table, index: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Labels or groups, and the mask of missing ones. As numbers, 5 and 5.0 are one class."""
    column = table.columns[index]
    if column.ndim > 1:
        raise ValueError(f"column {table.names[index]!r} holds lists, not one value a row")
    numbers, is_text = _numbers(table, index, options)
    if column.dtype != object:
        return numbers, _lacks_number(numbers)
    texts = np.array([clean(cell) for cell in column])
    if 0 < len(set(texts[is_text])) == is_text.sum() < _STRAY_SHARE * len(column):
        row = int(is_text.argmax())
        raise ValueError(f"{table.point_at(index, row)}, which otherwise holds numbers; correct it")
    # Floats would merge long identifiers, and lose the words for true and false.
    as_text = is_text | (np.abs(numbers) > 2.0**53) & np.isfinite(numbers)
    if as_text.any() or np.isin(np.char.lower(texts), ("true", "false")).any():
        return texts, np.array([is_missing_label(text) for text in texts])
    return numbers, _lacks_number(numbers)


def _complete_rows(table: Table, gaps: dict[int, np.ndarray]) -> np.ndarray:
    incomplete = np.logical_or.reduce(list(gaps.values()))
    where = quoted(table.names[index] for index, missing in gaps.items() if missing.any())
    if incomplete.all():
        raise ValueError(f"every row has a missing value in {where}")
    if incomplete.any():
        table.notes.append(
            f"Left out {incomplete.sum()} of {len(incomplete)} rows for a missing or infinite "
            f"value in {where}: {table.unit}s {listing(table.positions[incomplete])}."
        )
    return ~incomplete


def _lookalikes(labels: np.ndarray) -> list[str]:
    """Point out, without merging them, labels that may be one class typed in two ways."""
    if labels.dtype.kind != "U":
        return []
    spellings = defaultdict(list)
    for label in np.unique(labels):
        spellings[name_key(label).rstrip(".")].append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if not alike:
        return []
    return [f"These labels look alike but count as different classes: {quoted(alike)}."]
