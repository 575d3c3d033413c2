"""Block conjugate gradients, which accelerate the projections of `block` and `sweep`.

This is O'Leary's block method. Its directions are orthonormalised at every step, and dependent
ones are dropped, so that it does not break down when some right-hand sides converge early.
"""

from collections.abc import Callable, Iterator

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import norms
from srda_kz._solvers.linalg.eigen import whitening

Operator = Callable[[Array], Array]  # A linear map from shape (order, k) to the same shape.

# How far residuals can be reduced in each precision before rounding takes over.
SINGLE_PRECISION, DOUBLE_PRECISION = 1e-6, 1e-13
# On a singular system the iteration diverges once it has passed the level of rounding. It counts
# as doing so if a squared residual has fallen to the first share, and then grown by the factor.
_ROUNDING_LEVEL, _DIVERGENT_GROWTH = 1e-16, 100


def conjugate_gradients(
    multiply: Operator, precondition: Operator, rhs: Array, reduction: float
) -> Iterator[tuple[Array, Array]]:
    """Solve ``multiply(u) = rhs`` from zero, and yield u and its running residual at each step.

    Both operators are Hermitian and semi-definite, and `precondition` is close to an inverse of
    `multiply`. All columns search along each other's directions. The iteration ends once the
    residuals have shrunk by `reduction`, in the norm that `precondition` defines.

    `rhs` and the yielded arrays have the shape (order, k). The next step overwrites the latter.
    """
    u, residual = np.zeros_like(rhs), rhs.copy()
    P = Q = np.empty((len(rhs), 0), rhs.dtype)  # Directions with Pᴴ Q = I, where Q = multiply(P).
    Z = precondition(residual)
    squared = first = least = _inner_products(residual, Z)
    unfinished = np.ones(rhs.shape[1], bool)
    while True:
        diverges = (least < _ROUNDING_LEVEL * first) & (squared > _DIVERGENT_GROWTH * least)
        unfinished &= (squared > reduction**2 * first) & ~diverges
        if not unfinished.any():
            return

        # Make the preconditioned residuals conjugate to the last directions, and to each other.
        Z = Z[:, unfinished] / np.sqrt(squared[unfinished])
        Z -= P @ (Q.conj().T @ Z)
        image = multiply(Z)
        basis = whitening(Z.conj().T @ image, cutoff=reduction)
        if not basis.size:
            return
        P, Q = Z @ basis, image @ basis

        step_lengths = P.conj().T @ residual
        u += P @ step_lengths
        residual -= Q @ step_lengths
        yield u, residual

        Z = precondition(residual)
        squared = _inner_products(residual, Z)
        least = np.minimum(least, squared)


def _inner_products(U: Array, V: Array) -> Array:
    return np.einsum("ij,ij->j", U.conj(), V).real


class Restarts:
    """Decides whether to start again from a true residual, or to accept the level of rounding."""

    def __init__(self) -> None:
        self._least_norms: Array | float = np.inf
        self._is_first = True

    def is_worthwhile(self, residual: Array) -> bool:
        """Whether this is the first start, or some column has halved its least norm so far."""
        current = norms(residual)
        has_gained = self._is_first or bool(np.any(current < self._least_norms / 2))
        self._least_norms, self._is_first = np.minimum(self._least_norms, current), False
        return has_gained
