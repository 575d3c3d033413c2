"""What solvers see of a matrix: products, Gram matrices and norms, without forming it.

Start with `base.Matrix`. Its kinds are `dense/`, `sparse/`, `dask/`, `kernel/`, `summary` for rows
known by their scatter alone, `operator` and `penalised`. `quantised/` multiplies dense data as
bytes, and `lines/` gives single rows and columns. `storage` reads a user's X wherever it is.
"""

from srda_kz._matrices.base import Centred, Matrix, chunks, norms, squares
from srda_kz._matrices.dense import DenseMatrix
from srda_kz._matrices.local import as_matrix, check_entries, check_finite, check_unmasked, to_csr
from srda_kz._matrices.sparse import SparseMatrix
from srda_kz._matrices.storage import centre, column_moments, is_local, require_local
from srda_kz._matrices.summary import GramMatrix, Summary

__all__ = [
    "Centred",
    "DenseMatrix",
    "GramMatrix",
    "Matrix",
    "SparseMatrix",
    "Summary",
    "as_matrix",
    "centre",
    "check_entries",
    "check_finite",
    "check_unmasked",
    "chunks",
    "column_moments",
    "is_local",
    "norms",
    "require_local",
    "squares",
    "to_csr",
]
