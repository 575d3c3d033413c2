"""A column of labels: which cells name the same class, and which name none."""

import re
from collections import Counter, defaultdict

import numpy as np

from srda_kz._files.cells import clean_label, is_missing_label
from srda_kz._files.labelled import quoted
from srda_kz._files.table import Table

# A few words, none repeated, among numeric labels are slips and not classes.
_STRAY_SHARE = 0.05
_ROWS_A_CODE = 8  # On average, for numbers such as 1.1 to be codes and not measurements.
_CODE = re.compile(r"[A-Z][A-Z\d]")


def read_classes(table: Table, index: int, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Labels or groups, and the mask of missing ones. As numbers, 5 and 5.0 are one class."""
    column = table.columns[index]
    if column.ndim > 1:
        raise ValueError(f"column {table.names[index]!r} holds lists, not one value a row")
    numbers, is_text = table.numbers(index, decimal)
    missing = ~np.isfinite(numbers)
    is_whole = bool(np.all(numbers[~missing] % 1 == 0))
    if column.dtype != object and is_whole:
        return numbers, missing
    cleaned = {cell: clean_label(cell) for cell in set(table.texts(index))}
    texts = np.array([cleaned[cell] for cell in table.texts(index)], object)
    is_rare = is_text.sum() < min(_STRAY_SHARE * len(column), np.sum(~missing))
    if is_rare and 0 < len(set(texts[is_text])) == is_text.sum():
        row = int(is_text.argmax())
        raise ValueError(f"{table.point_at(index, row)}, which otherwise holds numbers; correct it")
    distinct = set(texts[~missing])
    # Floats would merge long identifiers, 01 with 1 and 1.10 with 1.1, and lose true and false.
    needs_text = is_text.any() or np.any(np.abs(numbers[~missing]) > 2.0**53)
    needs_text |= any(re.fullmatch(r"0\d+|true|false", text.lower()) for text in distinct)
    needs_text |= not is_whole and _ROWS_A_CODE * len(distinct) <= len(column)
    if not needs_text:
        return numbers, missing
    counts = Counter(texts)
    absent = {text for text in counts if is_missing_label(text)}
    if "NA" in absent and all(_CODE.fullmatch(text) for text in counts.keys() - absent):
        absent.remove("NA")
        table.notes.append(f"Took 'NA' in {table.names[index]!r} for a code like the others.")
    return texts.astype(str), np.array([text in absent for text in texts], bool)


def subtotals(labels: np.ndarray) -> np.ndarray:
    """The rows that sum up a class, as a spreadsheet's "oak Total" or a typed "Subtotal" do."""
    if labels.dtype.kind != "U":
        return np.zeros(len(labels), bool)
    found, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    keys = [label_key(label) for label in found]
    sums = {f"{key} {word}" for key in keys for word in ("total", "subtotal", "average", "mean")}
    is_named = np.array([key in sums for key in keys]) & (counts == 1)
    is_bare = (
        np.isin(keys, ["total", "subtotal"]) & (counts <= len(keys)) & (counts < counts.max() / 4)
    )
    return (is_named | is_bare)[codes]


def merge_spellings(labels: np.ndarray, notes: list[str], what: str = "labels") -> np.ndarray:
    """Make one class of a word that was typed in several ways, and point out what may be one."""
    if labels.dtype.kind != "U":
        return labels
    found, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    spellings = defaultdict(list)
    for place in np.argsort(-counts, kind="stable"):
        spellings[label_key(found[place])].append(place)
    merged, alike = [], []
    for key, places in spellings.items():
        words = found[places].tolist()
        if len(words) > 1 and _are_one_word(key, words):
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
