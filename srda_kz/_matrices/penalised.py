"""A matrix with a general quadratic penalty built in."""

from srda_kz._matrices.base import Matrix
from srda_kz._typing import Array


class PenalisedMatrix(Matrix):
    """A, with rows appended whose Gram matrix is `penalty`: least squares then adds xᵀ penalty x.

    Matrices of nearly the same rows may share the list `samples`, and with it the Gram matrix of
    one sample, which serves them equally well.
    """

    def __init__(self, A: Matrix, penalty: Array, samples: list[Array]) -> None:
        self.A, self.penalty, self.samples = A, penalty, samples
        self.shape, self.dtype, self.threads, self.has_rows = (
            A.shape,
            A.dtype,
            A.threads,
            A.has_rows,
        )

    def gram_times(self, V: Array, rough: bool = False) -> Array:
        return self.A.gram_times(V, rough) + self.penalty @ V

    def gram(self) -> Array:
        return self.A.gram() + self.penalty.T

    def sampled_gram(self, rows: Array, rough: bool = False) -> Array:
        if not self.samples:
            self.samples.append(self.A.sampled_gram(rows, rough) / len(rows))
        return len(rows) * (self.samples[0] + self.penalty.T / self.shape[0])

    def gram_cost(self, rough: bool = False) -> float:
        return self.A.gram_cost(rough)

    def pass_cost(self, n_vectors: int) -> float:
        return self.A.pass_cost(n_vectors) + 50 * self.penalty.size

    def _sum_squares(self) -> Array:
        return self.A.column_squares + self.penalty.diagonal()
