"""A column of labels: which cells name the same class, and which name none."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from srda_kz._files.labelled import LARGEST_EXACT_INTEGER
from srda_kz._files.messages import counted, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.cells import clean_label, is_missing_label
from srda_kz._files.tables.names import find_column
from srda_kz._files.tables.table import Table

# Words in up to this share of numeric labels, none of them repeated, are slips and not classes.
_MOST_SLIPS_SHARE = 0.05
_LEAST_ROWS_PER_CODE = 8  # On average, for labels such as 1.1 to be codes and not measurements.
# A class that is called "Total" is rows of sums if the largest class has this many times its rows.
_ROWS_PER_SUBTOTAL = 4
_TWO_LETTER_CODE = re.compile(r"[A-Z][A-Z\d]")


def find_target(table: Table, options: ReadOptions) -> int:
    """The column of labels."""
    if options.target is None and table.default_target is not None:
        return table.default_target
    target = find_column(table.names, options.target, "--target")
    while options.target == "last" and target and _is_margin(table, target):
        target -= 1
    name, cells = table.names[target], table.columns[target]
    if name and not name.isdecimal() and cells.dtype == object and name in cells:
        raise ValueError(
            f"--target {options.target!r} is a value, not a column's name; for a table without a "
            "header, pass --no-header and the column's number, from 1"
        )
    return target


def read_classes(
    table: Table, index: int, decimal: str | None, are_groups: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Labels or groups, and the mask of missing ones. As numbers, 5 and 5.0 are one class."""
    column, name = table.columns[index], table.names[index]
    if column.ndim > 1:
        raise ValueError(f"column {name!r} holds lists, not one value a row")
    if column.dtype == object:
        column = _filled_down(table, index)
    numbers, is_text = table.numbers(index, decimal, column)
    missing = ~np.isfinite(numbers)
    is_whole = not np.any(numbers[~missing] % 1)
    if column.dtype != object:
        if is_whole:
            return numbers, missing
        column = table.texts(index)

    cleaned = {cell: clean_label(cell) for cell in set(column)}
    texts = np.array([cleaned[cell] for cell in column], object)
    declared = table.declared_values.get(name, set())
    is_rare = is_text.sum() < min(_MOST_SLIPS_SHARE * len(column), np.sum(~missing))
    are_slips = is_rare and 0 < len(set(texts[is_text]) - declared) == is_text.sum()
    if are_slips and not are_groups:
        row = int(is_text.argmax())
        raise ValueError(f"{table.point_at(index, row)}, which otherwise holds numbers; correct it")

    distinct = set(texts[~missing])
    # Floats would merge long identifiers, 01 with 1 and 1.10 with 1.1, and lose true and false.
    needs_text = (
        is_text.any()
        or not declared.isdisjoint(texts[missing])
        or np.any(np.abs(numbers[~missing]) > LARGEST_EXACT_INTEGER)
        or any(re.fullmatch(r"0\d+|true|false", text.lower()) for text in distinct)
        or (not is_whole and (are_groups or _LEAST_ROWS_PER_CODE * len(distinct) <= len(column)))
    )
    if not needs_text:
        return numbers, missing
    values = set(texts)
    absent = {text for text in values if is_missing_label(text)} - declared
    if "NA" in absent and all(_TWO_LETTER_CODE.fullmatch(text) for text in values - absent):
        absent.remove("NA")
        table.notes.append(f"Took 'NA' in {name!r} for a code like the others.")
    return texts.astype(str), np.array([text in absent for text in texts], bool)


def subtotals(labels: np.ndarray) -> np.ndarray:
    """The rows that sum up a class, as a spreadsheet's "oak Total" or a typed "Subtotal" do."""
    if labels.dtype.kind != "U":
        return np.zeros(len(labels), bool)
    found, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    keys = [label_key(label) for label in found]
    sums = {f"{key} {word}" for key in keys for word in ("total", "subtotal", "average", "mean")}
    names_its_class = np.array([key in sums for key in keys]) & (counts == 1)
    is_rare = (counts <= len(keys)) & (_ROWS_PER_SUBTOTAL * counts < counts.max())
    return (names_its_class | (np.isin(keys, ["total", "subtotal"]) & is_rare))[codes]


def merge_spellings(
    labels: np.ndarray, notes: list[str], what: str = "labels", declared: Collection[str] = ()
) -> np.ndarray:
    """Make one class of a word that was typed in several ways, and point out what may be one.

    Spellings that the file has `declared` as different values stay apart.
    """
    if labels.dtype.kind != "U":
        return labels
    found, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    spellings = defaultdict(list)
    for place in np.argsort(-counts, kind="stable"):
        spellings[label_key(found[place])].append(place)
    merged, alike = [], []
    for key, places in spellings.items():
        words = found[places].tolist()
        n_declared = sum(word in declared for word in words)
        if len(words) > 1 and n_declared < 2 and _are_one_word(key, words):
            merged.append(f"{quoted(words[1:])} with {quoted(words[:1])}")
            found[places] = words[0]
        elif len(words) > 1:
            alike += words
    if merged:
        notes.append(f"Merged the {what} {'; '.join(merged)}.")
    if alike:
        notes.append(f"These {what} look alike but are kept apart: {quoted(sorted(alike))}.")
    return found[codes]


def respell(labels: np.ndarray, classes: list[str]) -> list[str]:
    """Each label as the one of `classes` that it stands for, if there is one."""
    loose: dict[object, str] = {label_key(name): name for name in classes}
    loose |= {float(name): name for name in classes if re.fullmatch(r"-?\d+(\.\d+)?", name)}
    if labels.dtype.kind != "U":
        return [loose.get(value, f"{value:g}") for value in labels.tolist()]
    exact = set(classes)
    return [name if name in exact else loose.get(label_key(name), name) for name in labels.tolist()]


def label_key(label: str) -> str:
    return " ".join(label.casefold().replace("_", " ").split()).rstrip(".")


def _are_one_word(key: str, words: list[str]) -> bool:
    """Case tells letters and genotypes apart: a and A, or AaBb and AABb."""
    is_ordinary = all(w in (w.lower(), w.upper(), w.title(), w.capitalize()) for w in words)
    return is_ordinary and (len(set(key)) > 2 or key in ("no", "ok", "off"))


def _is_margin(table: Table, index: int) -> bool:
    """Whether a column only holds jottings beside the table."""
    return not table.names[index] and np.mean(table.texts(index) == "") > 1 / 2


def _filled_down(table: Table, index: int) -> np.ndarray:
    """The cells of a column of text, with each value carried down if it heads a block of rows.

    That is so if no value is written twice, and most are followed by an empty cell. Labels that are
    missing here and there fail the first test, since the others repeat.
    """
    cells = table.columns[index]
    is_written = np.array([bool(cell.strip()) for cell in cells])
    written = cells[is_written]
    n_heading_a_block = np.count_nonzero(is_written[:-1] & ~is_written[1:])
    if len(set(written)) < len(written) or 2 * n_heading_a_block <= max(len(written), 2):
        return cells
    last_written = np.maximum.accumulate(np.where(is_written, np.arange(len(cells)), 0))
    n_filled = np.count_nonzero(is_written[last_written] & ~is_written)
    table.notes.append(
        f"Each value of {table.names[index]!r} is written once, so it was filled down into the "
        f"{counted(n_filled, 'empty cell')} below."
    )
    return cells[last_written]
