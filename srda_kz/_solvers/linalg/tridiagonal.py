"""The tridiagonal form of a Gram matrix, which serves every alpha at once."""

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array

_LAPACK_BLOCK = 64  # The largest block size of `dormqr`, which sets the size of its work space.


class Tridiagonal:
    """``gram = Q T Qᵀ``. Adding alpha to the diagonal changes only T, which is solved in O(n).

    Right-hand sides and solutions have the shape (n, n_rhs).
    """

    def __init__(self, gram: Array) -> None:
        work = int(la.lapack.dsytrd_lwork(len(gram), lower=1)[0])
        packed, self.diagonal, self.off_diagonal, self.tau, _ = la.lapack.dsytrd(
            gram, lower=1, lwork=work
        )
        self.reflectors = np.asfortranarray(packed[1:, :-1])

    def eigenvalues(self) -> Array:
        if len(self.diagonal) == 1:
            return self.diagonal
        return la.eigvalsh_tridiagonal(self.diagonal, self.off_diagonal, lapack_driver="sterf")

    def solve(self, alpha: float, rhs: Array) -> Array:
        """``(gram + αI)⁻¹ rhs``."""
        return self.from_basis(self.solve_in_basis(alpha, self.to_basis(rhs)))

    def solve_in_basis(self, alpha: float, rhs: Array) -> Array:
        """``(T + αI)⁻¹ rhs``."""
        if len(self.diagonal) == 1:
            return rhs / (self.diagonal + alpha)
        bands = np.stack([self.diagonal + alpha, np.append(self.off_diagonal, 0)])
        return la.solveh_banded(bands, rhs, lower=True, check_finite=False)

    def to_basis(self, V: Array) -> Array:
        """Qᵀ V."""
        return self._reflect("T", V)

    def from_basis(self, V: Array) -> Array:
        """Q V."""
        return self._reflect("N", V)

    def _reflect(self, transpose: str, V: Array) -> Array:
        if len(V) == 1:
            return V
        work = _LAPACK_BLOCK * (V.shape[1] + _LAPACK_BLOCK + 1)
        # Q leaves the first coordinate alone.
        others = la.lapack.dormqr("L", transpose, self.reflectors, self.tau, V[1:], work)[0]
        return np.vstack([V[:1], others])
