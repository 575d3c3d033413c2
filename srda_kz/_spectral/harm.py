"""Whether a penalty holds a model back. Most fits are cleared by numbers that they have anyway."""

import numpy as np

from srda_kz._matrices import Matrix, SparseMatrix, squares
from srda_kz._spectral.left_out import Directions
from srda_kz._spectral.model import Regression
from srda_kz._spectral.spectrum import Spectrum, lanczos_spectra
from srda_kz._spectral.training import TrainingSet
from srda_kz._spectral.tuning import candidates, count_responses, decomposes
from srda_kz._typing import Array

# Shares of the degrees of freedom that the data have. With few left the fit is looked into, and
# with hardly any it is condemned unseen, where a look would cost too much.
_FEW, _HARDLY_ANY = 0.2, 0.05
_FEW_IF_SMALL, _SMALL = 0.5, 50  # Up to this order a look costs a millisecond.
_FELT = 0.1  # The penalty's share in what the regression explains.
_MISSED = 0.1  # Of what could be explained.


def is_too_strong(data: TrainingSet, regression: Regression) -> bool:
    alpha = float(regression.alpha) / data.unit
    order = min(data.n_rows - 1, int(np.count_nonzero(data.matrix.column_squares)))
    freedom = regression.solution.freedom
    if freedom is None and isinstance(data.matrix, SparseMatrix):
        # Sparse rows are nearly orthogonal, so the eigenvalues are all of about one size.
        mean = data.matrix.column_squares.sum() / max(order, 1)
        freedom = order * mean / (mean + alpha)
    elif freedom is None:
        W = regression.solution.x
        is_felt = alpha * squares(W).sum() > _FELT * np.sum(W * regression.responses.rhs)
        freedom = _estimate_freedom(data.matrix, alpha, _HARDLY_ANY * order) if is_felt else order
    mutes = _mutes_a_column(data, regression, alpha)
    few = _FEW_IF_SMALL if order <= _SMALL else _FEW
    if not (order and (freedom < few * order or mutes)):
        return False
    if decomposes(data.matrix):
        return _predicts_worse(data, alpha)
    return bool(freedom < _HARDLY_ANY * order or mutes)


def _mutes_a_column(data: TrainingSet, regression: Regression, alpha: float) -> bool:
    """Whether a column of small scale could explain clearly more than by chance.

    At the solution, column j's product with the misfit is αWⱼ.
    """
    scatter, W = data.matrix.column_squares, regression.solution.x
    small = (scatter > 0) & (scatter < alpha / 10)
    gain = np.max(alpha**2 * squares(W.T)[small] / scatter[small], initial=0)
    by_chance = (W.shape[1] + 4 * np.log(3 + small.sum())) / data.n_rows
    return bool(gain > 0.01 * W.shape[1] + by_chance)


def _estimate_freedom(A: Matrix, alpha: float, enough: float) -> float:
    """A lower bound, which is improved only until it is `enough`."""
    A, freedom = A.without_empty_columns(), 0.0
    for spectrum in lanczos_spectra(A, np.empty((A.shape[1], 0)), [1, 2, 4, 8, 16]):
        if (freedom := float(spectrum.freedom(np.array([alpha]))[0])) >= enough:
            break
    return freedom


def _predicts_worse(data: TrainingSet, alpha: float) -> bool:
    """Whether held-out rows fare much better at another alpha, or on standardised columns."""
    A, rhs = data.matrix, data.responses.rhs
    lengths = np.sqrt(np.where(A.column_squares > 0, A.column_squares, 1))
    raw = _spectrum(data, A, rhs)
    scaled = _spectrum(data, A.divide_columns(lengths), rhs / lengths[:, None])
    sizes = count_responses(data), data.n_rows
    least = min(each.errors(candidates(each.values), *sizes).min() for each in (raw, scaled))
    missed = raw.errors(np.array([alpha]), *sizes)[0] - least
    return bool(missed > _MISSED * (1 - least) + 8 / data.n_rows / np.sqrt(sizes[0]))


def _spectrum(data: TrainingSet, A: Matrix, rhs: Array) -> Spectrum:
    if A.short_side() is A:
        return Spectrum.of_gram(A.gram(), rhs)
    values, vectors = Directions.of(A)
    along = vectors.T @ data.targets(np.arange(rhs.shape[1]))
    return Spectrum(values, squares(along.T), np.ones(len(values)))
