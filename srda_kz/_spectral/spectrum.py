"""Eigenvalues of the scatter, from which the held-out error at every alpha can be estimated.

Ridge regression keeps the share ``f = e / (e + α)`` of the direction with eigenvalue e. The sum of
those shares is its degrees of freedom, and also the sum of the rows' leverages.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg as la

from srda_kz._matrices import Matrix, squares
from srda_kz._solvers.tridiagonal import Tridiagonal
from srda_kz._typing import Array

ROUNDING = 1e-14  # An eigenvalue below this share of the largest is taken for zero.
_N_PROBES = 2
_LEAST_TRIDIAGONAL = 200  # From this order, not forming the eigenvectors pays.


@dataclass(frozen=True)
class Spectrum:
    """How the responses, and the degrees of freedom, are spread over the eigenvalues.

    Attributes
    ----------
    values : array
        Eigenvalues, or the nodes of a quadrature rule that stands for them.
    explained : array
        The squared length of the responses' part along each.
    multiplicities : array
        How many eigenvalues each stands for.
    """

    values: Array
    explained: Array
    multiplicities: Array

    @classmethod
    def of_gram(cls, gram: Array, rhs: Array) -> Self:
        if len(gram) < _LEAST_TRIDIAGONAL:
            values, vectors = np.linalg.eigh(gram)
            along = vectors.T @ rhs
        else:
            values, along = Tridiagonal(gram).spectrum(rhs)
        kept = values > ROUNDING * max(values[-1], 0)
        return cls(values[kept], squares(along[kept].T) / values[kept], np.ones(kept.sum()))

    def freedom(self, alphas: Array) -> Array:
        return self.multiplicities * self.values @ (1 / np.add.outer(self.values, alphas))

    def errors(self, alphas: Array, n_responses: int, n_rows: int) -> Array:
        """Generalised cross-validation: leave-one-out as if all rows had the mean leverage."""
        rank = self.multiplicities.sum()
        # Where the rows can be fitted exactly, anything left over is rounding.
        beyond = max(n_responses - self.explained.sum(), 0) if rank < n_rows - 1 else 0
        misfits = beyond + self.explained @ (alphas / np.add.outer(self.values, alphas)) ** 2
        spare = max(n_rows - 1, rank) - self.freedom(alphas)
        return misfits / n_responses * (n_rows / spare) ** 2


def lanczos_spectra(A: Matrix, rhs: Array, steps: list[int]) -> Iterator[Spectrum]:
    """Estimates of the spectrum after so many `steps`, each of one pass over A.

    The Lanczos process from Aᵀb gives a Gauss quadrature rule for the spread of b over the
    eigenvalues. Random signs in place of b spread evenly, and so count them (Hutchinson).
    """
    V = np.ascontiguousarray(np.hstack([rhs, A.probe(_N_PROBES)]))
    masses, is_probe = squares(V), np.arange(V.shape[1]) >= rhs.shape[1]
    V, before, beside = V * _inverse(np.sqrt(masses)), np.zeros_like(V), np.zeros(V.shape[1])
    bands = []
    for step in range(1, steps[-1] + 1):
        image = A.gram_times(V) - beside * before
        diagonal = np.einsum("ij,ij->j", V, image)
        image -= diagonal * V
        beside = np.sqrt(squares(image))
        beside[beside < 1e-8 * diagonal] = 0  # This column has found all that it can.
        V, before = image * _inverse(beside), V
        bands.append((diagonal, beside))
        if step in steps:
            rules = [_gauss_rule(*band) for band in np.transpose(bands)]
            nodes, shares = np.swapaxes(rules, 0, 1)
            kept = nodes > ROUNDING * nodes.max()
            weights = (shares * masses[:, None])[kept] / nodes[kept]
            counts = np.broadcast_to(is_probe[:, None], kept.shape)[kept]
            yield Spectrum(nodes[kept], weights * ~counts, weights * counts / _N_PROBES)


def _gauss_rule(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    nodes, vectors = la.eigh_tridiagonal(diagonal, beside[:-1], lapack_driver="stev")
    return nodes, vectors[0] ** 2


def _inverse(sizes: Array) -> Array:
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
