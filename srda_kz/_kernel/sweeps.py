"""Solving for the coefficients of many rows by block Kaczmarz sweeps."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.matrix import KernelMatrix
from srda_kz._kernel.row_blocks import RowSolution, solve_rows
from srda_kz._kernel.task import KernelTask
from srda_kz._matrices.machine import LIMITS, require_memory
from srda_kz._solvers.problem import Request
from srda_kz._spectral.data.sample import Sample

_MIN_BLOCK_ROWS = 128  # However small the cache. Smaller blocks would need far more sweeps.
# The rows of a tile do not share their cache sets if its width is an odd multiple of this.
_CACHE_STRIDE = 32
# Where float32 is enough, the benchmarks take 3 to 20 sweeps. Where it is not, as for a smooth
# kernel on a few columns, the sweeps never converge.
_MAX_SINGLE_SWEEPS = 25

# From the first sweep's predictions, and the size of its blocks, to a tolerance.
NeededTol = Callable[[Array, int], float]


def solve_by_sweeps(
    task: KernelTask, X: Data, sample: Sample, targets: Array, needed_tol: NeededTol | None = None
) -> tuple[Basis, RowSolution]:
    """Solve the row equations of a sample, with its weights scaled to the mean 1.

    `targets` has the shape (n_rows, n_responses), and is weighted so too. If the task's kernel is
    in float32 and that falls short, the solve starts again in float64.
    """
    weight_unit = sample.weights.mean()
    roots, alpha = np.sqrt(sample.weights / weight_unit), float(task.alpha) / weight_unit
    request = sweep_request(task, len(sample.rows))

    def attempt(task: KernelTask, max_iter: int) -> tuple[Basis, RowSolution]:
        K = _kernel_matrix(task, X, sample, roots)
        return K.basis, solve_rows(
            K, targets, alpha, replace(request, max_iter=max_iter), needed_tol
        )

    if task.kernel.dtype == np.float64 or request.step_limit <= _MAX_SINGLE_SWEEPS:
        return attempt(task, request.step_limit)
    with suppress(ValueError):  # Rounding can also make the matrix indefinite.
        basis, found = attempt(task, _MAX_SINGLE_SWEEPS)
        if found.solution.converged:
            return basis, found
    return attempt(replace(task, kernel=task.kernel.in_double()), request.step_limit)


def sweep_request(task: KernelTask, n_rows: int) -> Request:
    """Predictions settle long before the residual does, so only cheap sweeps are spent on it.

    The default tolerance is 0.004 up to 7000 rows, and grows to 0.1 at 60000.
    """
    request = replace(task.request, solver="block")
    if task.request.tol is not None:
        return request
    return replace(request, tol=float(np.clip(0.1 * (n_rows / 60_000) ** 1.5, 0.004, 0.1)))


def _kernel_matrix(task: KernelTask, X: Data, sample: Sample, roots: Array) -> KernelMatrix:
    """The weighted kernel matrix of a sample, in blocks that suit the cache.

    The sweeps hold a Cholesky factor for each block of two partitions. Those take at most half of
    the cache, and tiles of the matrix take the rest.
    """
    n_rows = len(sample.rows)
    bytes_a_block_row = 2 * n_rows * task.kernel.dtype.itemsize
    affordable_rows = task.cache_bytes / 2 / bytes_a_block_row
    n_blocks = math.ceil(n_rows / np.clip(affordable_rows, _MIN_BLOCK_ROWS, LIMITS.block_rows))
    n_strides = math.ceil(n_rows / n_blocks / _CACHE_STRIDE)
    block_rows = _CACHE_STRIDE * (n_strides if n_strides % 2 else n_strides + 1)

    factor_bytes = block_rows * bytes_a_block_row
    require_memory(factor_bytes, f"A kernel model on {n_rows} rows", "Set n_landmarks.")
    basis = Basis(task.kernel, task.basis_rows(sample), block_rows)
    precomputed = X if task.is_precomputed else None
    return KernelMatrix(basis, roots, task.cache_bytes - factor_bytes, task.threads, precomputed)
