"""The contract of a solver: the problem and the request, what it yields, and the solution."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Protocol, Self

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from srda_kz._common import (
    Array,
    Data,
    RandomState,
    check_choice,
    check_count,
    check_n_jobs,
    check_nonnegative,
    check_number,
    check_random_state,
    check_share,
    warn,
)
from srda_kz._matrices import Matrix, norms
from srda_kz._matrices.machine import require_memory

# In a solve for the least norm, an alpha below this share of the largest squared column norm
# leaves rounding errors in the null space that are too large to ignore.
_NEGLIGIBLE_ALPHA = 1e-4
# SciPy converts through coordinates: two indices and a value, and then an index and a value.
_BYTES_PER_CONVERTED_ENTRY = 32
_SOLVERS_OF_SCIKIT_LEARN = ("svd", "lsqr", "eigen")  # Those of its LDA, which users bring along.

Callback = Callable[[int, Array, Array], object]  # From the step, x and z to whether to stop.


@dataclass(frozen=True)
class Defaults:
    """What a solver does unless the user says otherwise.

    Attributes
    ----------
    tol, strict_tol : float
        The `tol` of the estimators, and that of `lstsq` and of the LISE rule.
    batch_size : int
        The most right-hand sides that it does well to take at once.
    """

    tol: float
    strict_tol: float
    max_iter: int
    batch_size: int = sys.maxsize

    def count_batches(self, n_responses: int, workers: int) -> int:
        """The fewest batches of responses that respect `batch_size` and keep all workers busy."""
        rounds = math.ceil(n_responses / workers / self.batch_size)
        return min(workers * rounds, n_responses)


# A step of `block` or `sweep` is a pass over all equations, and a step of the others is one
# projection. Sixteen responses in single precision fill the cache line that `sweep` fetches.
SOLVERS = {
    "block": Defaults(tol=1e-4, strict_tol=1e-8, max_iter=5000),
    "sweep": Defaults(tol=1e-4, strict_tol=1e-8, max_iter=5000, batch_size=16),
} | dict.fromkeys(
    ("srak", "agrak", "grak", "rgrak", "rek", "prek"),
    Defaults(tol=5e-3, strict_tol=1e-6, max_iter=2_000_000),
)


@dataclass(frozen=True)
class Problem:
    """Minimise ``‖A x − b‖² + alpha ‖x‖²`` for some columns b of B.

    Attributes
    ----------
    A : Matrix of shape (m, n)
    rhs : array of shape (n, k)
        Aᴴ b, the right-hand sides of the normal equations.
    targets : callable
        It forms the given columns of B. Many solves never ask, since they need only `rhs`.
    columns : array of shape (k,)
        Which columns of B these are.
    x0 : array of shape (n, k), optional
        A start, where there is a better one than zero.
    least_norm : bool
        x itself is wanted, not just its fitted values. Its part in the null space of A is then
        guarded even at a tiny alpha, any rank that is decided on is checked, and no column is
        rescaled.
    residual_from_misfit : bool
        Take residuals from ``b − A x``, which costs a pass over A and loses fewer digits.
    """

    A: Matrix
    alpha: float
    rhs: Array
    targets: Callable[[Array], Array]
    columns: Array
    x0: Array | None = None
    least_norm: bool = False
    residual_from_misfit: bool = False

    @property
    def may_be_singular(self) -> bool:
        """Whether a null space has to be found, as alpha is too small to keep x out of it."""
        negligible = _NEGLIGIBLE_ALPHA * self.A.column_squares.max() if self.least_norm else 0
        return bool(self.alpha <= negligible)

    @property
    def stiffness(self) -> float:
        """The mean squared length of a row over alpha. Sweeps slow down with its square root.

        It stands in for the condition number of ``A Aᴴ + alpha I``, which is not known.
        """
        mean_square = self.A.column_squares.sum() / self.A.shape[0]
        return mean_square / self.alpha if self.alpha > 1e-100 * mean_square else math.inf

    def select(self, which: Array) -> "Problem":
        """The problem for some of the k right-hand sides."""
        x0 = None if self.x0 is None else self.x0[:, which]
        return replace(self, rhs=self.rhs[:, which], columns=self.columns[which], x0=x0)

    def b(self) -> Array:
        """Of shape (m, k)."""
        return self.targets(self.columns)

    def start(self) -> Array:
        """A new array of shape (n, k) with the first x."""
        return np.zeros_like(self.rhs) if self.x0 is None else self.x0.copy()

    def misfit(self, x: Array) -> Array:
        """``b − A x``, the limit of the paper's z, of shape (m, k)."""
        return self.b() - self.A.times(x)

    def residual(self, x: Array, gram: Array | None = None) -> Array:
        """``Aᴴ(b − A x) − alpha x``; through the Gram matrix, if given, without a pass over A."""
        if self.residual_from_misfit and gram is None:
            return self.A.adjoint_times(self.misfit(x)) - self.alpha * x
        residual = self.rhs - (self.A.gram_times(x) if gram is None else gram @ x)
        residual -= self.alpha * x
        return residual


@dataclass(frozen=True)
class Request:
    """The user's arguments, which `lstsq` documents, and two more that steer the default `tol`.

    The defaults of `tol` and `max_iter` depend on the solver. Solvers therefore read `tolerance`
    and `step_limit`, which are defined once `dispatch` has replaced "auto" by a solver's name.

    Attributes
    ----------
    strict : bool
        Whether the default is the solver's `strict_tol`. If so, `loosest_tol` is ignored.
    loosest_tol : float
        A cap on the default.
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
        if self.sample_ratio is not None:
            check_share("sample_ratio", self.sample_ratio)
        if not (isinstance(self.scale, str) and self.scale == "auto"):
            # Within these bounds its square, and the products with that, stay in a float's range.
            wanted = "'auto' or a number from 1e-100 to 1e100"
            check_number("scale", self.scale, wanted, lambda x: 1e-100 <= x <= 1e100)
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
        defaults = SOLVERS[self.solver]
        if self.strict or self.stop == "lise":
            return defaults.strict_tol
        return min(defaults.tol, self.loosest_tol)

    @property
    def step_limit(self) -> int:
        """`max_iter`, or the solver's default."""
        return int(self.max_iter or SOLVERS[self.solver].max_iter)

    @property
    def allows_direct(self) -> bool:
        """Whether the exact projection of `block` is an answer to this request."""
        return self.solver in ("auto", "block") and self.sample_ratio in (None, 1)

    def arrange(self, X: Data) -> Data:
        """X in the storage that the solver reads: `sweep` reads only sparse matrices."""
        if self.solver != "sweep" or not isinstance(X, np.ndarray):
            return X
        require_memory(
            _BYTES_PER_CONVERTED_ENTRY * int(np.count_nonzero(X)),
            "A sparse copy of the data for solver 'sweep'",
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


@dataclass(frozen=True)
class Iterate:
    """A solver's state after some steps. The arrays are valid until it is resumed.

    Attributes
    ----------
    x, z, residual : callables
        They compute arrays of shapes (n, k), (m, k) and (n, k) on request. A solver gives `z` or
        `residual` if it has its own, and otherwise those of the problem at x are used. For an array
        that is at hand, pass its method `view`.
    step : int
        The steps taken so far, which `max_iter` limits. It must rise; `numbered` sees to that.
    estimate : array of shape (k,), optional
        A cheap guess at the norm of each residual, which tells when the true one is worth taking.
    movement : callable, optional
        The LISE measure over the window just ended, of shape (k,). By default, how far x moved in
        this step.
    provisional : bool
        x may solve the problem, but is not yet the solution of least norm.
    strays : bool
        x may have left the row space of A, which a small residual alone does not rule out.
    doubt : str, optional
        Why x should not be trusted even if its residual is small.
    freedom : float, optional
        The degrees of freedom of the fit, which are the trace of the hat matrix, where the solver
        has them for free.
    probe : callable, optional
        A form of `probe.hidden_error`, unless a small residual is known to mean a small error.
    """

    x: Callable[[], Array]
    _: KW_ONLY
    step: int = 0
    z: Callable[[], Array] | None = None
    residual: Callable[[], Array] | None = None
    estimate: Array | None = None
    movement: Callable[[], Array] | None = None
    provisional: bool = False
    strays: bool = False
    doubt: str | None = None
    freedom: float | None = None
    probe: Callable[[Problem, Array, Array, float], Array] | None = None


def numbered(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """Count each iterate as one step."""
    return (replace(iterate, step=step) for step, iterate in enumerate(iterates, start=1))


class Method(Protocol):
    """A solver. It is built once, with all that its workers share, and then only read."""

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate | None]:
        """Iterate on a selection of the problem until no more progress is possible.

        `settled` has the shape (k,). The caller keeps it up to date with the responses that meet
        the stopping rule, and a solver may leave those alone. To yield None is to pause in a long
        step, so that the solve can be cancelled.
        """


@dataclass(frozen=True)
class Solution:
    """The x that a solver reached, and how far it can be trusted.

    Attributes
    ----------
    alpha : float, or array of shape (n, 1) for a penalty on each unknown
    x, residuals : arrays of shape (n, k)
        The latter are ``Aᴴ(b − A x) − alpha x``, computed from x. Only the kernel sweeps, for
        which that would cost a further sweep, update them by a recurrence.
    history : dict
        The worst relative residual by step. The last is true; earlier ones may be estimates.
    complaint : str or None
        What to warn of, with a remedy.
    freedom : float or None
        As in `Iterate`.
    """

    solver: str
    alpha: float | Array
    x: Array
    residuals: Array
    history: dict[int, float]
    converged: bool = True
    complaint: str | None = None
    freedom: float | None = None

    @property
    def n_iter(self) -> int:
        return max(self.history)

    @property
    def residual(self) -> float:
        return self.history[self.n_iter]

    def warn(self, prefix: str = "") -> None:
        if self.complaint:
            warn(prefix + self.complaint, ConvergenceWarning)


def worst_residual(residuals: Array, rhs: Array) -> float:
    """The largest relative residual among the columns that have a right-hand side."""
    posed = rhs.any(axis=0)
    return float(np.max(norms(residuals)[posed] / norms(rhs)[posed], initial=0))
