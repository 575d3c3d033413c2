"""A user's rows in this process: checked, and wrapped in the `Matrix` that suits their storage."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from srda_kz._common import Array, Data
from srda_kz._matrices.base import Centred, Matrix, chunks
from srda_kz._matrices.dense import DenseMatrix
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.operator import OperatorMatrix
from srda_kz._matrices.sparse import SparseMatrix

# The range of a column's squared norm within which products of such norms stay finite and normal.
_LEAST_SQUARES, _MOST_SQUARES = 1e-200, 1e200


def check_finite(X: Data, name: str) -> None:
    """Raise if X holds NaN or infinity. This is a whole pass, so call it only on suspicion."""
    values = X.data if sp.issparse(X) else X
    for rows in chunks(len(values), LIMITS.cached_entries // max(values[:1].size, 1)):
        if np.isnan(values[rows]).any():
            raise ValueError(f"Input {name} contains NaN. Impute or drop the missing values.")
        if np.isinf(values[rows]).any():
            raise ValueError(f"Input {name} contains infinity.")


def check_unmasked(values: object, name: str) -> None:
    """NumPy would drop a mask in silence, and use whatever lies under it."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them in, or drop their rows.")


def check_entries(X: Data, column_squares: Array, products: Array, name: str) -> None:
    """Check X by its `column_squares`, and by some `products` with those."""
    if not np.all(column_squares < _MOST_SQUARES):
        if sp.issparse(X) or isinstance(X, np.ndarray):
            check_finite(X, name)
        elif not np.isfinite(column_squares).all():
            raise ValueError(f"The products of {name} contain NaN or infinity.")
        raise ValueError(f"{name} has values above 1e100, too large to compute with. Rescale it.")
    if column_squares.max() < _LEAST_SQUARES and products.any():
        raise ValueError(
            f"{name} varies by less than 1e-100, too little to compute with. Rescale it."
        )


def to_csr(X: sp.sparray, name: str) -> sp.csr_array:
    """Any SciPy sparse matrix as a sound CSR array of doubles without duplicates.

    Compiled code, SciPy's too, trusts the indices that it is given, so they are checked first.
    X is never changed, and its arrays are shared where they already have that form.
    """
    if X.ndim != 2:
        raise ValueError(f"{name} must have two dimensions; got shape {X.shape}.")
    fault = _fault(X)
    if fault is None and X.format != "csr":
        X = X.tocsr()
        fault = _fault(X)
    if fault is not None:
        raise ValueError(f"{name} is a malformed sparse matrix: {fault}.")
    dtype = np.complex128 if X.dtype.kind == "c" else np.float64
    stored = slice(X.indptr[-1])
    data = np.ascontiguousarray(X.data[stored], dtype)
    indices, indptr = np.ascontiguousarray(X.indices[stored]), np.ascontiguousarray(X.indptr)
    csr = sp.csr_array((data, indices, indptr), shape=X.shape)
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr


def _fault(X: sp.sparray) -> str | None:
    m, n = X.shape
    match X.format:
        case "csr":
            return _compressed_fault(X, m, n)
        case "csc":
            return _compressed_fault(X, n, m)
        case "bsr":
            return _compressed_fault(X, m // X.blocksize[0], n // X.blocksize[1])
        case "coo" if not X.row.shape == X.col.shape == X.data.shape:
            return "row, col and data differ in length"
        case "coo":
            return _index_fault(X.row, m) or _index_fault(X.col, n)
        case "lil" if len(X.rows) != m or list(map(len, X.rows)) != list(map(len, X.data)):
            return "rows and data differ in length"
        case "dia" if len(X.offsets) != len(X.data):
            return "offsets and data differ in length"
    return None


def _compressed_fault(X: sp.sparray, n_lines: int, line_length: int) -> str | None:
    indptr = X.indptr
    if indptr.shape != (n_lines + 1,) or indptr.dtype.kind not in "iu":
        return f"indptr must hold {n_lines + 1} integers"
    if indptr[0] != 0 or np.any(indptr[1:] < indptr[:-1]):
        return "indptr must start at 0 and never decrease"
    if indptr[-1] > min(len(X.indices), len(X.data)):
        return "indptr points past the end of indices or data"
    return _index_fault(X.indices[: indptr[-1]], line_length)


def _index_fault(indices: Array, length: int) -> str | None:
    if indices.dtype.kind not in "iu":
        return "its indices are not integers"
    if indices.size and not 0 <= indices.min() <= indices.max() < length:
        return f"it has an index outside 0 to {length - 1}"
    return None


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
