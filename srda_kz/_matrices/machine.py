"""What the machine has room and time for: the limits on sizes, the memory, and the threads.

Work is done by BLAS or by our own threads, never by one inside the other. After each call BLAS
keeps its threads spinning, on the cores that ours need, so it gets them only for large matrices.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

import joblib
import psutil
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

T = TypeVar("T")
Task = TypeVar("Task")

# Where control groups are mounted, each with the name of its file for the limit on memory.
_CGROUP_FILES = ("", "memory.max"), ("unified", "memory.max"), ("memory", "memory.limit_in_bytes")

_cores = cache(joblib.cpu_count)
_lock = threading.Lock()  # It guards the requests to limit BLAS.
_this_thread = threading.local()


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
    streamed_entries: int = 2**23  # Beyond this size, a pass over a matrix waits for memory.
    cached_entries: int = 2**18  # A chunk of so many doubles takes 2 MB, and stays in the cache.
    copied_entries: int = 2**22  # That are copied out of X at once: 32 MB of doubles.
    # Compiling the dense passes takes seconds. NumPy does their work until a fit has ended after
    # reading so many entries, which foretells more large fits, or it has lost as much as that.
    reads_to_expect_more: int = 2**26
    reads_to_repay_compiling: int = 2**33
    small_gram: int = 1500  # Up to this order, BLAS gains little from threads of its own.
    # OpenBLAS's threaded `syrk` overruns a buffer, and crashes, from an order of about 15000. NumPy
    # calls it for ``A.T @ A``, and LAPACK for a Cholesky factor. No threaded call may exceed this.
    largest_syrk: int = 8192
    summarised_columns: int = 4096  # Up to so many, a cluster's first pass forms their scatter.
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


@dataclass
class _Reads:
    """The entries that NumPy has read in this process in the place of compiled code."""

    so_far: int = 0
    by_finished_fits: int = 0


_reads = _Reads()


def compiles_for(n_entries: int) -> bool:
    """Whether a pass over so many entries is to be compiled. Only its rounding depends on that."""
    if _reads.by_finished_fits >= LIMITS.reads_to_expect_more:
        return True
    _reads.so_far += n_entries
    return _reads.so_far >= LIMITS.reads_to_repay_compiling


@contextmanager
def whole_fit() -> Iterator[None]:
    """Keep BLAS to one thread unless a step asks for more, and note the end for `compiles_for`."""
    with limit_blas(1):
        yield
    _reads.by_finished_fits = _reads.so_far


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


def count_threads(n_jobs: int | None) -> int:
    """The threads that `n_jobs` allows. None allows as many as BLAS would use."""
    if n_jobs is None:
        with _lock:
            return min([_cores(), *(count for each in _limits() for count in each.ceilings())])
    return min(n_jobs, _cores()) if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1)


def count_workers(n_jobs: int | None) -> int:
    """The workers of ``joblib.Parallel(n_jobs, prefer="threads")``."""
    backend, configured = joblib.parallel.get_active_backend(prefer="threads")
    return backend.effective_n_jobs(n_jobs or configured or 1)


@contextmanager
def worker_pool(workers: int) -> Iterator[Callable[[Callable[[Task], T], Sequence[Task]], list[T]]]:
    """A `map` over the user's joblib back end. Threads are our own, as joblib polls them slowly."""
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    if getattr(backend, "supports_sharedmem", False):
        with ThreadPoolExecutor(workers) as pool:
            yield lambda function, tasks: list(pool.map(function, tasks))
    else:
        yield lambda function, tasks: joblib.Parallel(workers)(map(joblib.delayed(function), tasks))


def share_out(work: Callable[[Iterator[Task]], T], tasks: Sequence[Task], threads: int) -> list[T]:
    """Give each thread a run of `tasks`, and return what `work` makes of each run.

    These passes take milliseconds, less than the interval at which joblib polls its workers.
    """
    threads = min(threads, len(tasks))
    if threads <= 1:
        return [work(iter(tasks))]
    abandoned = threading.Event()

    def run(thread: int) -> T:
        first, last = (len(tasks) * t // threads for t in (thread, thread + 1))
        with limit_blas(1):
            return work(task for task in tasks[first:last] if not abandoned.is_set())

    with limit_blas(1), ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = pool.map(run, range(1, threads))
            return [run(0), *others]
        finally:
            abandoned.set()  # On Ctrl-C the other threads stop after their current task.


def map_threads(function: Callable[[Task], T], tasks: Sequence[Task], threads: int) -> list[T]:
    """`function` of each task, in order. Whichever thread is free takes the next."""
    waiting, threads = iter(range(len(tasks))), min(threads, len(tasks))

    def work(turns: Iterator[int]) -> dict[int, T]:
        return {i: function(tasks[i]) for _, i in zip(turns, waiting, strict=False)}

    runs = share_out(work, range(len(tasks) * threads), threads)
    results = {i: result for run in runs for i, result in run.items()}
    return [results[i] for i in range(len(tasks))]


def blas_for(shape: tuple[int, ...], threads: int) -> AbstractContextManager[None]:
    """Give BLAS the threads only if a matrix of this shape has a large Gram matrix."""
    return limit_blas(threads if min(shape) > LIMITS.small_gram else 1)


def blas_for_syrk(order: int) -> AbstractContextManager[None]:
    """Keep calls that may reach `syrk` at this order from crashing."""
    return limit_blas(1) if order > LIMITS.largest_syrk else nullcontext()


@contextmanager
def limit_blas(threads: int) -> Iterator[None]:
    """Keep BLAS to `threads`. The latest request holds; the last to leave restores the count."""
    with _lock:
        scopes = _limits()
        for scope in scopes:
            scope.change([*scope.requests, threads])
    try:
        yield
    finally:
        with _lock:
            for scope in scopes:
                latest_first = scope.requests[::-1]
                if threads in latest_first:  # Unless a fork has dropped it.
                    latest_first.remove(threads)
                scope.change(latest_first[::-1])


class _BlasLimits:
    """Requests to limit some BLAS libraries. The latest holds, but never above the caller's own."""

    def __init__(self, libraries: list[LibController]) -> None:
        self.libraries = libraries
        self.requests: list[int] = []
        self._ceilings: list[int] = []
        self._applied: list[int] = []

    def ceilings(self) -> list[int]:
        """The counts that the libraries would have but for us."""
        counts = [library.num_threads for library in self.libraries]
        if not self.requests:
            return counts
        # A count that is not the one we set is the caller's new wish.
        known = zip(counts, self._applied, self._ceilings, strict=True)
        return [ceiling if count == applied else count for count, applied, ceiling in known]

    def change(self, requests: list[int]) -> None:
        self._ceilings, self.requests = self.ceilings(), requests
        if not self.libraries:
            return
        # Whichever thread sets a count gains sole control of it, until it leaves its outermost
        # `limit` block. This empty block thus gives control back, unless the caller holds it.
        with _no_libraries().limit():
            for library, ceiling in zip(self.libraries, self._ceilings, strict=True):
                library.set_num_threads(min([ceiling, *requests[-1:]]))
        self._applied = [library.num_threads for library in self.libraries]


def _limits() -> tuple[_BlasLimits, _BlasLimits]:
    """Those of the libraries with one count for the process, and with one for each thread."""
    if not hasattr(_this_thread, "limits"):
        _this_thread.limits = _BlasLimits(list(filter(_counts_by_thread, _blas().lib_controllers)))
    return _process_limits(), _this_thread.limits


@cache
def _process_limits() -> _BlasLimits:
    return _BlasLimits([each for each in _blas().lib_controllers if not _counts_by_thread(each)])


def _counts_by_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _no_libraries() -> ThreadpoolController:
    return _blas().select(user_api=[])


def _after_fork() -> None:
    """The threads that asked for limits do not exist in the child."""
    if _process_limits.cache_info().currsize:
        _process_limits().change([])
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )
