"""How to solve, with every default filled in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from srda_kz._typing import Array

Callback = Callable[[int, Array, Array], Any]


@dataclass(frozen=True)
class Options:
    solver: str
    sample_ratio: float | None
    scale: float | None  # None leaves it to be derived from the matrix.
    stop: str
    tol: float
    window: int
    max_iter: int
    n_jobs: int | None
    seed: int
    verbose: bool
    callback: Callback | None
