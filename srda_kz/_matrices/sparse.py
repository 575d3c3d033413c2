"""Sparse matrices: centred by a term of rank one beside the stored entries, and checked."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, cached_property
from srda_kz._matrices.base import (
    Centred,
    Matrix,
    check_entries,
    mirror,
    read_only,
    shift_gram,
    subtract_outer,
)

if TYPE_CHECKING:
    from srda_kz._matrices.lines import SparseLines

_EMPTY = np.empty(0)
# A column is moved to a new origin if its mean accounts for this share of its sum of squares. Below
# that, centring costs at most one digit, and above it at most a tenth of the entries are zeros.
_DOMINANT_MEAN = 0.9
_CANCELLED = 1e-14  # A difference below this share of its terms is rounding error.


@np.errstate(invalid="ignore", over="ignore")  # `check_entries` reports bad values.
def centre_sparse(
    X: sp.csr_array, weights: Array | None, codes: Array, n_classes: int, threads: int
) -> Centred:
    """`storage.centre` for the result of `to_csr`."""
    from srda_kz._matrices.sparse_passes import class_sums

    S, w = X, np.ones(X.shape[0]) if weights is None else weights
    sums, sum_squares = class_sums(X, w, codes, n_classes)
    # The rank-one term cancels where the mean dwarfs the spread. Such a column has almost
    # no zeros, so moving its origin to one of its values costs no storage to speak of.
    distant = sums.sum(axis=0) ** 2 > _DOMINANT_MEAN * w.sum() * sum_squares
    origin = np.zeros(X.shape[1])
    if distant.any():
        origin[distant] = X[[w.argmax()]].toarray()[0, distant]
        S = X - sp.csr_array(np.ones((len(w), 1))) @ sp.csr_array(origin[None])
        S.sort_indices()
        sums, sum_squares = class_sums(S, w, codes, n_classes)
    offset = sums.sum(axis=0) / w.sum()
    scale = np.sqrt(w)
    if weights is not None:
        data = S.data * np.repeat(scale, np.diff(S.indptr))
        S = sp.csr_array((data, S.indices, S.indptr), shape=S.shape)
    matrix = SparseMatrix(S, scale, offset, threads)
    matrix.column_squares = np.maximum(sum_squares - w.sum() * offset**2, 0)
    subtract_outer(sums, np.bincount(codes, w, n_classes), offset)
    check_entries(X, matrix.column_squares, sums, "X")
    return Centred(matrix, origin + offset, sums)


class SparseMatrix(Matrix):
    """``S − left rightᵀ``, with S in CSR or CSC form.

    `left` and `right` have the shapes (m,) and (n,). Both are empty if S is not centred.
    """

    has_products = has_rows = True

    def __init__(
        self, S: sp.sparray, left: Array = _EMPTY, right: Array = _EMPTY, threads: int = 1
    ) -> None:
        self.S, self.left, self.right, self.threads = S, left, right, threads
        self.shape, self.dtype = S.shape, S.dtype

    @cached_property
    def H(self) -> "SparseMatrix":
        return SparseMatrix(self.S.T.conj(copy=False), self.right, self.left, self.threads)

    @property
    def n_stored(self) -> int:
        return self.S.nnz

    def times(self, V: Array) -> Array:
        product = np.ascontiguousarray(self.S @ V)
        if self.left.size:
            subtract_outer(product, self.left, self.right @ V)
        return product

    def adjoint_times(self, U: Array) -> Array:
        return self.H.times(U)

    def gram(self) -> Array:
        from srda_kz._matrices.sparse_passes import lower_gram

        lower = lower_gram(self.S.tocsr(), self.threads)
        if self.left.size:
            shift_gram(lower, self.S.T @ self.left, float(self.left @ self.left), self.right)
        return mirror(lower)

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        left = self.left[rows] if self.left.size else _EMPTY
        return SparseMatrix(self.S.tocsr()[rows], left, self.right, self.threads).gram()

    def gram_cost(self, rough: bool = False) -> float:
        # Each pair of entries is one scattered update, and the result is centred and mirrored.
        return 30 * self._n_pairs + 200 * self.shape[1] ** 2

    def pass_cost(self, n_vectors: int) -> float:
        # Each entry costs a scattered fetch, and a row or a column as much as four entries.
        return (self.n_stored + 4 * sum(self.shape)) * (200 + 60 * n_vectors)

    def lines(self) -> "tuple[SparseLines, SparseLines]":
        return self.rows(), self.H.rows()

    def rows(self) -> "SparseLines":
        """The first half of `lines`, which needs no transposed copy."""
        from srda_kz._matrices.lines import SparseLines

        S = self.S.tocsr()
        overlap = S @ self.right if self.right.size else _EMPTY
        data, indices, indptr = map(read_only, (S.data, S.indices, S.indptr))
        right_square = float(self.right @ self.right)
        return SparseLines(data, indices, indptr, self.left, self.right, overlap, right_square)

    def divide_columns(self, divisors: Array) -> Matrix:
        S = self.S.tocsr()
        S = sp.csr_array((S.data / divisors[S.indices], S.indices, S.indptr), shape=S.shape)
        right = self.right / divisors if self.right.size else _EMPTY
        divided = SparseMatrix(S, self.left, right, self.threads)
        divided.column_squares = self.column_squares / divisors**2
        return divided

    @cached_property
    def _n_pairs(self) -> float:
        """The number of pairs of entries that share a row."""
        S = self.S
        lengths = np.diff(S.indptr) if S.format == "csr" else np.bincount(S.indices)
        return float(np.square(lengths, dtype=float).sum())

    def _sum_squares(self) -> Array:
        S = self.S
        squared = type(S)(((S.data.conj() * S.data).real, S.indices, S.indptr), shape=S.shape)
        sum_squares = squared.T @ np.ones(self.shape[0])
        if not self.left.size:
            return sum_squares
        cross, left_square = S.T @ self.left, self.left @ self.left
        centred = sum_squares + self.right * (self.right * left_square - 2 * cross)
        return np.where(centred > _CANCELLED * sum_squares, centred, 0)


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
