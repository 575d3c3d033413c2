"""The link between workers and the caller: a progress bar one way, cancellation the other."""

import math
from types import TracebackType
from typing import Self

import numpy as np

from srda_kz._common import Array


class Progress:
    """A context for one solve. Leaving it, by Ctrl-C too, tells the workers to stop.

    The bar shows how many of the digits between the first value of the stopping measure and `tol`
    have been gained, summed over `size` responses.
    """

    def __init__(
        self, solver: str = "", tol: float = 0, size: int = 0, shown: bool = False
    ) -> None:
        self.cancelled, self._solver = False, solver
        self._tol = max(tol, np.finfo(float).eps)
        # Both are by worker, which is known by its first column.
        self._first: dict[int, float] = {}
        self._done: dict[int, float] = {}
        self._bar = None
        if shown:
            from tqdm.auto import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=solver, total=size, bar_format=layout, miniters=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.cancelled = True
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[type["Progress"], tuple[()]]:
        return Progress, ()  # A worker in another process has no bar to draw on.

    def note(self, text: str) -> None:
        """Say where a long step has got to."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._solver}, {text}", refresh=False)
            self._bar.update(0)

    def report(self, columns: Array, step: int, measure: float) -> None:
        """Record that the worker with these columns has brought its measure this far."""
        if self._bar is None or not math.isfinite(measure):
            return
        with self._bar.get_lock():
            first = self._first.setdefault(columns[0], max(measure, 10 * self._tol))
            share = math.log(max(measure, self._tol) / first) / math.log(self._tol / first)
            self._done[columns[0]] = max(share, 0) * len(columns)
            self._bar.set_postfix_str(f"step {step}, {measure:.1e} of {self._tol:.0e}", False)
            self._bar.n = min(sum(self._done.values()), self._bar.total)
            self._bar.update(0)
