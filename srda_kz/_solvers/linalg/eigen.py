"""The eigenvalues of a Gram matrix that stand clear of its rounding error."""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array

# A symmetric eigensolver errs by some tens of units in the last place of the largest eigenvalue.
ROUNDING = 1e-14


class Eigenpairs(NamedTuple):
    """Ascending `values` of shape (rank,), and orthonormal `vectors` of shape (order, rank)."""

    values: Array
    vectors: Array


def nonzero_eigenpairs(gram: Array, cutoff: float = ROUNDING) -> Eigenpairs:
    """Those above the share `cutoff` of the largest."""
    values, vectors = np.linalg.eigh(gram)
    is_nonzero = values > cutoff * values.max(initial=0)
    return Eigenpairs(values[is_nonzero], vectors[:, is_nonzero])


def whitening(gram: Array, cutoff: float = ROUNDING) -> Array:
    """The W of shape (order, rank) with ``Wᴴ gram W = I``, from the `nonzero_eigenpairs`.

    If `gram` holds the inner products of the columns of V, then V W is an orthonormal basis of
    their span.
    """
    values, vectors = nonzero_eigenpairs(gram, cutoff)
    return vectors / np.sqrt(values)
