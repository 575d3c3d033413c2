"""The budget of threads, shared between BLAS and passes over the rows.

Work is done by BLAS or by our own threads, never by one inside the other. After each call BLAS
keeps its threads spinning, on the cores that ours need, so it gets them only for large matrices.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

SMALL_GRAM = 1500  # Up to this order, BLAS gains little from threads of its own.

# BLAS has one thread count for the whole process, so concurrent fits must agree on it.
_lock = threading.Lock()
_requests: list[int] = []
_original: list[int] = []


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _cores() -> int:
    return joblib.cpu_count()


def _blas_counts() -> list[int]:
    return _original if _requests else [library.num_threads for library in _libraries()]


def count_threads(n_jobs: int | None) -> int:
    """The threads that `n_jobs` allows. None allows as many as BLAS would use."""
    if n_jobs is None:
        with _lock:
            return min([_cores(), *_blas_counts()])
    return min(n_jobs, _cores()) if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1)


@contextmanager
def limit_blas(threads: int) -> Iterator[None]:
    """Keep BLAS to `threads`. The latest request holds; the last to leave restores the count."""

    def apply() -> None:
        for library, original in zip(_libraries(), _original, strict=True):
            library.set_num_threads(min([original, *_requests[-1:]]))
            # Recent threadpoolctl would ignore every other thread from here on.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()

    with _lock:
        _original[:] = _blas_counts()
        _requests.append(threads)
        apply()
    try:
        yield
    finally:
        with _lock:
            del _requests[-1 - _requests[::-1].index(threads)]
            apply()


def blas_for(shape: tuple[int, ...], threads: int) -> AbstractContextManager[None]:
    """Give BLAS the threads only if a matrix of this shape has a large Gram matrix."""
    return limit_blas(threads if min(shape) > SMALL_GRAM else 1)


def share_out(
    work: Callable[[Iterator[slice]], T], chunks: Sequence[slice], threads: int
) -> list[T]:
    """Give each thread a run of `chunks`, and return what `work` makes of each run.

    These passes take milliseconds, less than the interval at which joblib polls its workers.
    """
    threads = min(threads, len(chunks))
    if threads <= 1:
        return [work(iter(chunks))]
    abandoned = threading.Event()

    def run(thread: int) -> T:
        first, last = (len(chunks) * t // threads for t in (thread, thread + 1))
        return work(chunk for chunk in chunks[first:last] if not abandoned.is_set())

    with limit_blas(1), ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = pool.map(run, range(1, threads))
            return [run(0), *others]
        finally:
            abandoned.set()  # On Ctrl-C the other threads stop after their current chunk.
