"""The kernel model on all rows: a direct solve if they make one block, and sweeps if not."""

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.sweeps import solve_by_sweeps, sweep_request
from srda_kz._kernel.task import KernelFit, KernelTask, read_rows, reduce_dual
from srda_kz._kernel.tuning import Decomposition, settle_penalty
from srda_kz._lda.labels import Sample
from srda_kz._matrices.machine import LIMITS
from srda_kz._tuning.criterion import HeldOut
from srda_kz._tuning.holding_out import in_pieces

_MAX_CALIBRATION_ROWS = 6000
# By default, sweeps go on until further ones would change about this share of the predictions.
_UNSETTLED_SHARE = 0.003


def fit_all_rows(task: KernelTask, X: Data, rows: Sample) -> KernelFit:
    if rows.n_rows > LIMITS.block_rows:
        tol = sweep_request(task, rows.n_rows).tolerance
        return fit_by_sweeps(settle_penalty(task, X, rows, tol), X, rows)
    decomposition = Decomposition(task, rows, read_rows(X, rows))
    is_auto = isinstance(task.alpha, str)
    return decomposition.fit(decomposition.curve().best_alpha if is_auto else float(task.alpha))


def fit_by_sweeps(task: KernelTask, X: Data, rows: Sample) -> KernelFit:
    """The penalty of `task` must be settled.

    The rows are shuffled, so the first sweep meets each block as new rows. What it predicts for
    them serves to calibrate.
    """
    rows = task.shuffle(in_pieces(rows)[0])
    targets, roots = task.targets(rows), np.sqrt(rows.weights)[:, None]

    def needed_tol(first_predictions: Array, block_rows: int) -> float:
        """The share of predictions that will change is about the residual times the error rate."""
        new = _rows_new_to_the_first_sweep(rows, block_rows)
        if task.request.tol is not None or not new.size:
            return np.inf
        indicators = first_predictions[new] @ (task.table(rows).T * rows.counts(task.n_classes))
        error_rate = np.mean(indicators.argmax(axis=1) != rows.codes[new])
        return _UNSETTLED_SHARE / max(error_rate, _UNSETTLED_SHARE)

    found = solve_by_sweeps(task, X, rows, read_rows(X, rows), targets, needed_tol)
    basis, solution, intercept, first_predictions = found
    fitted = targets - solution.alpha * solution.x - solution.residuals
    mean = roots[:, 0] @ fitted / rows.weights.sum()  # Zero, if the solve were exact.
    reduced = reduce_dual(task, rows, solution, fitted - roots * mean, intercept - mean)
    predicted = HeldOut(first_predictions / roots, rows, task.table(rows))
    held_out = predicted.take(_rows_new_to_the_first_sweep(rows, basis.blocks[0].stop))
    return KernelFit(basis, *reduced, held_out if task.calibrate else None)


def _rows_new_to_the_first_sweep(rows: Sample, block_rows: int) -> Array:
    """Late rows whose class has come up in an earlier block, and whose group has not.

    The later a block, the more its first prediction is like that of the finished model.
    """
    block_of = np.arange(len(rows.codes)) // block_rows

    def first_block(numbers: Array) -> Array:
        _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
        return block_of[firsts][places]

    is_new = (first_block(rows.codes) < block_of) & (first_block(rows.groups) == block_of)
    is_late = block_of >= (block_of[-1] + 1) // 2
    # Very large groups may leave no two classes in the late blocks.
    if len(np.unique(rows.codes[is_new & is_late])) > 1:
        is_new &= is_late
    return np.flatnonzero(is_new)[-_MAX_CALIBRATION_ROWS:]
