"""The family of equations that is left to project on.

With σ = √alpha, ridge regression is the consistent system ``[σI A; Aᴴ −σI][z; x] = [b; 0]``,
whose row equations are orthogonal to its column equations. From a start that satisfies one family,
only the other needs work. Let M be A for the columns and Aᴴ for the rows. Projecting on the whole
family at once is then a solve with ``MᴴM + alpha I``.
"""

from abc import ABC, abstractmethod

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix
from srda_kz._solvers.problem import Problem


class Family(ABC):
    """An iterate x, and the `remainder` of ``(MᴴM + alpha I) change = remainder`` that it leaves.

    x has the shape (n, k). Changes and remainders have the shape (order, k), where `order` is the
    number of columns of M.
    """

    remainder: Array

    def __init__(self, problem: Problem, M: Matrix, x0: Array | None) -> None:
        self.problem, self.M = problem, M
        self.x = np.zeros_like(problem.rhs) if x0 is None else x0

    def multiply(self, change: Array, rough: bool = False) -> Array:
        """``(MᴴM + alpha I) change``. If `rough`, single precision is enough."""
        return self.M.gram_times(change, rough) + self.problem.alpha * change

    @abstractmethod
    def x_after(self, change: Array) -> Array:
        """Where `move` would take x."""

    @abstractmethod
    def move(self, change: Array) -> None:
        """Apply a change, and compute the true remainder."""

    @abstractmethod
    def residual(self) -> Array:
        """``Aᴴ(b − A x) − alpha x``."""


class Columns(Family):
    """The remainder is the residual itself, and x takes the change as it is.

    If `gram` is given, remainders come from it, unless the problem asks for the more exact way.
    """

    def __init__(self, problem: Problem, M: Matrix, x0: Array | None, gram: Array | None) -> None:
        super().__init__(problem, M, x0)
        self.gram = None if problem.residual_from_misfit else gram
        self.remainder = problem.rhs if x0 is None else problem.residual(x0)

    def x_after(self, change: Array) -> Array:
        return self.x + change

    def move(self, change: Array) -> None:
        self.x = self.x_after(change)
        self.remainder = self.problem.residual(self.x, self.gram)

    def residual(self) -> Array:
        return self.remainder


class Rows(Family):
    """The unknown is ``u = z/σ``, with ``x = x0 + Aᴴu``; the remainder is ``b − A x − alpha u``.

    x is updated, not computed from u, so that later moves can mend the rounding of that product.
    """

    def __init__(self, problem: Problem, M: Matrix, x0: Array | None) -> None:
        super().__init__(problem, M, x0)
        self.remainder = problem.b() if x0 is None else problem.misfit(x0)
        self.u = np.zeros_like(self.remainder)

    def x_after(self, change: Array) -> Array:
        return self.x + self.M.times(change)

    def move(self, change: Array) -> None:
        self.x, self.u = self.x_after(change), self.u + change
        self.remainder = self.problem.misfit(self.x) - self.problem.alpha * self.u

    def residual(self) -> Array:
        misfit = self.remainder + self.problem.alpha * self.u
        return self.M.times(misfit) - self.problem.alpha * self.x


def family_of(problem: Problem, M: Matrix, gram: Array | None = None) -> Family:
    """The family for which M is ``problem.A`` or its adjoint."""
    # Ridge regression has x in the row space of A. The rows leave no room for a start outside it,
    # and a tiny alpha would not remove the part of one that lies there.
    can_start = problem.alpha == 0 or (M is problem.A and not problem.may_be_singular)
    x0 = problem.x0 if can_start else None
    return Columns(problem, M, x0, gram) if M is problem.A else Rows(problem, M, x0)
