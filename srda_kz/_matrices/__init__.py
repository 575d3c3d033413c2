"""What solvers see of a matrix: products, Gram matrices and norms, without forming it.

Start with `base.Matrix`. Its kinds are `dense`, `sparse`, `cluster` for Dask arrays, `operator`,
and `summary` for rows known by their scatter alone. `storage` reads a user's X wherever it is, and
wraps it in the kind that suits it. `levels` takes the Gram matrix of dense data as bytes. `machine`
has the limits on sizes, the memory and the threads.

The other modules need numba, and so are imported on first use. `dense_passes`, `sparse_passes` and
`byte_products` make whole passes, and `lines` reads single rows and columns. They are written with
the decorators of `jit` and the short vectors of `simd`.
"""

from srda_kz._matrices.base import Matrix, check_finite, check_unmasked, chunks, norms, squares
from srda_kz._matrices.dense import DenseMatrix
from srda_kz._matrices.sparse import SparseMatrix, to_csr
from srda_kz._matrices.storage import as_matrix, centre, column_moments, is_local, require_local
from srda_kz._matrices.summary import GramMatrix, Summary

__all__ = [
    "DenseMatrix",
    "GramMatrix",
    "Matrix",
    "SparseMatrix",
    "Summary",
    "as_matrix",
    "centre",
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
