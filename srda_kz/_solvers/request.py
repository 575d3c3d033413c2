"""The arguments that `lstsq` and the estimators share, checked in one place."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from srda_kz._arguments import (
    check_choice,
    check_count,
    check_n_jobs,
    check_nonnegative,
    check_random_state,
    draw_seed,
)
from srda_kz._machine.memory import require_memory
from srda_kz._solvers.options import Callback, Options
from srda_kz._solvers.registry import SOLVERS
from srda_kz._typing import Data


@dataclass(frozen=True)
class Request:
    """How to solve, as the user put it. Some defaults wait for the choice of a solver."""

    solver: str = "auto"
    sample_ratio: float | None = None
    stop: str = "residual"
    tol: float | None = None
    window: int = 400
    max_iter: int | None = None
    n_jobs: int | None = None
    random_state: Any = None
    verbose: bool = False
    callback: Callback | None = None
    scale: float | str = "auto"
    strict: bool = False  # Whether `tol` defaults to the solver's `strict_tol`.
    slack: float = 1  # A factor on the default `tol` of `sweep`.

    @classmethod
    def of(cls, estimator: Any) -> "Request":
        """The request in an estimator's parameters of the same names."""
        names = (field.name for field in fields(cls) if field.name in vars(estimator))
        return cls(**{name: getattr(estimator, name) for name in names})

    def __post_init__(self) -> None:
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
    def allows_direct(self) -> bool:
        """Whether the exact projection of `block` is an answer to this request."""
        return self.solver in ("auto", "block") and self.sample_ratio in (None, 1)

    def arrange(self, X: Data) -> Data:
        """X in the storage that the solver reads."""
        wants_sparse = self.solver != "auto" and SOLVERS[self.solver].sparse_only
        if not (wants_sparse and isinstance(X, np.ndarray)):
            return X
        require_memory(
            32 * int(np.count_nonzero(X)),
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

    def resolve(self, solver: str, loosest: float) -> Options:
        entry = SOLVERS[solver]
        strict = self.strict or self.stop == "lise"
        default_tol = entry.strict_tol if strict else min(entry.tol, loosest)
        if solver == "sweep" and not strict:
            default_tol *= self.slack
        return Options(
            solver=solver,
            sample_ratio=self.sample_ratio,
            scale=self._fixed_scale(),
            stop=self.stop,
            tol=default_tol if self.tol is None else float(self.tol),
            window=int(self.window),
            max_iter=int(self.max_iter or entry.max_iter),
            n_jobs=self.n_jobs,
            seed=draw_seed(self.random_state),
            verbose=bool(self.verbose),
            callback=self.callback,
        )

    def _fixed_scale(self) -> float | None:
        """The scale of the augmented system, or None if the solver is to derive it from A."""
        if not isinstance(self.scale, str):
            return float(self.scale)
        # LISE is absolute, so what its `tol` means rests on the steps of the paper's own scale.
        return 1.0 if self.stop == "lise" else None


def _is_scale(value: object) -> bool:
    if isinstance(value, str):
        return value == "auto"
    # Within these bounds its square, and the products with that, stay in the range of a float.
    return isinstance(value, Real) and value is not True and 1e-100 <= float(value) <= 1e100
