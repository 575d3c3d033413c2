"""How to solve: the arguments that `lstsq` and the estimators share, checked in one place."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Self

import numpy as np
import scipy.sparse as sp

from srda_kz._common import (
    Array,
    Data,
    check_choice,
    check_count,
    check_n_jobs,
    check_nonnegative,
    check_random_state,
)
from srda_kz._matrices.limits import require_memory
from srda_kz._solvers.registry import SOLVERS

Callback = Callable[[int, Array, Array], object]  # From the step, x and z to whether to stop.
RandomState = int | np.random.RandomState | np.random.Generator | None

# SciPy converts through coordinates: two indices and a value, and then an index and a value.
_BYTES_PER_CONVERTED_ENTRY = 32
_SOLVERS_OF_SCIKIT_LEARN = ("svd", "lsqr", "eigen")  # Those of its LDA, which users bring along.


@dataclass(frozen=True)
class Request:
    """The user's arguments, which `lstsq` documents, and three more that steer the default `tol`.

    The defaults of `tol` and `max_iter` depend on the solver. Solvers therefore read `tolerance`
    and `step_limit`, which are defined once `dispatch` has replaced "auto" by a solver's name.

    Attributes
    ----------
    strict : bool
        Whether the default is the solver's `strict_tol`. If so, the next two are ignored.
    loosest_tol : float
        A cap on the default.
    sweep_tol_factor : float
        A factor on the default of `sweep`, for fits that need fewer digits than a model does.
    """

    solver: str = "auto"
    sample_ratio: float | None = None
    scale: float | str = "auto"
    stop: str = "residual"
    tol: float | None = None
    window: int = 400
    max_iter: int | None = None
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: bool = False
    callback: Callback | None = None
    strict: bool = False
    loosest_tol: float = math.inf
    sweep_tol_factor: float = 1

    @classmethod
    def of(cls, estimator: object) -> Self:
        """The request in an estimator's parameters of the same names."""
        names = (field.name for field in fields(cls) if field.name in vars(estimator))
        return cls(**{name: getattr(estimator, name) for name in names})

    def __post_init__(self) -> None:
        if isinstance(self.solver, str) and self.solver in _SOLVERS_OF_SCIKIT_LEARN:
            raise ValueError(
                f"solver must be one of {', '.join(map(repr, ['auto', *SOLVERS]))}; "
                f"{self.solver!r} is scikit-learn's. Leave solver out: it changes only the time."
            )
        check_choice("solver", self.solver, ["auto", *SOLVERS])
        check_choice("stop", self.stop, ["residual", "lise"])
        check_count("window", self.window)
        check_n_jobs(self.n_jobs)
        check_random_state(self.random_state)
        ratio = self.sample_ratio
        if ratio is not None and not 0 < check_nonnegative("sample_ratio", ratio) <= 1:
            raise ValueError(f"sample_ratio must be above 0 and at most 1; got {ratio!r}.")
        if not _is_scale(self.scale):
            raise ValueError(
                f"scale must be 'auto' or a number from 1e-100 to 1e100; got {self.scale!r}."
            )
        if self.tol is not None:
            check_nonnegative("tol", self.tol)
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter)
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be callable; got {self.callback!r}.")

    @property
    def tolerance(self) -> float:
        """`tol`, or the solver's default."""
        if self.tol is not None:
            return float(self.tol)
        entry = SOLVERS[self.solver]
        if self.strict or self.stop == "lise":
            return entry.strict_tol
        factor = self.sweep_tol_factor if self.solver == "sweep" else 1
        return factor * min(entry.tol, self.loosest_tol)

    @property
    def step_limit(self) -> int:
        """`max_iter`, or the solver's default."""
        return int(self.max_iter or SOLVERS[self.solver].max_iter)

    @property
    def allows_direct(self) -> bool:
        """Whether the exact projection of `block` is an answer to this request."""
        return self.solver in ("auto", "block") and self.sample_ratio in (None, 1)

    def arrange(self, X: Data) -> Data:
        """X in the storage that the solver reads."""
        wants_sparse = self.solver != "auto" and SOLVERS[self.solver].sparse_only
        if not (wants_sparse and isinstance(X, np.ndarray)):
            return X
        require_memory(
            _BYTES_PER_CONVERTED_ENTRY * int(np.count_nonzero(X)),
            f"A sparse copy of the data for solver '{self.solver}'",
            "Use solver='block', which reads dense data in place.",
        )
        return sp.csr_array(X.astype(complex if X.dtype.kind == "c" else float, copy=False))

    def require_rows(self, has_rows: bool) -> None:
        """Refuse a solver that picks rows, where there are none to pick."""
        if not (has_rows or self.allows_direct):
            who = f"Solver '{self.solver}'" if self.solver not in ("auto", "block") else "Sampling"
            raise ValueError(
                f"{who} needs single rows, which a LinearOperator or a Dask array does not give. "
                "Leave solver and sample_ratio at their defaults, or pass an array or a sparse "
                "matrix. Under joblib.parallel_config(backend='dask') that too can use a cluster."
            )


def _is_scale(value: object) -> bool:
    if isinstance(value, str):
        return value == "auto"
    # Within these bounds its square, and the products with that, stay in the range of a float.
    return isinstance(value, Real) and value is not True and 1e-100 <= float(value) <= 1e100
