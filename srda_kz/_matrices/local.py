"""Rows in this process, as the `Matrix` that suits their storage."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from srda_kz._common import Array, Data
from srda_kz._matrices.base import Centred, Matrix
from srda_kz._matrices.checks import check_entries
from srda_kz._matrices.dense.matrix import DenseMatrix
from srda_kz._matrices.operator import OperatorMatrix
from srda_kz._matrices.sparse.matrix import SparseMatrix


def as_matrix(A: Data, dtype: DTypeLike, threads: int) -> Matrix:
    """Wrap a NumPy array, an operator, or the result of `to_csr`, for arithmetic in `dtype`."""
    if isinstance(A, LinearOperator):
        return OperatorMatrix(A, np.dtype(dtype))
    if sp.issparse(A):
        return SparseMatrix(A.astype(dtype, copy=False), threads=threads)
    return DenseMatrix(A, np.dtype(dtype), threads=threads)


def centre_local(
    X: Data, weights: Array | None, codes: Array, n_classes: int, threads: int
) -> Centred:
    """`centre` for rows in this process. `weights` and `codes` have the shape (m,)."""
    kind = SparseMatrix if sp.issparse(X) else DenseMatrix
    centred = kind.centred(X, weights, codes, n_classes, threads)
    check_entries(X, centred.matrix.column_squares, centred.sums, "X")
    return centred
