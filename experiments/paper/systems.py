"""Inconsistent systems, with solutions that come from SciPy and not from the code under trial."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

Matrix = np.ndarray | sp.csr_array


class System(NamedTuple):
    A: Matrix
    b: np.ndarray
    solution: np.ndarray  # A⁺b


def least_norm(A: Matrix, b: np.ndarray) -> np.ndarray:
    """A⁺b, to rounding."""
    x, reason, steps = lsqr(A, b, atol=1e-14, btol=1e-14, conlim=0, iter_lim=100_000)[:3]
    if reason == 7:
        raise RuntimeError(f"LSQR did not find the reference solution in {steps} steps.")
    return x


def inconsistent(A: Matrix, x: np.ndarray, rng: np.random.Generator) -> System:
    """The system with ``b = A x + r``, for a random r with ``Aᵀr = 0``.

    The paper does not give the length of r. It has no effect: every method starts from z = b, so r
    stays in z and cancels from each residual.
    """
    noise = rng.standard_normal(A.shape[0])
    r = noise - A @ least_norm(A, noise)
    return System(A, A @ x + r, least_norm(A, A @ x))


def gaussian(m: int, n: int, seed: int) -> System:
    """A and x have standard normal entries."""
    rng = np.random.default_rng([m, n, seed])
    return inconsistent(rng.standard_normal((m, n)), rng.standard_normal(n), rng)
