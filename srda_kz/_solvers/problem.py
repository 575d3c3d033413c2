"""What a solver is given, and what it gives back step by step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Protocol

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix

# In a solve for the least norm, an alpha below this share of the largest squared column norm
# leaves rounding errors in the null space that are too large to ignore.
_NEGLIGIBLE_ALPHA = 1e-4


class Targets(Protocol):
    """The right-hand sides B. They are formed only on request, as many solves need only Aᴴ B."""

    def __call__(self, columns: Array, /) -> Array:
        """Those columns of B, of shape (m, len(columns))."""


@dataclass(frozen=True)
class Problem:
    """Minimise ``‖A x − b‖² + alpha ‖x‖²`` for some columns b of B.

    Attributes
    ----------
    A : Matrix of shape (m, n)
    rhs : array of shape (n, k)
        Aᴴ b, the right-hand sides of the normal equations.
    columns : array of shape (k,)
        Which columns of `targets` these are.
    x0 : array of shape (n, k), optional
        A start, where there is a better one than zero.
    least_norm : bool
        x itself is wanted, not just its fitted values. Its part in the null space of A is then
        guarded even at a tiny alpha, any rank that is decided on is checked, and no column is
        rescaled.
    residual_from_misfit : bool
        Take residuals from ``b − A x``, which costs a pass over A and loses fewer digits.
    projections : list, optional
        Shared by problems that are nearly the same. The first for which `block` factors a sample's
        Gram matrix leaves that preconditioner here, and the others use it.
    """

    A: Matrix
    alpha: float
    rhs: Array
    targets: Targets
    columns: Array
    x0: Array | None = None
    least_norm: bool = False
    residual_from_misfit: bool = False
    projections: list[Callable[[Array], Array]] | None = None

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
