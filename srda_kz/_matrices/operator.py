"""SciPy's `LinearOperator`: a matrix that is known by its products alone."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from srda_kz._common import Array
from srda_kz._matrices.base import Matrix, chunks, random_signs, squares

_PROBES = 32  # They give each column's length to about an eighth.


class OperatorMatrix(Matrix):
    has_products = True

    def __init__(self, operator: LinearOperator, dtype: np.dtype) -> None:
        self.operator, self.shape, self.dtype = operator, operator.shape, dtype

    @property
    def H(self) -> Matrix:
        return OperatorMatrix(self.operator.H, self.dtype)

    @property
    def n_stored(self) -> int:
        return 20 * sum(self.shape)  # A guess. Operators tend to be sparse, or fast transforms.

    def times(self, V: Array) -> Array:
        return self._apply(self.operator, V)

    def adjoint_times(self, U: Array) -> Array:
        return self._apply(self.operator.H, U)

    def gram(self) -> Array:
        n = self.shape[1]
        gram = np.empty((n, n), self.dtype, order="F")
        for band in chunks(n, _PROBES):
            gram[:, band] = self.gram_times(np.eye(n, band.stop - band.start, -band.start))
        return gram

    def gram_cost(self, rough: bool = False) -> float:
        return self.pass_cost(self.shape[1])

    def pass_cost(self, n_vectors: int) -> float:
        # A call through SciPy takes some tens of microseconds, whatever it computes.
        return n_vectors * (1e6 + 200 * self.n_stored)

    def _sum_squares(self) -> Array:
        """An estimate, unless there are few columns. Only preconditioners and checks use it."""
        m, n = self.shape
        if n <= _PROBES:
            return squares(self.times(np.eye(n)))
        signs = (random_signs(seed, m, 1) for seed in range(_PROBES))
        return np.asarray(sum(squares(self.adjoint_times(z).T) for z in signs)) / _PROBES

    def _apply(self, operator: LinearOperator, V: Array) -> Array:
        if np.iscomplexobj(V) and np.dtype(operator.dtype).kind != "c":
            return self._apply(operator, V.real) + 1j * self._apply(operator, V.imag)
        # One vector at a time, as `lsqr` asks: many a `matvec` is written for nothing else.
        product = np.empty((operator.shape[0], V.shape[1]), self.dtype, order="F")
        for j, column in enumerate(V.T):
            product[:, j] = operator.matvec(column.copy())
        return product


def check_operator(operator: LinearOperator, name: str) -> None:
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        raise ValueError(
            f"{name} is a LinearOperator without rmatvec. Least squares needs products with the "
            "adjoint too."
        ) from None
