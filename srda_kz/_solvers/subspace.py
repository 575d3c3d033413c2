"""Solving with a Gram matrix G from its products alone, in a subspace that grows with each.

At the alpha that predicts best, ``G + αI`` is well conditioned apart from some large eigenvalues.
A subspace of a few hundred vectors holds their directions, and with them the solution. Conjugate
gradients grow it for one alpha, and may be preconditioned. Lanczos steps grow it for all at once.

Blocks of vectors have the shape (order, width).
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array
from srda_kz._matrices.base import inner_products
from srda_kz._solvers.linalg import Operator, whitening

# On a singular system the iteration diverges once it has passed the level of rounding. It counts
# as doing so if a squared residual has fallen to the first share, and then grown by the factor.
_ROUNDING_LEVEL, _DIVERGENT_GROWTH = 1e-16, 100


class Subspace:
    """Blocks of directions P, with their images Q under some definite matrix, where ``PᴴQ = I``.

    In exact arithmetic a Krylov method needs only its latest directions. Rounding brings those of
    the large eigenvalues back again and again, unless new directions are kept clear of the first
    ones too. That takes half as many steps, so it remembers as many vectors as it has `room` for.
    """

    def __init__(self, room: int, least_blocks: int = 1) -> None:
        self._room, self._least_blocks = room, least_blocks
        self._blocks: list[tuple[Array, Array]] = []

    def remove_from(self, Z: Array, image: Array | None = None) -> None:
        """In place, leave only what is new in some directions, and in their image if given."""
        for P, Q in self._blocks:
            overlap = Q.conj().T @ Z
            Z -= P @ overlap
            if image is not None:
                image -= Q @ overlap

    def add(self, P: Array, Q: Array) -> None:
        """Without room, the blocks in the middle are forgotten, as the least useful."""
        blocks = self._blocks
        blocks.append((P, Q))
        if len(blocks) > self._least_blocks and sum(P.shape[1] for P, _ in blocks) > self._room:
            del blocks[(len(blocks) - self._least_blocks) // 2]

    def add_span(self, Z: Array, image: Array, cutoff: float) -> tuple[Array, Array]:
        """Add and return a basis of new directions, less those that depend on the others."""
        basis = whitening(Z.conj().T @ image, cutoff)
        self.add(P := Z @ basis, Q := image @ basis)
        return P, Q


def conjugate_gradients(
    multiply: Operator, precondition: Operator, rhs: Array, reduction: float, room: int = 0
) -> Iterator[tuple[Array, Array]]:
    """Solve ``multiply(u) = rhs`` from zero, and yield u and its running residual at each step.

    Both operators are Hermitian and semi-definite, and `precondition` is close to an inverse of
    `multiply`. The iteration ends once the residuals have shrunk by `reduction`, in the norm that
    `precondition` defines, or as far as rounding allows. `room` is that of the `Subspace`.

    This is O'Leary's block method, in which all columns search along each other's directions.
    Dependent ones are dropped, so that it does not break down when some columns converge early.

    The next step overwrites the yielded arrays.
    """
    u, residual, subspace = np.zeros_like(rhs), rhs.copy(), Subspace(room)
    Z = precondition(residual)
    squared = first = least = inner_products(residual, Z)
    unfinished = np.ones(rhs.shape[1], bool)
    while True:
        diverges = (least < _ROUNDING_LEVEL * first) & (squared > _DIVERGENT_GROWTH * least)
        unfinished &= (squared > reduction**2 * first) & ~diverges
        if not unfinished.any():
            return

        Z = Z[:, unfinished] / np.sqrt(squared[unfinished])
        subspace.remove_from(Z)
        # The residuals are orthogonal to all old directions, so to remove those changes no slope.
        # Where rounding has undone that, no new direction can mend it.
        if np.any(inner_products(Z, residual[:, unfinished]) < np.sqrt(squared[unfinished]) / 2):
            return
        P, Q = subspace.add_span(Z, multiply(Z), cutoff=reduction)
        if not P.size:
            return

        step_lengths = P.conj().T @ residual
        u += P @ step_lengths
        residual -= Q @ step_lengths
        yield u, residual

        Z = precondition(residual)
        squared = inner_products(residual, Z)
        least = np.minimum(least, squared)


class Lanczos:
    """An orthonormal basis V of a block Krylov space, in which a real G is block tridiagonal.

    Adding alpha to the diagonal of G changes neither, so one basis serves ``(G + αI) x = rhs`` at
    every alpha. See Golub and Van Loan, Matrix Computations, section 10.3.6.

    The columns of `padding` widen the space, and are not solved for.
    """

    def __init__(self, multiply: Operator, rhs: Array, padding: Array, room: int) -> None:
        self._multiply, self._subspace = multiply, Subspace(room, least_blocks=2)
        self._next, triangle = _orthonormalised(np.hstack([rhs, padding]))
        self._first_rhs = triangle[:, : rhs.shape[1]]
        # The blocks of VᵀGV that lie on its diagonal, and those below them.
        self._diagonal: list[Array] = []
        self._below: list[Array] = []

    def step(self) -> Array:
        """Extend V by one product with G, and return its new block."""
        block, image = self._next, self._multiply(self._next)
        self._diagonal.append(block.T @ image)
        self._subspace.add(block, block)
        self._subspace.remove_from(image)
        self._next, below = _orthonormalised(image)
        self._below.append(below)
        return block

    def largest_eigenvalue(self) -> float:
        """That of G, as far as any one block has shown it."""
        return float(np.linalg.eigvalsh(np.array(self._diagonal)).max())

    def solve(self, alphas: Array) -> tuple[Array, Array]:
        """The solutions in the basis, and the norms of their residuals, by block elimination.

        The shapes are (n_alphas, n_vectors, n_rhs) and (n_alphas, n_rhs).
        """
        shift = alphas[:, None, None] * np.eye(len(self._first_rhs))
        update, rhs, eliminated = np.zeros_like(shift), self._first_rhs, []
        for diagonal, below in zip(self._diagonal, self._below, strict=True):
            inverse = np.linalg.inv(diagonal + shift - update)
            solved, coupling = inverse @ rhs, inverse @ below.T
            eliminated.append((solved, coupling))
            update, rhs = below @ coupling, -below @ solved

        parts = [np.zeros_like(rhs)]
        for solved, coupling in reversed(eliminated):
            parts.append(solved - coupling @ parts[-1])
        # The last right-hand side is the residual, in the block that would come next.
        return np.concatenate(parts[:0:-1], axis=1), np.linalg.norm(rhs, axis=1)


def _orthonormalised(block: Array) -> tuple[Array, Array]:
    """Householder's QR factorisation, which keeps even the faintest direction."""
    return la.qr(block, mode="economic", check_finite=False)
