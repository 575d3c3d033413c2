"""The labels, from a column or a file of their own: which cells name the same class, or none."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from srda_kz._cli.file_data import LARGEST_EXACT_INTEGER, ReadOptions
from srda_kz._cli.messages import counted, listing, quoted
from srda_kz._cli.tables.cells import MOST_SLIPS_SHARE, clean_label, is_missing_label, name_key
from srda_kz._cli.tables.layout import transpose
from srda_kz._cli.tables.table import Declared, Table, as_text, find_column, find_columns

_LEAST_ROWS_PER_CODE = 8  # On average, for labels such as 1.1 to be codes and not measurements.
# A class that is called "Total" is rows of sums if the largest class has this many times its rows.
_ROWS_PER_SUBTOTAL = 4
_CODE = re.compile(r"[A-Z][A-Z\d]{0,4}")  # Such as U, EU and LATAM.

_SEARCHED_COLUMNS = 20  # The samples' names are among so many first columns of either table.
_HEADER = -1  # In place of a column's index: the samples' names are the header.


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
    table: Table, index: int, trained: Collection[str] = (), are_groups: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Labels or groups, and the mask of missing ones. As numbers, 5 and 5.0 are one class.

    `trained` are the classes of the training file, if these are its test rows.
    """
    name, markers = table.names[index], table.markers(index)
    if table.columns[index].ndim > 1:
        raise ValueError(f"column {name!r} holds lists, not one value a row")
    column = _filled_down(table, index)
    written = as_text(column, table.mark)
    cleaned = {cell: clean_label(cell) for cell in set(written)}
    texts = np.array([cleaned[cell] for cell in written], object)

    if table.declared.get(index) is not Declared.LEVELS:
        numbers, is_text = table.numbers(index, column)
        missing = ~np.isfinite(numbers)
        # A few words among numeric labels, none of them repeated, are slips and not classes.
        is_rare = is_text.sum() < min(MOST_SLIPS_SHARE * len(column), np.sum(~missing))
        are_slips = is_rare and 0 < len(set(texts[is_text]).difference(trained)) == is_text.sum()
        if are_slips and not are_groups:
            place = table.point_at(index, int(is_text.argmax()))
            raise ValueError(f"{place}, which otherwise holds numbers; correct it")

        distinct = set(texts[~missing])
        are_codes = are_groups or trained or _LEAST_ROWS_PER_CODE * len(distinct) <= len(column)
        # Floats would merge long identifiers, 01 with 1 and 1.10 with 1.1, and lose true and false.
        needs_text = (
            is_text.any()
            or not set(texts[missing]).isdisjoint(trained)
            or np.any(np.abs(numbers[~missing]) > LARGEST_EXACT_INTEGER)
            or any(re.fullmatch(r"0\d+|true|false", text.lower()) for text in distinct)
            or (are_codes and np.any(numbers[~missing] % 1))
        )
        if not needs_text:
            return numbers, missing

    counts = Counter(texts)
    absent = {text for text in counts if is_missing_label(text, markers)}.difference(trained)
    if "NA" in absent and not (markers or trained) and _is_na_a_code(counts, absent):
        absent.remove("NA")
        table.notes.append(
            f"Took 'NA' in {name!r} for a code like the others. If it is a gap, pass --missing NA."
        )
    return texts.astype(str), np.array([text in absent for text in texts], bool)


def _is_na_a_code(counts: Counter[str], absent: set[str]) -> bool:
    """It is among codes of two letters, or of several lengths if it is about as common as one.

    Among single letters, such as M and F, it does not look like the others.
    """
    others = counts.keys() - absent
    lengths = set(map(len, others))
    if not all(map(_CODE.fullmatch, others)) or lengths <= {1}:
        return False
    return lengths == {2} or 2 * counts["NA"] >= min(counts[text] for text in others)


def subtotals(labels: np.ndarray, trained: Collection[str]) -> np.ndarray:
    """The rows that sum up a class, as a spreadsheet's "oak Total" or a typed "Subtotal" do."""
    if labels.dtype.kind != "U":
        return np.zeros(len(labels), bool)
    found, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    keys = [label_key(label) for label in found]
    sums = {f"{key} {word}" for key in keys for word in ("total", "subtotal", "average", "mean")}
    names_its_class = np.array([key in sums for key in keys]) & (counts == 1)
    is_rare = (counts <= len(keys)) & (_ROWS_PER_SUBTOTAL * counts < counts.max())
    is_sum = names_its_class | (np.isin(keys, ["total", "subtotal"]) & is_rare)
    return (is_sum & ~np.isin(found, list(trained)))[codes]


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


def respell(labels: list[str], classes: dict[str, str]) -> list[str]:
    """Each label as the class that it stands for. `classes` has them by their names and codes."""

    def key(label: str) -> str | float:
        return float(label) if re.fullmatch(r"[-+]?\d+(\.\d+)?", label) else label_key(label)

    loose = {key(label): name for label, name in classes.items()}
    return [classes.get(label) or loose.get(key(label), label) for label in labels]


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
    """The cells of a column, with each value carried down if it heads a block of rows.

    That is so if no value is written twice, and most are followed by an empty cell. Labels that are
    missing here and there fail the first test, since the others repeat.
    """
    cells = table.columns[index]
    is_written = np.array([bool(cell.strip()) for cell in table.texts(index)])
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


def join_labels(table: Table, labels: Table, options: ReadOptions) -> Table:
    """Add any groups, and last the labels, by the samples' names, whichever way `table` lies."""
    default_target = "last" if len(labels.names) <= 2 else None
    target = find_column(labels.names, options.target or default_target, "--target")
    if len(labels.names) == 1:
        return _join_in_order(table, labels)

    place, key, samples, labelled = _find_sample_names(table, labels, target)
    row_of_sample = {name: row for row, name in enumerate(labelled)}
    answers = labels.texts(target)
    clashes = {n for row, n in enumerate(labelled) if answers[row] != answers[row_of_sample[n]]}
    if clashes:
        raise ValueError(
            f"--labels gives different labels to the samples {quoted(sorted(clashes))}"
        )
    if place == _HEADER:
        columns = [j for j, name in enumerate(samples) if j and name in row_of_sample]
        table = transpose(table, columns, "--labels does not name")
        place, samples = 0, [samples[j] for j in columns]
    if absent := row_of_sample.keys() - set(samples):
        table.notes.append(f"Labels of samples that are not there: {listing(sorted(absent))}.")
    rows = np.array([row_of_sample.get(name, -1) for name in samples])
    groups = find_columns(labels.names, [options.groups or options.groups_by_stem])
    if name_key(labels.names[key]) == name_key(table.names[place]):
        groups -= {key}  # The table has that column already.
    return _with_columns(replace(table, identifier=place), labels, [*groups, target], rows)


def _join_in_order(table: Table, labels: Table) -> Table:
    n_labels, n_rows = len(labels.positions), len(table.positions)
    if n_labels != n_rows:
        raise ValueError(
            f"--labels has {n_labels} labels for {n_rows} rows, and no column of names to match "
            "them by"
        )
    table.notes.append("The labels name no samples, and are taken in the order of the rows.")
    return _with_columns(table, labels, [0], np.arange(n_rows))


def _find_sample_names(
    table: Table, labels: Table, target: int
) -> tuple[int, int, list[str], list[str]]:
    """The place in each table that shares most names with the other, and the names at both."""
    in_table = {_HEADER: [name_key(name) for name in table.names]}
    for j, column in enumerate(table.columns[:_SEARCHED_COLUMNS]):
        # Fractions can be names only in the first two columns, or measurements would match.
        if column.ndim == 1 and (j < 2 or column.dtype == object or not np.any(column % 1 > 0)):
            in_table[j] = [name_key(cell) for cell in table.texts(j)]
    in_labels = {
        j: [name_key(cell) for cell in labels.texts(j)]
        for j in range(min(len(labels.names), _SEARCHED_COLUMNS))
        if j != target
    }
    shared = {
        (place, key): len(set(in_table[place]) & set(in_labels[key]))
        for place in in_table
        for key in in_labels
    }
    place, key = max(shared, key=shared.__getitem__)
    if shared[place, key] < 2:
        raise ValueError(
            "no column of --labels has the names of the samples, as rows or as columns"
        )
    return place, key, in_table[place], in_labels[key]


def _with_columns(table: Table, labels: Table, columns: list[int], rows: np.ndarray) -> Table:
    """`rows` has, for each row of `table`, its row in `labels` or -1."""
    added = [np.where(rows < 0, "", labels.texts(j)[rows]).astype(object) for j in columns]
    names = [labels.names[j] for j in columns]
    places = enumerate(columns, len(table.names))
    declared = table.declared | {at: labels.declared[j] for at, j in places if j in labels.declared}
    cells = table.columns + added
    return replace(table, names=table.names + names, columns=cells, declared=declared)
