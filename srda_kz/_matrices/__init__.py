"""What solvers see of a matrix: products, Gram matrices and norms, without forming it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from srda_kz._matrices.base import Centred, Matrix, chunks
from srda_kz._matrices.checks import check_entries, check_finite, to_csr
from srda_kz._matrices.dense import DenseMatrix
from srda_kz._matrices.sparse import SparseMatrix
from srda_kz._typing import Array, Data

__all__ = [
    "Centred",
    "DenseMatrix",
    "Matrix",
    "SparseMatrix",
    "as_matrix",
    "centre",
    "check_entries",
    "check_finite",
    "chunks",
    "to_csr",
]


def as_matrix(A: Data, dtype: Any, threads: int) -> DenseMatrix | SparseMatrix:
    """Wrap a NumPy array, or the result of `to_csr`, for arithmetic in `dtype`."""
    if sp.issparse(A):
        return SparseMatrix(A.astype(dtype, copy=False), threads=threads)
    return DenseMatrix(A, np.dtype(dtype), threads=threads)


def centre(X: Data, weights: Array | None, groups: Array, n_groups: int, threads: int) -> Centred:
    """Centre and weight the rows of X implicitly, and sum them by group in the same pass."""
    kind = SparseMatrix if sp.issparse(X) else DenseMatrix
    return kind.centred(X, weights, groups, n_groups, threads)
