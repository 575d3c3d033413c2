"""Gamma, alpha and the precision of the kernel, settled on a sample of the rows."""

from dataclasses import replace

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.direct import Decomposition
from srda_kz._kernel.functions import Kernel
from srda_kz._kernel.task import KernelTask
from srda_kz._matrices import column_moments
from srda_kz._matrices.machine import LIMITS, map_threads
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.sample import Sample, shuffle_rows, take_sample
from srda_kz._spectral.held_out.criterion import Curve

_MIN_TUNING_ROWS_A_GROUP = 5
# The multiples of "scale" that gamma="tune" tries. In a tie the first wins.
_GAMMA_MULTIPLES = (1, 2, 0.5, 4, 0.25, 8, 16)

# Below this share of the rows' variance in feature space, alpha costs many more sweeps. It is
# raised towards that for as long as the held-out loss grows by less than `_AFFORDABLE_LOSS`, which
# is the standard error of that loss on the tuning rows.
_EASY_ALPHA = 1e-2
_AFFORDABLE_LOSS = 0.03
_MIN_ALPHA = 1e-10  # Of a diagonal entry, so that a block of equal rows still has a factor.

# Kernels with the diagonal 1 are computed in float32 if its rounding, which grows to about 1e-5 in
# an eigenvalue of a block, stays well below alpha and the tolerance.
_UNIT_DIAGONAL = ("rbf", "laplacian", "cosine")
_MIN_SINGLE_ALPHA, _MIN_SINGLE_TOL = 5e-4, 1e-3
_MAX_SINGLE_EXPONENT = 100  # Of gamma ‖x‖², whose rounding error is that of the kernel.


def scale_gamma(X: Data, labels: Labels, threads: int) -> float:
    """One over the number of features times the weighted variance of all entries of X."""
    weights = labels.weights
    if weights is not None:  # Class weights say what matters, not how the rows are spread.
        weights = weights / labels.factors[labels.codes]
    mean, squares = column_moments(X, weights, threads)
    total_weight = X.shape[0] if weights is None else float(weights.sum())
    total_variance = squares.sum() / total_weight + len(mean) * mean.var()
    return float(1 / total_variance) if total_variance > 0 else 1.0


def tune_gamma(task: KernelTask, X: Data, labels: Labels) -> KernelTask:
    """The task with that multiple of its gamma which has the least held-out loss."""
    if not task.kernel.uses_gamma:
        return task
    sample = take_sample(X, labels, _tuning_rows(labels, task.rng))

    def loss(kernel: Kernel) -> float:
        estimate = Decomposition(replace(task, kernel=kernel, threads=1), sample, labels).estimate
        is_auto = isinstance(task.alpha, str)
        return estimate.curve().least_loss if is_auto else estimate.loss(float(task.alpha))

    kernels = [replace(task.kernel, gamma=task.kernel.gamma * each) for each in _GAMMA_MULTIPLES]
    losses = map_threads(loss, kernels, task.threads)
    return replace(task, kernel=kernels[np.argmin(losses)])


def settle_penalty(task: KernelTask, X: Data, labels: Labels, tol: float) -> KernelTask:
    """The task with a number for alpha, and a kernel in the precision that alpha and `tol` need.

    This also checks the kernel. The best alpha is a ratio of noise to signal, so it changes little
    as rows are added to the sample.
    """
    sample = take_sample(X, labels, _tuning_rows(labels, task.rng))
    decomposition = Decomposition(task, sample, labels)
    per_row = decomposition.rows.weight_unit / len(sample.rows)
    if isinstance(task.alpha, str):
        variance = decomposition.eigenpairs.values.sum() * per_row
        alpha = _raised_towards(decomposition.estimate.curve(), _EASY_ALPHA * variance)
    else:
        alpha = max(task.alpha, _MIN_ALPHA * decomposition.trace * per_row)

    kernel, heaviest = decomposition.basis.kernel, labels.weights_of(labels.present).max()
    is_tolerant = tol >= _MIN_SINGLE_TOL and alpha >= _MIN_SINGLE_ALPHA * heaviest
    if is_tolerant and _keeps_digits_in_single(kernel, sample):
        kernel = replace(kernel, dtype=np.dtype(np.float32))
    return replace(task, kernel=kernel, alpha=alpha)


def _raised_towards(curve: Curve, wanted: float) -> float:
    is_affordable = curve.losses <= (1 + _AFFORDABLE_LOSS) * curve.least_loss
    return float(
        curve.alphas[is_affordable & (curve.alphas <= wanted)].max(initial=curve.best_alpha)
    )


def _keeps_digits_in_single(kernel: Kernel, sample: Sample) -> bool:
    """Distances come from inner products, so the rows must be short, and in float32's range."""
    if kernel.function not in _UNIT_DIAGONAL or not 1e-20 < kernel.gamma < 1e20:
        return False
    longest = kernel.points(sample.X).squares.max(initial=0)
    return bool(kernel.gamma * longest < _MAX_SINGLE_EXPONENT)


def _tuning_rows(labels: Labels, rng: np.random.Generator) -> Array:
    """A random sample with some rows of every class. Large groups are thinned, to fit in many."""
    rows = shuffle_rows(labels, rng)
    if labels.groups is None:
        return rows[: LIMITS.tuning_rows]
    _, firsts, groups = np.unique(labels.groups[rows], return_index=True, return_inverse=True)
    place_in_group = np.arange(len(rows)) - firsts[groups]
    is_taken = place_in_group < max(_MIN_TUNING_ROWS_A_GROUP, LIMITS.tuning_rows / len(firsts))
    # Thinning must not take a rare class out of a group that holds several.
    class_in_group = groups * len(labels.classes) + labels.codes[rows]
    is_taken[np.unique(class_in_group, return_index=True)[1]] = True
    return rows[is_taken][: LIMITS.tuning_rows]
