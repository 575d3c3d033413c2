"""Null spaces that a Gram matrix suggests, checked on the matrix itself."""

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix, norms
from srda_kz._solvers.linalg.factor import Factor

# With columns of length 1, a product or an eigenvalue below this is taken for rounding error. It
# allows for sums of some thousands of terms.
_ZERO = 1e-12
_REFINEMENTS = 3  # Each gains about as many digits as the factor has, and at worst that is a few.


def null_space(M: Matrix, sampled_gram: Array) -> Array:
    """An orthonormal basis of the null space of M, of shape (order, nullity).

    That space lies within the null space of any sample of the rows, which is searched for it.
    """
    lengths = np.sqrt(M.column_squares)
    # `Factor` leaves zero columns out of its null space, but these are zero only in the sample.
    unseen = np.flatnonzero((lengths > 0) & (sampled_gram.diagonal().real <= 0))
    unit_vectors = np.equal.outer(np.arange(len(lengths)), unseen)
    candidates = np.hstack([Factor(sampled_gram, 0).null, unit_vectors])
    if not candidates.size:
        return candidates
    # Orthonormal with the columns at length 1, where one threshold suits them all.
    scale = np.where(lengths > 0, lengths, 1)[:, None]
    candidates = np.linalg.qr(candidates * scale)[0] / scale
    values, vectors = np.linalg.eigh(candidates.conj().T @ M.gram_times(candidates))
    return np.linalg.qr(candidates @ vectors[:, values < _ZERO])[0]


def doubt_rank(M: Matrix, factor: Factor) -> str | None:
    """Check on M itself that what its Gram matrix took for the null space is one.

    Returns the words of a warning if it is not.
    """
    if not factor.null.size:
        return None
    probe = factor.null.sum(axis=1, keepdims=True)
    for _ in range(
        _REFINEMENTS
    ):  # The null space of the factor is off by the Gram matrix's rounding.
        probe = probe - factor(M.gram_times(probe))
    size = norms(M.times(probe))[0] / norms(probe * np.sqrt(M.column_squares)[:, None])[0]
    if size <= _ZERO:
        return None
    return (
        f"A has singular values near {size:.0e} of the length of its columns, which solver "
        "'block' cannot tell from zero. x solves the problem without them. Raise alpha, or use "
        "scipy.linalg.lstsq if they matter."
    )
