"""What there is room and time for: the sizes at which methods change, and the memory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_CGROUP_FILES = ("", "memory.max"), ("unified", "memory.max"), ("memory", "memory.limit_in_bytes")


@dataclass(slots=True)
class Limits:
    """The sizes at which the package changes its method.

    Code reads `LIMITS` at the moment that it decides. Tests lower its fields, so that a small input
    takes the path of a large one and can be compared with the exact answer. Costs are in operations
    of a float64 matrix product, of which two cores do about 5e10 a second.
    """

    # The bytes that this process may use. None stands for all that the machine allows it.
    memory: int | None = None

    # Up to this size, starting a thread and loading compiled code cost more than they save.
    small_entries: int = 2**20
    cached_entries: int = 2**18  # A chunk of so many doubles takes 2 MB, and stays in the cache.
    copied_entries: int = 2**22  # That are copied out of X at once: 32 MB of doubles.
    small_gram: int = 1500  # Up to this order, BLAS gains little from threads of its own.
    # OpenBLAS's threaded `syrk` overruns a buffer, and crashes, from an order of about 15000. NumPy
    # calls it for ``A.T @ A``, and LAPACK for a Cholesky factor. No threaded call may exceed this.
    largest_syrk: int = 8192
    panel_columns: int = 1024  # Of a large Gram matrix or factor. BLAS has its full speed by then.

    # Below this cost, an exact solve is worth more than the time that an iteration would save.
    negligible_cost: float = 5e9
    # The entries that one compiled call of the paper's methods may read, so that Ctrl-C is heard.
    reads_per_call: int = 10**9

    # Beyond this cost of leaving out every group exactly, folds are quicker and as reliable.
    leave_out_cost: float = 5e10
    calibration_rows: int = 4000  # Of tall data. So many rows fix a variance to about 2%.
    # A larger group is left out by a refit, since the formula's cost grows as the cube of its size.
    group_rows: int = 2000

    block_rows: int = 2048  # Of a kernel matrix. A tile of float32 then has 16 MB.
    tuning_rows: int = 1200  # Their kernel matrix is decomposed in about a quarter of a second.
    first_rows: int = 1000  # These start a model with a margin, in a few hundredths of a second.
    # Up to this many rows within the margin, their factor takes about ten seconds, and it is exact.
    factored_rows: int = 12_000
    # Dropping rows from that factor means factoring anew, so it waits until there are this many.
    rows_to_drop: int = 4096

    # A pass of coordinate descent costs n_used² · n_responses, and a penalty may take a thousand of
    # them. The lasso's path ends where a pass costs this much, but not before it uses so many.
    lasso_pass_cost: float = 2e6
    lasso_features: int = 100

    text_block: int = 2**23  # Characters parsed at once. It bounds the memory that `predict` needs.
    small_text: int = 2**19  # Characters. Below this, loading Polars takes longer than it saves.


LIMITS = Limits()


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
    if LIMITS.memory is not None:
        return LIMITS.memory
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
