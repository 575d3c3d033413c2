"""How much memory there is, and the refusal of work that needs more."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_CGROUP_FILES = ("", "memory.max"), ("unified", "memory.max"), ("memory", "memory.limit_in_bytes")


@cache
def _installed() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_limits(Path("/"))])


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of all above it, in versions 1 and 2."""
    groups = {"memory.max": "", "memory.limit_in_bytes": ""}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                groups["memory.max"] = path
            elif "memory" in controllers.split(","):
                groups["memory.limit_in_bytes"] = path
    for mount, name in _CGROUP_FILES:
        # In a container the mount may begin part of the way down, so missing levels are normal.
        own = PurePosixPath(groups[name].lstrip("/"))
        for level in (own, *own.parents):
            with suppress(OSError, ValueError):  # No limit is written "max".
                yield int((root / "sys/fs/cgroup" / mount / level / name).read_text())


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
