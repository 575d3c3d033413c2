"""Block Kaczmarz sweeps over the row equations of a kernel problem, accelerated.

The row equations of ridge regression come down to ``(K + alpha I) u = b``. A projection on block B
of them is ``u_B += D_B⁻¹ (b − K u − alpha u)_B``, with ``D_B = K_BB + alpha I``, and needs only
those rows of K. A sweep projects on every block, there and back, and block conjugate gradients
accelerate the sweeps.

With ``D = R Rᵀ``, and L the tiles below the diagonal, the sweep there is ``(D + L)⁻¹``. Eisenstat's
identity gives the product with K from the two sweeps themselves, so a step reads L only twice.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._machine.threads import limit_blas
from srda_kz._matrices import norms
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._solvers.conjugate import DOUBLE_PRECISION, SINGLE_PRECISION, conjugate_gradients
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._solvers.progress import Progress
from srda_kz._solvers.solution import Solution
from srda_kz._solvers.stopping import follow
from srda_kz._typing import Array

NOT_DEFINITE = (
    "The kernel is not positive definite on these rows, so it has no feature space. Check a "
    "callable or precomputed kernel; for 'poly', use a whole degree and coef0 of at least 0."
)


class RowSolution(NamedTuple):
    """``(K + alpha I) u + roots interceptᵀ = b``, where ``rootsᵀu = 0``: u is `solution.x`.

    `foreseen` is what the first sweep predicted for each row, before it came to that row's block.
    """

    solution: Solution
    intercept: Array
    foreseen: Array


def solve_rows(K: KernelMatrix, b: Array, alpha: float, options: Options) -> RowSolution:
    problem = Problem(K, alpha, b, partial(np.take, b, axis=1), np.arange(b.shape[1]))
    method = RowBlocks(problem, options)
    with Progress(options.solver, options.tol, b.shape[1], options.verbose) as progress:
        method.progress = progress
        solution = follow(method, problem, options, progress)
    return RowSolution(solution, method.intercept, method.foreseen[:, :-1])


class RowBlocks:
    foreseen: Array

    def __init__(self, problem: Problem, options: Options) -> None:
        assert isinstance(problem.A, KernelMatrix)
        self.K, self.alpha, self.progress = problem.A, problem.alpha, Progress()
        self.factors: list[Array] = []
        self.intercept = np.zeros(len(problem.columns))

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        return numbered(self._accelerated_sweeps(problem.rhs))

    def _accelerated_sweeps(self, b: Array) -> Iterator[Iterate]:
        # The intercept is free, so solve for its column too, and blend that in at the end.
        targets = np.hstack([b, self.K.roots])
        self.factors = [self._factor(i) for i in range(len(self.K.blocks))]
        first, self.foreseen = self._sweep(targets)
        reduction = SINGLE_PRECISION if self.K.precision == np.float32 else DOUBLE_PRECISION
        for y, running in conjugate_gradients(
            self._multiply, np.copy, self._times_R(first, transposed=True), reduction
        ):
            yield self._iterate(y, targets, estimate=norms(self._times_R(running)[:, :-1]))

    def _iterate(self, y: Array, targets: Array, estimate: Array) -> Iterate:
        finish = cache(partial(self._finish, y, targets))  # It costs as much as a step.
        return Iterate(lambda: finish()[0], residual=lambda: finish()[1], estimate=estimate)

    def _sweep(self, rhs: Array, back: bool = False) -> tuple[Array, Array]:
        """Project on each block in turn, from zero. Return u, and each block's K u on arrival."""
        u, met, blocks = np.zeros_like(rhs), np.zeros_like(rhs), self.K.blocks
        order = range(len(blocks))[:: -1 if back else 1]
        for place, i in enumerate(order):
            met[blocks[i]] = self.K.rows_times(i, order[:place], u)
            residual = (rhs[blocks[i]] - met[blocks[i]]).astype(self.K.precision)
            u[blocks[i]] = la.cho_solve((self.factors[i], True), residual, check_finite=False)
            self.progress.note(f"block {place + 1} of {len(blocks)}")
        return u, met

    def _multiply(self, y: Array) -> Array:
        """``Rᵀ (D + L)⁻¹ (K + alpha I) (D + Lᵀ)⁻¹ R y``."""
        u, upper_part = self._sweep(self._times_R(y), back=True)
        return self._times_R(u + self._sweep(upper_part)[0], transposed=True)

    def _finish(self, y: Array, targets: Array) -> tuple[Array, Array]:
        """The u that y stands for, with its intercept, and its true residuals."""
        u, image = self._sweep(self._times_R(y), back=True)
        image += self._times_R(self._times_R(u, transposed=True))
        for i, block in enumerate(self.K.blocks):
            image[block] += self.K.rows_times(i, range(i), u)
        sums = self.K.roots[:, 0] @ u
        self.intercept = sums[:-1] / sums[-1]
        blend = np.vstack([np.eye(len(self.intercept)), -self.intercept])
        return u @ blend, (targets - image) @ blend

    def _factor(self, i: int) -> Array:
        self.progress.note(f"factoring block {i + 1} of {len(self.K.blocks)}")
        with limit_blas(self.K.threads):
            block = self.K.diagonal_block(i).T
            block[np.diag_indices_from(block)] += self.alpha
            try:
                return la.cholesky(block, lower=True, overwrite_a=True, check_finite=False)
            except la.LinAlgError:
                raise ValueError(NOT_DEFINITE) from None

    def _times_R(self, V: Array, transposed: bool = False) -> Array:
        trmm = la.get_blas_funcs("trmm", dtype=self.K.precision)
        pairs = zip(self.factors, self.K.blocks, strict=True)
        parts = [trmm(1, R, V[block], lower=1, trans_a=transposed) for R, block in pairs]
        return np.vstack(parts, dtype=float)
