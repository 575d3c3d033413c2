"""The table of solvers. Dispatch, argument checks and the tests all read it."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass

# `block` needs no numba. Were it imported on use, a fork beside a first fit could hang the child.
import srda_kz._solvers.block.method  # noqa: F401
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Method, Problem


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
    splits_responses : bool
        Whether joblib spreads the right-hand sides over workers. If not, the solver spreads rows.
    group_size : int, optional
        The most right-hand sides that it does well to take at once.
    sparse_only : bool
        Whether dense data must be copied to a sparse matrix for it.
    """

    path: str
    tol: float = 5e-3
    strict_tol: float = 1e-6
    max_iter: int = 2_000_000
    splits_responses: bool = True
    group_size: int | None = None
    sparse_only: bool = False

    def count_groups(self, n_responses: int, workers: int) -> int:
        """The fewest groups of responses that respect `group_size` and keep all workers busy."""
        rounds = math.ceil(n_responses / workers / (self.group_size or n_responses))
        return min(workers * rounds, n_responses)

    def neutral_workers(self, n_responses: int, most: int) -> int:
        """The most workers, up to `most`, that get the groups, and so the result, of one worker."""
        n_groups = self.count_groups(n_responses, workers=1)
        return max(workers for workers in range(1, most + 1) if n_groups % workers == 0)

    def load(self) -> Callable[[Problem, Options], Method]:
        module, name = self.path.rsplit(".", 1)
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


SOLVERS = {
    "block": Entry("block.method.Block", 1e-4, 1e-8, max_iter=5000, splits_responses=False),
    "sweep": Entry("sweep.Sweep", 1e-4, 1e-8, max_iter=5000, group_size=16, sparse_only=True),
    "srak": Entry("paper.srak.Srak"),
    "agrak": Entry("paper.agrak.Agrak"),
    "grak": Entry("paper.grak.Grak"),
    "rgrak": Entry("paper.grak.Rgrak"),
    "rek": Entry("paper.rek.Rek"),
    "prek": Entry("paper.rek.Prek"),
}
