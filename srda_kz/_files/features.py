"""From a table's columns to features and labels, with an account of what is left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from srda_kz._files.cells import clean_label, is_missing_label, name_key
from srda_kz._files.classes import label_key, merge_spellings, read_classes, subtotals
from srda_kz._files.labelled import Column, LabelledData, ReadOptions, Schema, listing, quoted
from srda_kz._files.quantities import plain_numbers
from srda_kz._files.table import Table, find_column, find_dropped, is_named_as_identifier
from srda_kz._machine.threads import count_threads, map_threads
from srda_kz._matrices import chunks

_MOST_LEVELS = 100
_LEAST_CODES = 3  # Distinct cells of text, and a twentieth of the column, to be more than slips.
_MOST_GRADES = 12  # Values of a column such as 0, 1, 2, 3+.
_IDENTIFIES = "that identify the rows"
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?|\d{1,4}([./-])\d\d?\2\d{2,4}( \d.*)?")


def from_table(table: Table, options: ReadOptions) -> LabelledData:
    """Choose the features, and keep the rows that have all that is needed."""
    keys = [_find_target(table, options)]
    if options.groups:
        keys.append(find_column(table.names, options.groups, "--groups"))
    chosen, identifier = _choose(table, keys, options)
    categories = [read_classes(table, index, options.decimal) for index in keys]
    gaps = {index: missing for index, (_, missing) in zip(keys, categories, strict=True)}
    holes = {index: _lacks_number(values) for index, (_, values) in chosen.items()}
    keep = _complete_rows(table, gaps, holes, options)
    if (is_total := subtotals(categories[0][0]) & keep).any():
        keep, at = keep & ~is_total, listing(table.positions[is_total])
        table.notes.append(f"Left out {table.unit}s taken for subtotals: {at}.")
    mark = options.decimal or table.mark or next(iter(table.decimal_marks), None)
    columns = [column for column, _ in chosen.values()]
    return LabelledData.from_labels(
        _stack([values for _, values in chosen.values()], keep),
        merge_spellings(categories[0][0][keep], table.notes),
        names=table.class_names.get(table.names[keys[0]]),
        groups=categories[1][0][keep] if options.groups else None,
        notes=table.notes,
        may_have_gaps=True,
        image_shape=table.image_shape,
        schema=Schema(table.names, table.names[keys[0]], columns, identifier, mark),
    )


def to_features(table: Table, schema: Schema, decimal: str | None, unseen: set[str]) -> np.ndarray:
    """The features of new rows, with NaN for gaps. New categories are added to `unseen`."""
    table, parts = replace(table, mark=table.mark or _assumed_mark(table, schema)), []
    for column, index in zip(schema.columns, match_columns(table.names, schema), strict=True):
        if column.levels:
            cells = _levels(table, index)
            parts.append(_one_hot(cells, column.levels))
            unseen.update(f"{column.name}={cell}" for cell in cells[parts[-1].sum(axis=1) == 0])
            continue
        values, is_text = _quantities(table, index, decimal)
        _refuse_slips(table, index, is_text, "correct the cell, or empty it")
        if values[:1].size != column.width:
            raise ValueError(f"column {column.name!r} must hold {column.width} numbers a row")
        parts.append(values)
    return _stack(parts, np.ones(len(table.positions), bool))


def match_columns(names: list[str], schema: Schema) -> list[int]:
    """Where each of the model's columns is, by its exact name or else in any case and spacing."""
    if names == schema.header:
        return [column.position for column in schema.columns]
    if names == schema.header[:-1] and all(map(str.isdecimal, names)):  # Numbered, less the labels.
        names = [name for name in schema.header if name != schema.target]
    exact, loose = defaultdict(list), defaultdict(list)
    for index, name in enumerate(names):
        exact[name].append(index)
        loose[_loose_key(name)].append(index)
    found = [exact[column.name] or loose[_loose_key(column.name)] for column in schema.columns]
    for j, (column, places) in enumerate(zip(schema.columns, found, strict=True)):
        if 1 < len(places) == schema.header.count(column.name):  # Namesakes keep their order.
            found[j] = [places[schema.header[: column.position].count(column.name)]]
    pairs = list(zip(schema.columns, found, strict=True))
    if missing := [column.name for column, places in pairs if not places]:
        hint = ". Pass --no-header to take them in order" * all(map(str.isdecimal, names))
        raise ValueError(
            f"the model needs the columns {quoted(missing)}; these are {quoted(names)}{hint}"
        )
    if twice := {column.name for column, places in pairs if len(places) > 1}:
        raise ValueError(f"several columns are named {quoted(sorted(twice))}; rename all but one")
    return [places[0] for places in found]


def _loose_key(name: str) -> str:
    """R writes 'length (cm)' as 'length..cm.', and NumPy puts '#' before a header."""
    return name_key(re.sub(r"[.()]|^# ", " ", name))


def _assumed_mark(table: Table, schema: Schema) -> str | None:
    """The training file's mark, if this file shows none and its separator goes with that mark."""
    is_alike = table.semicolons == (schema.decimal == ",")
    return schema.decimal if is_alike and not table.decimal_marks else None


def _quantities(table: Table, index: int, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Like `Table.numbers`, but a unit may stand beside the numbers. 12% is 0.12, as in a sheet."""
    values, is_text = table.numbers(index, decimal)
    cells = table.columns[index]
    if not is_text.any() or (found := plain_numbers(cells, is_text)) is None:
        return values, is_text
    (plain, unit), columns = found, table.columns.copy()
    columns[index] = np.array([plain.get(cell, cell) for cell in cells], object)
    numbers, is_left = replace(table, columns=columns).numbers(index, decimal)
    if is_left.sum() > 0.05 * len(cells) or (is_left.any() and not np.isfinite(numbers).any()):
        return values, is_text
    if unit:
        how = "as fractions of 1" if unit == "%" else f"without its unit {unit!r}"
        table.notes.append(f"Read {table.names[index]!r} {how}.")
    return np.where(is_text & (unit == "%"), numbers / 100, numbers), is_left


def _find_target(table: Table, options: ReadOptions) -> int:
    if options.target is None and len(table.class_names) == 1:
        return table.names.index(next(iter(table.class_names)))
    target = find_column(table.names, options.target, "--target")
    while options.target == "last" and target and _is_margin(table, target):
        target -= 1
    name = table.names[target]
    if (
        name
        and not name.isdecimal()
        and table.columns[target].dtype == object
        and name in table.columns[target]
    ):
        raise ValueError(
            f"--target {options.target!r} is a value, not a column's name; for a table without a "
            "header, pass --no-header and the column's number, from 1"
        )
    return target


def _is_margin(table: Table, index: int) -> bool:
    """Whether a column only holds jottings beside the table."""
    return not table.names[index] and np.mean(table.texts(index) == "") > 0.5


def _choose(
    table: Table, keys: list[int], options: ReadOptions
) -> tuple[dict[int, tuple[Column, np.ndarray]], str | None]:
    """The columns that are features, with their values, and the name of one that names the rows."""
    dropped, chosen = find_dropped(table.names, options.drop), {}
    left_out: dict[str, list[int]] = defaultdict(list)
    for index in (index for index in range(len(table.names)) if index not in keys):
        if index in dropped:
            left_out["named by --drop"].append(index)
            continue
        values, is_text = table.numbers(index, options.decimal)
        if options.encode or 2 * is_text.sum() <= len(is_text):
            values, is_text = _quantities(table, index, options.decimal)
        if reason := _why_not_numbers(table, index, values, is_text, options.encode):
            left_out[reason].append(index)
        else:
            _refuse_slips(
                table, index, is_text, "correct the cell, or leave the column out with --drop"
            )
            chosen[index] = Column(table.names[index], index, values[:1].size), values

    if not options.encode and not chosen:
        return _choose(table, keys, replace(options, encode=True))
    if options.encode:
        encoded = {i: found for i in left_out["of text"] if (found := _encode(table, i))}
        left_out["of text"] = [index for index in left_out["of text"] if index not in encoded]
        if encoded:
            table.notes.append(f"Encoded the categories of {_names(table, encoded)}.")
        chosen = dict(sorted((chosen | encoded).items()))
    accounts = [f"columns {why}: {_names(table, some)}" for why, some in left_out.items() if some]
    if not chosen:
        raise ValueError("; ".join(["no column of numbers is left as a feature", *accounts]))
    table.notes += [f"Left out {account}." for account in accounts]
    if not options.encode and (dressed := [i for i in left_out["of text"] if _has_unit(table, i)]):
        table.notes.append(f"Pass --encode to read the numbers in {_names(table, dressed)}.")
    candidates = [*left_out[_IDENTIFIES], *left_out["of text"], *left_out["named by --drop"]]
    candidates.sort(key=lambda index: not is_named_as_identifier(table.names[index]))
    naming = (i for i in candidates if len(set(table.texts(i))) > 0.9 * len(table.positions))
    return chosen, next((table.names[index] for index in naming), None)


def _has_unit(table: Table, index: int) -> bool:
    cells = table.columns[index][:200]
    found = plain_numbers(cells, np.ones(len(cells), bool))
    return found is not None and bool(found[1])


def _why_not_numbers(
    table: Table, index: int, values: np.ndarray, is_text: np.ndarray, ids_may_repeat: bool
) -> str | None:
    if index == table.identifier:
        return _IDENTIFIES
    has_number, n_texts = ~_lacks_number(values), np.count_nonzero(is_text)
    if n_texts > np.count_nonzero(has_number):
        return "of text"
    if 2 * np.count_nonzero(has_number) < len(values):
        return "that are mostly empty"
    if values.ndim > 1:
        return None
    numbers = values[has_number]
    counts_rows = len(numbers) >= 20 and (np.diff(numbers[:20].astype(float)) == 1).all()
    if not (n_texts or counts_rows or is_named_as_identifier(table.names[index])) or np.any(
        numbers % 1
    ):
        return None
    if n_texts:  # Whole numbers among many codes such as B/17 are codes themselves.
        codes = {
            cell
            for cell in table.columns[index][is_text]
            if not cell.lstrip().startswith(("<", ">"))
        }
        is_graded = 0 < _LEAST_CODES * len(codes) <= n_texts and len(set(numbers)) < _MOST_GRADES
        are_codes = len(codes) >= _LEAST_CODES or is_graded
        return "of text" if are_codes and 20 * n_texts >= len(values) else None
    # Files are often sorted by class, and then a row's number gives its label away.
    share = 0.9 if ids_may_repeat and is_named_as_identifier(table.names[index]) else 1
    return _IDENTIFIES if len(np.unique(numbers)) >= share * len(numbers) else None


def _refuse_slips(table: Table, index: int, is_text: np.ndarray, remedy: str) -> None:
    if is_text.any():
        where = table.point_at(index, int(is_text.argmax()))
        raise ValueError(f"{where}, which otherwise holds numbers; {remedy}")


def _encode(table: Table, index: int) -> tuple[Column, np.ndarray] | None:
    """One feature for each value, unless the values are too many to be categories."""
    cells, name = _levels(table, index), table.names[index]
    counts = Counter(cells)
    if (
        len(counts) > min(_MOST_LEVELS, max(len(cells) / 3, 2))
        or sum(count > 1 for count in counts.values()) < 2  # A remark here and there.
        or all(_DATE.fullmatch(cell) for cell in counts if cell)  # New rows have new dates.
    ):
        return None
    levels = np.unique(merge_spellings(cells, table.notes, f"values of {name!r}")).tolist()
    return Column(name, index, len(levels), levels), _one_hot(cells, levels)


def _levels(table: Table, index: int) -> np.ndarray:
    """Tidy cells. A gap is a value of its own, the empty one."""
    texts = table.texts(index)
    tidy = {
        cell: "" if is_missing_label(cell.strip(" .")) else clean_label(cell)[:200]
        for cell in set(texts)
    }
    return np.array([tidy[cell] for cell in texts], str)


def _one_hot(cells: np.ndarray, levels: list[str]) -> np.ndarray:
    found, codes = np.unique(cells, return_inverse=True)
    loose = {label_key(level): place for place, level in enumerate(levels)}
    loose = {f"{key}.0": place for key, place in loose.items() if key.isdecimal()} | loose
    places = [
        levels.index(c) if c in levels else loose.get(label_key(c), -1) for c in found.tolist()
    ]
    return np.equal.outer(np.array(places, int)[codes], np.arange(len(levels))).astype(np.float64)


def _complete_rows(
    table: Table, gaps: dict[int, np.ndarray], holes: dict[int, np.ndarray], options: ReadOptions
) -> np.ndarray:
    """Rows that lack a label or a group go. Those that lack a number go unless it is imputed."""
    holed = {index: missing for index, missing in holes.items() if missing.any()}
    # Where too few rows would be left to learn from, imputing is the only way to an answer.
    if holed and (options.impute or np.sum(~np.logical_or.reduce(list(holed.values()))) < 3):
        count = sum(missing.sum() for missing in holed.values())
        table.notes.append(f"Imputed {count} gaps in {_names(table, holed)} with training medians.")
        holed = {}
    gaps = {index: missing for index, missing in (gaps | holed).items() if missing.any()}
    incomplete = np.logical_or.reduce([np.zeros(len(table.positions), bool), *gaps.values()])
    if incomplete.all():
        raise ValueError(f"every row has a missing value in {_names(table, gaps)}")
    if incomplete.any():
        table.notes.append(
            f"Left out {incomplete.sum()} of {len(incomplete)} rows for a missing or infinite "
            f"value in {_names(table, gaps)}: {table.unit}s {listing(table.positions[incomplete])}."
            + " Pass --impute to keep them."
            * bool(holed)
        )
    return ~incomplete


def _stack(columns: list[np.ndarray], keep: np.ndarray) -> np.ndarray:
    """The kept rows, in row order. Images and vectors keep their type; all else makes doubles."""
    dtype = np.result_type(*{np.float64 if c.ndim == 1 else c.dtype for c in columns})
    rows, width = np.flatnonzero(keep), sum(column[:1].size for column in columns)
    X = np.empty((len(rows), width), dtype)

    def fill(band: slice) -> None:
        some = band if len(rows) == len(keep) else rows[band]
        part = np.vstack([column[some].T for column in columns]).T
        X[band] = np.where(np.isinf(part), np.nan, part) if part.dtype.kind == "f" else part

    map_threads(fill, chunks(len(rows), 2**21 // width), count_threads(None))
    return X


def _lacks_number(values: np.ndarray) -> np.ndarray:
    finite = np.isfinite(values)
    return ~(finite if values.ndim == 1 else finite.reshape(len(values), -1).all(axis=1))


def _names(table: Table, indices: Iterable[int]) -> str:
    return quoted(table.names[index] for index in indices)
