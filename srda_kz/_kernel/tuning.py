"""Gamma, alpha and the precision of the kernel, from the decomposition of a sample of the rows."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data, warn
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.functions import Kernel
from srda_kz._kernel.sweeps import NOT_DEFINITE
from srda_kz._kernel.task import KernelFit, KernelTask, read_rows, reduce_dual
from srda_kz._lda.labels import Labels, Sample
from srda_kz._matrices import column_moments
from srda_kz._matrices.machine import LIMITS, blas_for, map_threads
from srda_kz._solvers import Solution
from srda_kz._solvers.linalg import Eigenpairs
from srda_kz._solvers.problem import worst_residual
from srda_kz._tuning.criterion import Curve, best_setting, warn_of_nothing_held_out
from srda_kz._tuning.hat import ExactEstimate, set_apart_intercept
from srda_kz._tuning.holding_out import has_peer

_MIN_TUNING_ROWS_A_GROUP = 5
# The multiples of its start that gamma="tune" tries. In a tie the first wins.
_GAMMA_MULTIPLES = (1, 2, 0.5, 4, 0.25, 8, 16)

# Below this share of the rows' variance in feature space, alpha costs many more sweeps. It is
# raised towards that for as long as the held-out loss stays as good as the best.
_EASY_ALPHA = 1e-2
_MIN_ALPHA = 1e-10  # Of a diagonal entry, so that a block of equal rows still has a factor.

# Kernels with the diagonal 1 are computed in float32 if its rounding, which grows to about 1e-5 in
# an eigenvalue of a block, stays well below alpha and the tolerance.
_UNIT_DIAGONAL = ("rbf", "laplacian", "cosine")
_MIN_SINGLE_ALPHA, _MIN_SINGLE_TOL = 5e-4, 1e-3
_MAX_SINGLE_EXPONENT = 100  # Of gamma ‖x‖², whose rounding error is that of the kernel.

# A user's kernel may have been computed in float32. It is then this far from symmetric, as a share
# of its largest entry, and its eigenvalues this far below zero, as a share of its trace.
_MAX_ASYMMETRY, _MAX_NEGATIVE = 1e-5, 1e-6
_ROUNDING = 1e-15  # Of the trace, the error that centring leaves in an eigenvalue.


def scale_gamma(X: Data, labels: Labels, threads: int) -> tuple[float, float]:
    """The gamma "scale", and the factor by which it would grow if the columns were centred.

    The first is one over the number of features times the weighted variance of all entries of X.
    """
    weights = labels.weights
    if weights is not None:  # Class weights say what matters, not how the rows are spread.
        weights = weights / labels.factors[labels.codes]
    mean, squares = column_moments(X, weights, threads)
    variance = squares.sum() / (X.shape[0] if weights is None else weights.sum())
    total_variance = variance + len(mean) * mean.var()
    return float(1 / (total_variance or 1)), float(total_variance / variance) if variance else 1.0


def allow_for_shifts(gamma: float, growth: float, is_tuned: bool) -> float:
    """For a kernel that ignores shifts of the columns, though "scale" counts them as spread."""
    if is_tuned:
        return gamma * 2 ** round(math.log2(growth))
    if growth > max(_GAMMA_MULTIPLES):
        warn(
            f'gamma="scale" is {growth:.2g} times smaller than the spread of the rows calls for, '
            'since the means of the columns lie far apart. Centre them, or pass gamma="tune".'
        )
    return gamma


def tune_gamma(task: KernelTask, X: Data, rows: Sample) -> KernelTask:
    """The task with that multiple of its gamma which has the least held-out loss."""
    if not task.kernel.uses_gamma:
        return task
    sample = _tuning_rows(task, rows)
    values = read_rows(X, sample)

    def loss(kernel: Kernel) -> float:
        estimate = Decomposition(replace(task, kernel=kernel, threads=1), sample, values).estimate
        if isinstance(task.alpha, str):
            return estimate.curve().least_loss
        return estimate.held_out(task.alpha).loss()

    kernels = [replace(task.kernel, gamma=task.kernel.gamma * each) for each in _GAMMA_MULTIPLES]
    losses = np.array(map_threads(loss, kernels, task.threads))
    return replace(task, kernel=kernels[best_setting(losses, n_terms=math.inf)])


def settle_penalty(task: KernelTask, X: Data, rows: Sample, tol: float) -> KernelTask:
    """The task with a number for alpha, and a kernel in the precision that alpha and `tol` need.

    This also checks the kernel. The best alpha is a ratio of noise to signal, so it changes little
    as rows are added to the sample.
    """
    sample = _tuning_rows(task, rows)
    values = read_rows(X, sample)
    decomposition = Decomposition(task, sample, values)
    if isinstance(task.alpha, str):
        curve = decomposition.curve()
        easy = _EASY_ALPHA * decomposition.eigenpairs.values.sum() / sample.n_rows
        is_eligible = curve.alphas <= max(easy, curve.best_alpha)
        alpha = float(curve.alphas[best_setting(curve.losses, curve.n_rows, is_eligible)])
    else:
        alpha = max(task.alpha, _MIN_ALPHA * decomposition.trace / sample.n_rows)

    kernel, heaviest = decomposition.basis.kernel, rows.weights.max()
    is_tolerant = tol >= _MIN_SINGLE_TOL and alpha >= _MIN_SINGLE_ALPHA * heaviest
    if is_tolerant and _keeps_digits_in_single(kernel, values):
        kernel = replace(kernel, dtype=np.dtype(np.float32))
    return replace(task, kernel=kernel, alpha=alpha)


def _keeps_digits_in_single(kernel: Kernel, values: Data) -> bool:
    """Distances come from inner products, so the rows must be short, and in float32's range."""
    if kernel.function not in _UNIT_DIAGONAL or not 1e-20 < kernel.gamma < 1e20:
        return False
    longest = kernel.points(values).squares.max(initial=0)
    return bool(kernel.gamma * longest < _MAX_SINGLE_EXPONENT)


def _tuning_rows(task: KernelTask, rows: Sample) -> Sample:
    """A random sample with two groups of each class, or of as many classes as there is room for."""
    rows, size = task.shuffle(rows), LIMITS.tuning_rows
    _, firsts, groups = np.unique(rows.groups, return_index=True, return_inverse=True)
    # Large groups are thinned, to fit in many, but never so as to lose a rare class among them.
    place_in_group = np.arange(rows.n_rows) - firsts[groups]
    is_taken = place_in_group < max(_MIN_TUNING_ROWS_A_GROUP, size / len(firsts))
    is_taken[np.unique(groups * task.n_classes + rows.codes, return_index=True)[1]] = True
    rows = rows.take(is_taken)

    room = max(int(size * len(firsts) / rows.n_rows) // 2, 2)
    with_peers = rows.codes[has_peer(rows)]
    classes = with_peers[np.sort(np.unique(with_peers, return_index=True)[1])]
    if task.n_classes > room and len(classes) > 1:
        rows = rows.take(np.isin(rows.codes, classes[:room]))
    return rows.take(slice(size))


class Decomposition:
    """The eigenpairs of a sample's kernel matrix, centred and weighted.

    Attributes
    ----------
    basis : Basis
        The sample, with the kernel of the task taken about the sample's mean.
    trace : float
        That of the weighted kernel matrix, before centring.
    estimate : ExactEstimate
        Leaves out each row or group in turn.
    """

    def __init__(self, task: KernelTask, rows: Sample, given: Data) -> None:
        self.task, self.rows = task, rows
        kernel, values = task.kernel, task.basis_rows(rows, given)
        if kernel.function in ("rbf", "linear") and not sp.issparse(values):
            kernel = replace(kernel, origin=np.average(values, 0, rows.weights))
        self.basis = Basis(kernel, values)
        K = self.basis.features(given, task.threads)
        if np.abs(K - K.T).max() > _MAX_ASYMMETRY * np.abs(K).max():
            raise ValueError("The kernel matrix is not symmetric, so it has no feature space.")

        shares, roots = rows.weights / rows.weights.sum(), np.sqrt(rows.weights)[:, None]
        self.trace = float(rows.weights @ np.abs(K.diagonal()))
        self._means = shares @ K
        self._centred = K - self._means - self._means[:, None] + self._means @ shares
        self._centred *= roots
        self._centred *= roots.T
        # An eigendecomposition is worth threads at half the order at which a Gram matrix is.
        with blas_for((2 * len(K),), task.threads):
            self.eigenpairs = _positive_eigenpairs(self._centred, rows.weights, self.trace)
        self.estimate = ExactEstimate(self.eigenpairs, task.table(rows), rows)

    def curve(self) -> Curve:
        curve = self.estimate.curve()
        if not curve.n_rows:
            warn_of_nothing_held_out()
        return curve

    def fit(self, alpha: float) -> KernelFit:
        """Solve ``(K + αI) u = targets`` for the centred K."""
        task, rows, (values, vectors) = self.task, self.rows, self.eigenpairs
        targets, roots = task.targets(rows), np.sqrt(rows.weights)[:, None]
        # The part of the targets in K's null space changes no prediction, and is left out of u.
        coordinates = vectors.T @ targets
        u = vectors @ (coordinates / (values + alpha)[:, None])
        u -= roots * (roots.T @ u) / rows.weights.sum()  # Its weighted sum is zero.
        fitted = self._centred @ u
        residuals = vectors @ coordinates - fitted - alpha * u
        history = {1: worst_residual(residuals, targets)}
        solution = Solution("block", alpha, u, residuals, history)
        intercept = -self._means @ (roots * u)
        held_out = self.estimate.held_out(alpha) if task.calibrate else None
        reduced = reduce_dual(task, rows, solution, fitted, intercept)
        return KernelFit(self.basis, *reduced, held_out)


def _positive_eigenpairs(centred: Array, weights: Array, trace: float) -> Eigenpairs:
    """Those above the level of rounding. A clearly negative eigenvalue is an error."""
    values, vectors = np.linalg.eigh(set_apart_intercept(centred, weights))
    # The least eigenvalue is the intercept's, unless the whole matrix is negative.
    most_negative = min(values[1], 0) if centred.trace() > 0 else centred.trace()
    if most_negative < -_MAX_NEGATIVE * max(trace, values[-1]):
        raise ValueError(NOT_DEFINITE)
    is_positive = values > max(_ROUNDING * trace, -2 * most_negative)
    return Eigenpairs(values[is_positive], vectors[:, is_positive])
