"""A kernel matrix that is small enough to decompose. Projecting on it whole is a direct solve."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.result import KernelFit, reduce_dual
from srda_kz._kernel.row_blocks import NOT_DEFINITE
from srda_kz._kernel.task import KernelTask, RowLabels
from srda_kz._matrices.machine import blas_for
from srda_kz._solvers import Solution
from srda_kz._solvers.linalg import Eigenpairs
from srda_kz._solvers.problem import worst_residual
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.sample import Sample
from srda_kz._spectral.held_out.exact import ExactEstimate, LeaveOut, set_apart_intercept

# A user's kernel may have been computed in float32. It is then this far from symmetric, as a share
# of its largest entry, and its eigenvalues this far below zero, as a share of its trace.
_MAX_ASYMMETRY, _MAX_NEGATIVE = 1e-5, 1e-6
_ROUNDING = 1e-15  # Of the trace, the error that centring leaves in an eigenvalue.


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

    def __init__(self, task: KernelTask, sample: Sample, labels: Labels) -> None:
        kernel, values = task.kernel, task.basis_rows(sample)
        if kernel.function in ("rbf", "linear") and not sp.issparse(values):
            kernel = replace(kernel, origin=np.average(values, 0, sample.weights))
        self.basis = Basis(kernel, values)
        K = self.basis.features(sample.X, task.threads)
        if np.abs(K - K.T).max() > _MAX_ASYMMETRY * np.abs(K).max():
            raise ValueError("The kernel matrix is not symmetric, so it has no feature space.")

        self.rows = rows = RowLabels.of(labels, sample.rows)
        shares = rows.weights / rows.weights.sum()
        self.trace = float(rows.weights @ np.abs(K.diagonal()))
        self._means = shares @ K
        self._centred = K - self._means - self._means[:, None] + self._means @ shares
        self._centred *= rows.roots
        self._centred *= rows.roots.T
        # An eigendecomposition is worth threads at half the order at which a Gram matrix is.
        with blas_for((2 * len(K),), task.threads):
            self.eigenpairs = _positive_eigenpairs(self._centred, rows.weights, self.trace)
        leave_out = LeaveOut(self.eigenpairs, rows.weights, rows.groups)
        self.estimate = ExactEstimate(leave_out, rows.table, rows.codes, rows.weight_unit)

    def fit(self, alpha: float, calibrate: bool) -> KernelFit:
        """Solve ``(K + αI) u = targets`` for the centred K."""
        rows, (values, vectors) = self.rows, self.eigenpairs
        own_alpha = alpha / rows.weight_unit
        # The part of the targets in K's null space changes no prediction, and is left out of u.
        coordinates = vectors.T @ rows.targets
        u = vectors @ (coordinates / (values + own_alpha)[:, None])
        u -= rows.roots * (rows.roots.T @ u) / rows.weights.sum()  # Its weighted sum is zero.
        fitted = self._centred @ u
        residuals = vectors @ coordinates - fitted - own_alpha * u
        history = {1: worst_residual(residuals, rows.targets)}
        solution = Solution("block", own_alpha, u, residuals, history)
        intercept = -self._means @ (rows.roots * u)
        held_out = self.estimate.held_out(alpha) if calibrate else None
        return KernelFit(self.basis, *reduce_dual(rows, solution, fitted, intercept), held_out)


def _positive_eigenpairs(centred: Array, weights: Array, trace: float) -> Eigenpairs:
    """Those above the level of rounding. A clearly negative eigenvalue is an error."""
    values, vectors = np.linalg.eigh(set_apart_intercept(centred, weights))
    # The least eigenvalue is the intercept's, unless the whole matrix is negative.
    most_negative = min(values[1], 0) if centred.trace() > 0 else centred.trace()
    if most_negative < -_MAX_NEGATIVE * max(trace, values[-1]):
        raise ValueError(NOT_DEFINITE)
    is_positive = values > max(_ROUNDING * trace, -2 * most_negative)
    return Eigenpairs(values[is_positive], vectors[:, is_positive])
