"""What solvers see of a matrix: products, Gram matrices and norms, without forming it.

Start with `base.Matrix`. Its kinds are `dense`, `sparse`, `summary` for rows known by their scatter
alone, `cluster` for Dask, `operator`, `penalised` and `kernel`. The modules `fused`, `gram`,
`levels` and `sparse_kernels` hold their quick products, and `lines` their single rows and columns.
"""

import numpy as np

from srda_kz._matrices.base import Centred, Matrix, chunks, norms, squares
from srda_kz._matrices.blocks import is_dask
from srda_kz._matrices.checks import check_entries, check_finite, check_unmasked, to_csr
from srda_kz._matrices.cluster import centre_cluster, summarise_cluster
from srda_kz._matrices.dense import DenseMatrix
from srda_kz._matrices.local import as_matrix, centre_local
from srda_kz._matrices.sparse import SparseMatrix
from srda_kz._matrices.summary import GramMatrix, Summary
from srda_kz._typing import Array, Data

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
    "is_dask",
    "norms",
    "squares",
    "to_csr",
]


def centre(X: Data, weights: Data, groups: Data, n_groups: int, threads: int) -> Centred:
    """Centre and weight the rows of X implicitly. The one pass also checks and sums them."""
    return (centre_cluster if is_dask(X) else centre_local)(X, weights, groups, n_groups, threads)


def column_moments(X: Data, weights: Array | None, threads: int) -> tuple[Array, Array]:
    """Each column's weighted mean, and its sum of squares about that."""
    if is_dask(X):
        summary = summarise_cluster(X, weights)
        return summary.mean, summary.scatter
    matrix, mean, _ = centre_local(X, weights, np.zeros(X.shape[0], np.intp), 1, threads)
    return mean, matrix.column_squares
