"""How much memory there is, and the refusal of work that needs more."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _installed() -> int:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def memory_limit() -> int:
    """The bytes that this process may use.

    This is what is installed, not what is free just now, so that the choice of a method,
    and with it the result, does not depend on what else the machine is doing.
    """
    if hasattr(psutil, "RLIMIT_AS"):
        import resource  # Unix only.

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            return min(_installed(), address_space)
    return _installed()


def fits_easily(n_bytes: float) -> bool:
    """Whether an optional work space of this size leaves room for the data and for others."""
    return n_bytes <= memory_limit() / 3


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    """Raise MemoryError before an allocation that cannot succeed."""
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{purpose} needs {n_bytes / 1e9:,.1f} GB of memory, and this process may use "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}"
        )
