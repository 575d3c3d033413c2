"""The table of solvers. Dispatch, argument checks and the tests all read it."""

import importlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

from srda_kz._solvers.problem import Method


@dataclass(frozen=True)
class Entry:
    """A solver and its defaults.

    Attributes
    ----------
    path : str
        Its class, within this package. It is imported on use, since importing numba takes
        longer than a small fit.
    tol, strict_tol : float
        The default `tol` of the estimators, and that of `lstsq` and of the LISE rule.
    max_iter : int
        The default `max_iter`.
    splits_responses : bool
        Whether joblib spreads the right-hand sides over workers. If not, the solver spreads rows.
    batch_size : int
        The most right-hand sides that it does well to take at once.
    sparse_only : bool
        Whether dense data must be copied to a sparse matrix for it.
    """

    path: str
    tol: float = 5e-3
    strict_tol: float = 1e-6
    max_iter: int = 2_000_000
    splits_responses: bool = True
    batch_size: int = sys.maxsize
    sparse_only: bool = False

    def count_batches(self, n_responses: int, workers: int) -> int:
        """The fewest batches of responses that respect `batch_size` and keep all workers busy."""
        rounds = math.ceil(n_responses / workers / self.batch_size)
        return min(workers * rounds, n_responses)

    def neutral_workers(self, n_responses: int, most: int) -> int:
        """The most workers, up to `most`, with the batches, and so the result, of one worker."""
        n_batches = self.count_batches(n_responses, workers=1)
        return max(workers for workers in range(1, most + 1) if n_batches % workers == 0)

    def load(self) -> Callable[..., Method]:
        """The class, whose constructor takes a `Problem` and a `Request`."""
        module, name = self.path.rsplit(".", 1)
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


# A step of `block` or `sweep` is a pass over all equations, and a step of the others is one
# projection. Sixteen responses in single precision fill the cache line that `sweep` fetches.
SOLVERS = {
    "block": Entry(
        "block.method.Block", tol=1e-4, strict_tol=1e-8, max_iter=5000, splits_responses=False
    ),
    "sweep": Entry(
        "sweep.method.Sweep",
        tol=1e-4,
        strict_tol=1e-8,
        max_iter=5000,
        batch_size=16,
        sparse_only=True,
    ),
    "srak": Entry("paper.srak.Srak"),
    "agrak": Entry("paper.agrak.Agrak"),
    "grak": Entry("paper.grak.Grak"),
    "rgrak": Entry("paper.grak.Rgrak"),
    "rek": Entry("paper.rek.Rek"),
    "prek": Entry("paper.rek.Prek"),
}
