"""The wording that the command's notes and errors share."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import SupportsInt

_LONGEST_QUOTE = 60  # Characters of a user's text in a message, which should stay one line.


def listing(items: Iterable[object], most: int = 20) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def quoted(names: Iterable[object]) -> str:
    """List users' text, with control characters escaped and long values cut short."""
    return listing(repr(str(name)[:_LONGEST_QUOTE]) for name in names)


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 row" and "2 rows"."""
    return f"1 {noun}" if int(count) == 1 else f"{int(count)} {noun}s"


@contextmanager
def parsing(kind: str, causes: Mapping[str, str] = {}) -> Iterator[None]:
    """Report as a ValueError whatever another library's parser raises.

    `causes` says what it means, by a pattern in its message. Any other error is taken for damage.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        known = (cause for pattern, cause in causes.items() if re.search(pattern, str(error)))
        cause = next(known, "is it damaged or cut short?")
        raise ValueError(f"not readable as {kind}; {cause} ({error})") from error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def one_line(problem: object) -> str:
    return " ".join(str(problem).split()) or type(problem).__name__
