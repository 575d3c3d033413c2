"""Finding a column, or a sheet, by what the user calls it."""

from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches

from srda_kz._files.messages import quoted
from srda_kz._files.tables.cells import name_key


def find_column(names: list[str], name: str | None, flag: str, kind: str = "column") -> int:
    """The one of that name, in any case and spacing; else the one of that number, or the last."""
    if name is None:
        raise ValueError(f"name the column of labels with {flag}; the columns are {quoted(names)}")
    matches = [index for index, other in enumerate(names) if other == name] or [
        index for index, other in enumerate(names) if name_key(other) == name_key(name)
    ]
    if len(matches) > 1:
        raise ValueError(f"{flag} {name!r} fits {len(matches)} {kind}s; rename all but one")
    if matches:
        return matches[0]
    if name.lower() in ("first", "last"):
        return 0 if name.lower() == "first" else len(names) - 1
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    by_key = {name_key(other): other for other in names}
    close = [by_key[key] for key in get_close_matches(name_key(name), by_key, 1)]
    hint = f" (did you mean {quoted(close)}?)" if close else ""
    raise ValueError(f"{flag} {name!r} is not a {kind}{hint}; the {kind}s are {quoted(names)}")


def find_columns(names: list[str], wanted: Sequence[str]) -> set[int]:
    """Those of `wanted` that are there."""
    found = set()
    for name in wanted:
        with suppress(ValueError):
            found.add(find_column(names, name, ""))
    return found


def find_listed(names: list[str], entries: Sequence[str], flag: str) -> list[int]:
    """The columns of a flag such as ``--drop A,B``, in its order. All must be there.

    An entry is one column's name or, if none has such a name, several between commas.
    """
    found, faults = [], []
    for entry in entries:
        for name in [entry] if find_columns(names, [entry]) else entry.split(","):
            try:
                found.append(find_column(names, name.strip(), flag))
            except ValueError as error:
                faults.append((name.strip(), error))
    if faults:
        others = [name for name, _ in faults[1:]]
        raise ValueError(f"{faults[0][1]}" + (f". Check {quoted(others)} too" if others else ""))
    return list(dict.fromkeys(found))


def name_for_flag(names: list[str], index: int) -> str:
    """What `find_column` needs to find this column: its name, or if that will not do its number."""
    name = names[index]
    return name if name and names.count(name) == 1 else str(index + 1)
