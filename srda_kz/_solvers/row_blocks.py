"""Block Kaczmarz sweeps over the row equations of a kernel problem, accelerated.

The row equations of ridge regression come down to ``(K + alpha I) u = b``. A projection on block B
of them is ``u_B += D_B⁻¹ (b − K u − alpha u)_B``, with ``D_B = K_BB + alpha I``, and needs only
those rows of K. A sweep projects on every block, there and back, and block conjugate gradients
accelerate the sweeps.

With ``D = R Rᵀ``, and in the coordinates ``Rᵀu``, the matrix is ``I + L + Lᵀ`` with L below the
diagonal, and the sweep there is ``(I + L)⁻¹``. Eisenstat's identity gives the product with the
matrix from the two sweeps themselves, so a step reads the tiles of L only twice.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._machine.threads import map_threads
from srda_kz._matrices import norms
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._solvers.conjugate import DOUBLE_PRECISION, SINGLE_PRECISION, conjugate_gradients
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._solvers.progress import Progress
from srda_kz._solvers.solution import Solution
from srda_kz._solvers.stopping import follow
from srda_kz._typing import Array

# The residuals that a sweep meets on its way are about this much below those that it leaves.
_OPTIMISM = 1.8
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


class _Swept(NamedTuple):
    """Where a sweep ended: as u, as ``Rᵀu``, and each block's K u when the sweep came to it."""

    u: Array
    whitened: Array
    met: Array


class RowBlocks:
    foreseen: Array

    def __init__(self, problem: Problem, options: Options) -> None:
        assert isinstance(problem.A, KernelMatrix)
        self.K, self.alpha, self.progress = problem.A, problem.alpha, Progress()
        self.inverses: list[Array] = []  # R⁻¹ for each block.
        self.intercept = np.zeros(len(problem.columns))

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        return numbered(self._accelerated_sweeps(problem.rhs))

    def _accelerated_sweeps(self, b: Array) -> Iterator[Iterate]:
        # The intercept is free, so solve for its column too, and blend that in at the end.
        targets = np.hstack([b, self.K.roots])
        self.inverses = map_threads(self._invert, range(len(self.K.blocks)), self.K.threads)
        pairs = zip(self.inverses, self.K.blocks, strict=True)
        first = self._sweep(
            np.vstack(
                [inverse @ targets[block].astype(inverse.dtype) for inverse, block in pairs],
                dtype=float,
            )
        )
        self.foreseen = first.met
        reduction = SINGLE_PRECISION if self.K.precision == np.float32 else DOUBLE_PRECISION
        for y, running in conjugate_gradients(self._multiply, np.copy, first.whitened, reduction):
            yield self._iterate(y, targets, _OPTIMISM * norms(self._times_R(running)[:, :-1]))

    def _sweep(self, rhs: Array, back: bool = False) -> _Swept:
        """Project on each block in turn, from zero, for a right-hand side ``R rhs``."""
        from srda_kz._matrices.thin import thin_product

        swept, blocks = _Swept(*(np.zeros_like(rhs) for _ in range(3))), self.K.blocks
        order = range(len(blocks))[:: -1 if back else 1]
        for place, i in enumerate(order):
            block, inverse = blocks[i], self.inverses[i]
            swept.met[block] = self.K.rows_times(i, order[:place], swept.u)
            swept.whitened[block] = rhs[block] - thin_product(inverse, swept.met[block])
            swept.u[block] = thin_product(inverse, swept.whitened[block], transposed=True)
            self.progress.note(f"block {place + 1} of {len(blocks)}")
        return swept

    def _multiply(self, y: Array) -> Array:
        """``(I + L)⁻¹ (I + L + Lᵀ) (I + Lᵀ)⁻¹ y``."""
        back = self._sweep(y, back=True).whitened
        return back + self._sweep(y - back).whitened

    def _iterate(self, y: Array, targets: Array, estimate: Array) -> Iterate:
        finish = cache(partial(self._finish, y, targets))  # It costs as much as a step.
        return Iterate(lambda: finish()[0], residual=lambda: finish()[1], estimate=estimate)

    def _finish(self, y: Array, targets: Array) -> tuple[Array, Array]:
        """The u that y stands for, with its intercept, and its true residuals."""
        u, whitened, image = self._sweep(y, back=True)
        image += self._times_R(whitened)
        for i, block in enumerate(self.K.blocks):
            image[block] += self.K.rows_times(i, range(i), u)
        sums = self.K.roots[:, 0] @ u
        self.intercept = sums[:-1] / sums[-1]
        blend = np.vstack([np.eye(len(self.intercept)), -self.intercept])
        return u @ blend, (targets - image) @ blend

    def _invert(self, i: int) -> Array:
        block = self.K.diagonal_block(i)
        block[np.diag_indices_from(block)] += self.alpha
        try:
            upper = la.cholesky(block.T, overwrite_a=True, check_finite=False)
        except la.LinAlgError:
            raise ValueError(NOT_DEFINITE) from None
        return la.get_lapack_funcs("trtri", (upper,))(upper, overwrite_c=1)[0].T

    def _times_R(self, V: Array) -> Array:
        V, pairs = V.astype(self.K.precision), zip(self.inverses, self.K.blocks, strict=True)
        solve = partial(la.solve_triangular, lower=True, check_finite=False)
        return np.vstack([solve(inverse, V[block]) for inverse, block in pairs], dtype=float)
