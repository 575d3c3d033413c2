"""Block conjugate gradients, which accelerate the projections of `block` and `sweep`."""

from collections.abc import Callable, Iterator

import numpy as np

from srda_kz._matrices import norms
from srda_kz._typing import Array

Operator = Callable[[Array], Array]

# How far residuals can be reduced in each precision before rounding takes over.
SINGLE_PRECISION, DOUBLE_PRECISION = 1e-6, 1e-13


def conjugate_gradients(
    multiply: Operator, project: Operator, rhs: Array, reduction: float
) -> Iterator[tuple[Array, Array]]:
    """Solve ``multiply(u) = rhs`` from zero, and yield u and its running residual at each step.

    Both operators are Hermitian and semi-definite, and `project` is close to an inverse of
    `multiply`. All columns search along each other's directions. The iteration ends once the
    residuals have shrunk by `reduction`, in the norm that `project` defines.
    """
    u, residual = np.zeros_like(rhs), rhs.copy()
    P = Q = np.empty((len(rhs), 0), rhs.dtype)  # Directions with Pᴴ Q = I, where Q = multiply(P).
    first, least = None, np.full(rhs.shape[1], np.inf)
    unfinished = np.ones(rhs.shape[1], bool)
    while True:
        Z = project(residual)
        sizes = np.einsum("ij,ij->j", residual.conj(), Z).real
        first, least = sizes if first is None else first, np.minimum(least, sizes)
        # Past the level of rounding, the iteration on a singular system turns and diverges.
        turned = (least < 1e-16 * first) & (sizes > 100 * least)
        unfinished &= (sizes > reduction**2 * first) & ~turned
        if not unfinished.any():
            return
        Z = Z[:, unfinished] / np.sqrt(sizes[unfinished])
        Z -= P @ (Q.conj().T @ Z)
        image = multiply(Z)
        # Columns that have become dependent would break the recurrence, and are left out.
        curvatures, axes = np.linalg.eigh(Z.conj().T @ image)
        kept = curvatures > max(reduction * curvatures[-1], 0)
        if not kept.any():
            return
        basis = axes[:, kept] / np.sqrt(curvatures[kept])
        P, Q = Z @ basis, image @ basis
        lengths = P.conj().T @ residual
        u += P @ lengths
        residual -= Q @ lengths
        yield u, residual


class Restarts:
    """Decides whether to start again from a true residual, or to accept the level of rounding."""

    def __init__(self) -> None:
        self._least: Array | None = None

    def pay(self, residual: Array) -> bool:
        """Whether this is the first, or some column is below half the least that it has been."""
        sizes, least = norms(residual), self._least
        self._least = sizes if least is None else np.minimum(least, sizes)
        return least is None or bool(np.any(sizes < least / 2))
