"""The kernel model on all rows: a direct solve if they make one block, and sweeps if not."""

import math
from dataclasses import replace

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._matrices import basis as bases
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._solvers.options import Options
from srda_kz._solvers.row_blocks import solve_rows
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.sample import Sample, shuffle_rows, take_sample
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.kernel.direct import Decomposition
from srda_kz._spectral.kernel.result import KernelFit, reduce_dual
from srda_kz._spectral.kernel.task import KernelTask, RowLabels
from srda_kz._spectral.kernel.tuning import settle_penalty
from srda_kz._typing import Array, Data

_MIN_BLOCK_ROWS = 128  # However small the cache. Smaller blocks would need far more sweeps.
# The rows of a tile do not share their cache sets if its width is an odd multiple of this.
_CACHE_STRIDE = 32
_MAX_CALIBRATION_ROWS = 6000
# By default, sweeps go on until further ones would change about this share of the predictions.
_UNSETTLED_SHARE = 0.003


def fit_all_rows(task: KernelTask, X: Data, labels: Labels) -> KernelFit:
    if labels.n_rows > bases.BLOCK_ROWS:
        tol = sweep_options(task, labels.n_rows).tol
        return fit_by_sweeps(settle_penalty(task, X, labels, tol), X, labels)
    decomposition = Decomposition(task, take_sample(X, labels, labels.present), labels)
    is_auto = isinstance(task.alpha, str)
    alpha = decomposition.estimate.curve().best_alpha if is_auto else float(task.alpha)
    return decomposition.fit(alpha, task.calibrate)


def fit_by_sweeps(task: KernelTask, X: Data, labels: Labels) -> KernelFit:
    """The penalty of `task` must be settled.

    The rows are shuffled, so the first sweep meets each block as new rows. What it predicts for
    them serves to calibrate.
    """
    sample = take_sample(X, labels, shuffle_rows(labels, task.rng))
    rows = RowLabels.of(labels, sample.rows)
    K = kernel_matrix(task, X, sample, rows.roots[:, 0])
    targets, alpha = rows.targets, float(task.alpha) / rows.weight_unit
    new = _rows_new_to_the_first_sweep(rows, K.blocks)

    def needed_tol(first_predictions: Array) -> float:
        """The share of predictions that will change is about the residual times the error rate."""
        if task.request.tol is not None or not new.size:
            return np.inf
        indicators = first_predictions[new] @ (rows.table * rows.counts[:, None]).T
        error_rate = np.mean(indicators.argmax(axis=1) != rows.codes[new])
        return _UNSETTLED_SHARE / max(error_rate, _UNSETTLED_SHARE)

    options = sweep_options(task, labels.n_rows)
    solution, intercept, first_predictions = solve_rows(K, targets, alpha, options, needed_tol)
    fitted = targets - alpha * solution.x - solution.residuals
    mean = rows.roots[:, 0] @ fitted / rows.weights.sum()  # Zero, if the solve were exact.
    reduced = reduce_dual(rows, solution, fitted - rows.roots * mean, intercept - mean)
    held_out = HeldOut(first_predictions / rows.roots, rows.codes, rows.weights, rows.groups)
    return KernelFit(K.basis, *reduced, held_out.take(new) if task.calibrate else None)


def sweep_options(task: KernelTask, n_rows: int) -> Options:
    """Predictions settle long before the residual does, so only cheap sweeps are spent on it.

    The default tolerance is 0.004 up to 7000 rows, and grows to 0.1 at 60000.
    """
    options = task.request.resolve("block", loosest=1)
    if task.request.tol is not None:
        return options
    return replace(options, tol=float(np.clip(0.1 * (n_rows / 60_000) ** 1.5, 0.004, 0.1)))


def kernel_matrix(task: KernelTask, X: Data, sample: Sample, roots: Array) -> KernelMatrix:
    """The weighted kernel matrix of a sample, in blocks that suit the cache.

    The sweeps hold a Cholesky factor for each block of two partitions. Those take at most half of
    the cache, and tiles of the matrix take the rest.
    """
    n_rows = len(sample.rows)
    bytes_a_block_row = 2 * n_rows * task.kernel.dtype.itemsize
    affordable_rows = task.cache_bytes / 2 / bytes_a_block_row
    n_blocks = math.ceil(n_rows / np.clip(affordable_rows, _MIN_BLOCK_ROWS, bases.BLOCK_ROWS))
    n_strides = math.ceil(n_rows / n_blocks / _CACHE_STRIDE)
    block_rows = _CACHE_STRIDE * (n_strides if n_strides % 2 else n_strides + 1)

    factor_bytes = block_rows * bytes_a_block_row
    require_memory(factor_bytes, f"A kernel model on {n_rows} rows", "Set n_landmarks.")
    basis = Basis(task.kernel, task.basis_rows(sample), block_rows)
    precomputed = X if task.is_precomputed else None
    return KernelMatrix(basis, roots, task.cache_bytes - factor_bytes, task.threads, precomputed)


def _rows_new_to_the_first_sweep(rows: RowLabels, blocks: list[slice]) -> Array:
    """Late rows whose class has come up in an earlier block, and whose group has not.

    The later a block, the more its first prediction is like that of the finished model.
    """
    block_of = np.arange(len(rows.codes)) // blocks[0].stop

    def first_block(numbers: Array) -> Array:
        return block_of[np.unique(numbers, return_index=True)[1]][numbers]

    is_new = (first_block(rows.codes) < block_of) & (first_block(rows.groups) == block_of)
    is_late = block_of >= len(blocks) // 2
    # Very large groups may leave no two classes in the late blocks.
    if len(np.unique(rows.codes[is_new & is_late])) > 1:
        is_new &= is_late
    return np.flatnonzero(is_new)[-_MAX_CALIBRATION_ROWS:]
