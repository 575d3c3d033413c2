"""Generalised cross-validation: leave-one-out as if every row had the mean leverage.

It needs only the scatter matrix, so it serves tall data, streams and clusters. See Golub, Heath
and Wahba, Technometrics 21 (1979).
"""

import numpy as np

from srda_kz._common import Array, Data, as_dense
from srda_kz._lda.labels import Sample
from srda_kz._lda.training import TrainingSet
from srda_kz._matrices.machine import LIMITS, limit_blas
from srda_kz._matrices.storage import take_rows
from srda_kz._solvers.linalg import Factor, Tridiagonal
from srda_kz._tuning.criterion import (
    Curve,
    Estimate,
    HeldOut,
    candidate_alphas,
    moments_by_leverage,
)
from srda_kz._tuning.holding_out import thinned

# The mean leverage up to which the estimate is trusted. Nearer to an exact fit the leverages
# differ too much. Kim and Gu (JRSS B 66, 2004) count each degree of freedom 1.4 times for the same
# reason, which ends the search at 1 / 1.4.
_MAX_LEVERAGE = 0.7


class GeneralisedEstimate(Estimate):
    """For a set whose scatter matrix is known, and whose rows are worth `n_rows` of equal weight.

    `held_out` needs some of those rows, which are `rows` of X. It is exact, and predicts a sample.
    """

    def __init__(
        self, data: TrainingSet, divisors: Array, n_rows: float, X: Data, rows: Sample | None
    ) -> None:
        self.data, self.divisors, self.n_rows, self.X, self.rows = data, divisors, n_rows, X, rows
        self.table, self._problem = data.all_responses, data.problem(0, divisors)

    def curve(self) -> Curve:
        # The tridiagonal form gives the fit at each alpha in O(n_features) a response.
        form = Tridiagonal(self._problem.A.gram())
        rhs, eigenvalues = form.to_basis(self._problem.rhs), form.eigenvalues().clip(0)
        alphas, moments = candidate_alphas(eigenvalues.sum(), eigenvalues.min()), list[Array]()
        # The responses that no feature is correlated with are fitted by zero, but they count.
        n_responses = int(np.count_nonzero(self.data.statistics.counts)) - 1
        for alpha in alphas:
            freedom = np.sum(eigenvalues / (eigenvalues + alpha))
            if moments and (1 + freedom) / self.n_rows > _MAX_LEVERAGE:
                break
            W = form.solve(alpha, rhs)
            explained = np.vdot(W, rhs) / n_responses
            fitted_size = explained - alpha * np.vdot(W, W) / n_responses
            moments.append(moments_by_leverage(explained, fitted_size, freedom, self.n_rows))
        return Curve.of(alphas[: len(moments)], np.transpose(moments), self.n_rows, n_responses)

    def held_out(self, alpha: float) -> HeldOut:
        assert self.rows is not None, "A stream without rows has nothing to predict."
        statistics = self.data.statistics
        rows = thinned(self.rows, LIMITS.calibration_rows, statistics.counts)
        own = np.searchsorted(self.rows.rows, rows.rows)  # A row goes out with its own weight.
        weights_out = self.rows.weights[own] / rows.repeats
        has_peer = weights_out < (1 - 1e-9) * statistics.counts[rows.codes]

        centred = as_dense(take_rows(self.X, rows.rows)) - statistics.mean
        centred /= self.divisors
        factor = Factor(self._problem.A.gram(), alpha)
        with limit_blas(self.data.threads if centred.size > LIMITS.small_entries else 1):
            fitted, whitened = centred @ factor(self._problem.rhs), factor.whiten(centred)
        shares_out = weights_out / statistics.counts.sum()
        leverages = shares_out + weights_out * np.einsum("ij,ij->i", whitened, whitened)
        # The prediction is the response less its grown residual, and less the others' mean.
        responses, eps = self.table[rows.codes], np.finfo(float).eps
        fitted = np.pad(fitted, [(0, 0), (0, responses.shape[1] - fitted.shape[1])])
        residuals = (responses - fitted) / np.maximum(1 - leverages, eps)[:, None]
        predicted = responses / (1 - shares_out)[:, None] - residuals
        return HeldOut(predicted, rows, self.table).take(has_peer)
