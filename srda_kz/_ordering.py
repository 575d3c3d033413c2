"""The order in which people expect names: 2 before 10, and T2 before T10."""

import re
from collections.abc import Iterable

_DECIMAL = re.compile(r"[-+]?\d+(\.\d+)?")


def natural_order(names: Iterable[object]) -> list[int]:
    """The indices that sort `names`: plain numbers first, by value, and then text."""
    texts = [str(name) for name in names]
    return sorted(range(len(texts)), key=lambda index: (_key(texts[index]), texts[index]))


def _key(text: str) -> tuple[bool, list[str | float]]:
    if _DECIMAL.fullmatch(text):
        return False, [float(text)]
    # Splitting on a group alternates text and digits, so keys compare like with like.
    parts = re.split(r"(\d+)", text)
    return True, [float(part) if place % 2 else part for place, part in enumerate(parts)]
