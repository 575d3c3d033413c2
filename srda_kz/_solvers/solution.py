"""The outcome of a solve."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from srda_kz._common import Array
from srda_kz._matrices import norms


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

    def warn(self, prefix: str = "", stacklevel: int = 3) -> None:
        if self.complaint:
            warnings.warn(prefix + self.complaint, ConvergenceWarning, stacklevel=stacklevel)


def worst_residual(residuals: Array, rhs: Array) -> float:
    """The largest relative residual among the columns that have a right-hand side."""
    posed = rhs.any(axis=0)
    return float(np.max(norms(residuals)[posed] / norms(rhs)[posed], initial=0))
