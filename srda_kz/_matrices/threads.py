"""The budget of threads, shared between BLAS and passes over the rows.

Work is done by BLAS or by our own threads, never by one inside the other. After each call BLAS
keeps its threads spinning, on the cores that ours need, so it gets them only for large matrices.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

from srda_kz._matrices.limits import LIMITS

T = TypeVar("T")
Task = TypeVar("Task")


class _Limits:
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


_lock = threading.Lock()
_this_thread = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _no_libraries() -> ThreadpoolController:
    return _blas().select(user_api=[])


def _counts_by_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


@cache
def _process_limits() -> _Limits:
    return _Limits([each for each in _blas().lib_controllers if not _counts_by_thread(each)])


def _limits() -> tuple[_Limits, _Limits]:
    """Those of the libraries with one count for the process, and with one for each thread."""
    if not hasattr(_this_thread, "limits"):
        _this_thread.limits = _Limits(list(filter(_counts_by_thread, _blas().lib_controllers)))
    return _process_limits(), _this_thread.limits


def _after_fork() -> None:
    """The threads that asked for limits do not exist in the child."""
    if _process_limits.cache_info().currsize:
        _process_limits().change([])
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )

_cores = cache(joblib.cpu_count)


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
    if getattr(
        joblib.parallel.get_active_backend(prefer="threads")[0], "supports_sharedmem", False
    ):
        with ThreadPoolExecutor(workers) as pool:
            yield lambda function, tasks: list(pool.map(function, tasks))
    else:
        yield lambda function, tasks: joblib.Parallel(workers)(map(joblib.delayed(function), tasks))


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


def blas_for(shape: tuple[int, ...], threads: int) -> AbstractContextManager[None]:
    """Give BLAS the threads only if a matrix of this shape has a large Gram matrix."""
    return limit_blas(threads if min(shape) > LIMITS.small_gram else 1)


def blas_for_syrk(order: int) -> AbstractContextManager[None]:
    """Keep calls that may reach `syrk` at this order from crashing."""
    return limit_blas(1) if order > LIMITS.largest_syrk else nullcontext()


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
