"""A matrix with a general quadratic penalty built in."""

from srda_kz._common import Array
from srda_kz._matrices.base import Matrix, chunks


class PenalisedMatrix(Matrix):
    """A, with rows appended whose Gram matrix is `penalty`. They add ``xᵀ penalty x``.

    It serves `block` alone. `has_rows` here means that A can be sampled; there are no `lines`.
    """

    def __init__(self, A: Matrix, penalty: Array) -> None:
        self.A, self.penalty, self.has_rows = A, penalty, A.has_rows
        self.shape, self.dtype, self.threads = A.shape, A.dtype, A.threads

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        return self.A.gram_times(V, rough) + self.penalty @ V

    def gram(self) -> Array:
        return self.A.gram() + self.penalty.T

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        gram = self.A.sampled_gram(rows, rough)
        for band in chunks(len(gram), 64):
            gram[:, band] += len(rows) / self.shape[0] * self.penalty[band].T
        return gram

    def gram_cost(self, rough: bool = False) -> float:
        return self.A.gram_cost(rough)

    def pass_cost(self, n_vectors: int) -> float:
        return self.A.pass_cost(n_vectors) + 50 * self.penalty.size

    def _sum_squares(self) -> Array:
        return self.A.column_squares + self.penalty.diagonal()
