"""The tridiagonal form of a Gram matrix, which serves every alpha at once."""

import numpy as np
import scipy.linalg as la

from srda_kz._typing import Array


class Tridiagonal:
    """``gram = Q T Qᵀ``. Adding alpha to the diagonal changes only T, which is solved in O(n)."""

    def __init__(self, gram: Array) -> None:
        work = int(la.lapack.dsytrd_lwork(len(gram), lower=1)[0])
        packed, self.diagonal, self.beside, self.tau, _ = la.lapack.dsytrd(
            gram, lower=1, lwork=work
        )
        self.reflectors = np.asfortranarray(packed[1:, :-1])

    def solve(self, alpha: float, rhs: Array) -> Array:
        bands = np.stack([self.diagonal + alpha, np.append(self.beside, 0)])
        return self._turn("N", la.solveh_banded(bands, self._turn("T", rhs), lower=True))

    def spectrum(self, V: Array) -> tuple[Array, Array]:
        """The eigenvalues, and V in the basis of the eigenvectors, which are never formed."""
        values, vectors = la.eigh_tridiagonal(self.diagonal, self.beside)
        return values, vectors.T @ self._turn("T", V)

    def _turn(self, transpose: str, V: Array) -> Array:
        """Q V or Qᵀ V. Q leaves the first coordinate alone."""
        work = 64 * (V.shape[1] + 65)
        turned = la.lapack.dormqr("L", transpose, self.reflectors, self.tau, V[1:], work)[0]
        return np.vstack([V[:1], turned])
