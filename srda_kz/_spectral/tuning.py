"""``alpha="auto"``: the penalty with the least leave-one-out error, exact or estimated."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._machine.threads import SMALL_GRAM, blas_for, map_threads
from srda_kz._matrices import Matrix
from srda_kz._solvers import costs
from srda_kz._spectral.copies import count_copies, count_distinct
from srda_kz._spectral.left_out import Directions, LeftOut
from srda_kz._spectral.spectrum import Spectrum, lanczos_spectra
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Array

_PER_DECADE = 4
# With this many rows a feature, leverages are small enough for their mean to stand for them.
_TALL = 4
_CHEAP = 3e8  # The cost up to which each row's own leverage is worth having even so.
_EIGEN_COST = 6  # Of an eigendecomposition, over the cube of its order.
_LANCZOS_STEPS = [round(12 * 1.4**i) for i in range(12)]
_LANCZOS_RESPONSES = 6
_MOST_CAPPED = 20
_MOST_SPENT = 0.9  # Degrees of freedom a row. What is left beyond this is too little to estimate.
_SLACK = 0.2
_SETTLED = 3e-3  # A relative change of the error that does not matter.


class Choice(NamedTuple):
    """A penalty, and its held-out loss."""

    error: float
    alpha: float | Array


def for_tuning(data: TrainingSet) -> TrainingSet:
    """`data`, as a scatter matrix if the choice is best made from that."""
    (m, n), k = data.matrix.shape, len(data.classes)
    own_leverages = data.n_rows < _TALL * n or m * n * (n + 30 * k) < _CHEAP
    return data if own_leverages or not decomposes(data.matrix) else data.summarised()


def choose_alpha(data: TrainingSet) -> float | Array:
    raw, standardised = best_choices(data)
    return (standardised if standardised.error < raw.error * (1 - 1e-9) else raw).alpha


def best_choices(data: TrainingSet) -> tuple[Choice, Choice]:
    """The best single alpha, and the best that is in proportion to each column's scatter."""
    A, statistics = data.matrix, data.statistics
    # A column that varies by its own rounding error must not be blown up.
    varies = A.column_squares > statistics.counts.sum() * (1e-14 * statistics.mean) ** 2
    if not varies.any():
        return Choice(1.0, 1.0), Choice(1.0, 1.0)
    scatter = np.where(varies, A.column_squares, A.column_squares.max())
    choose, order = _criterion(data), A.short_side().shape[1]

    def best(divisors: Array | None) -> Choice:
        if divisors is None:
            return choose(A, data.responses.rhs)
        return choose(A.divide_columns(divisors), data.responses.rhs / divisors[:, None])

    # LAPACK's eigensolvers and sparse products gain little from threads, so each takes one.
    side_by_side = (sp.issparse(data.X) and not decomposes(A)) or 100 < order <= SMALL_GRAM
    with blas_for((order,), data.threads):
        raw, scaled = map_threads(
            best, [None, np.sqrt(scatter)], data.threads if side_by_side else 1
        )
    return (
        Choice(raw.error, data.unit * raw.alpha),
        Choice(scaled.error, data.unit * scaled.alpha * scatter),
    )


def candidates(eigenvalues: Array) -> Array:
    """From a penalty that changes no direction up to one that dwarfs them."""
    top = max(100 * eigenvalues.mean(), 3 * eigenvalues.max())
    bottom = max(1e-3 * eigenvalues.min(), 1e-12 * eigenvalues.max())
    return top * 10.0 ** -np.arange(0, np.log10(top / bottom), 1 / _PER_DECADE)


def _criterion(data: TrainingSet) -> Callable[[Matrix, Array], Choice]:
    if not decomposes(data.matrix):
        return partial(_by_lanczos, data, count_distinct(data))
    if data.matrix.has_rows:
        return partial(_by_own_leverages, data, count_copies(data))
    return partial(_by_mean_leverage, data)


def decomposes(A: Matrix) -> bool:
    """Whether the eigenvalues are cheaper to compute than to estimate by some hundred passes."""
    M = A.short_side()
    cost = M.gram_cost() + _EIGEN_COST * M.shape[1] ** 3
    budget = max(4 * costs.NEGLIGIBLE, 300 * M.pass_cost(_LANCZOS_RESPONSES))
    return not M.gram_cost() or (costs.gram_fits(M) and cost <= budget)


def _by_own_leverages(data: TrainingSet, copies: Array | float, A: Matrix, rhs: Array) -> Choice:
    assert data.labels is not None
    directions = Directions.of(A)
    left_out = LeftOut(directions, data.responses.table, data.labels.codes, data.weights, copies)
    return least(left_out.losses, candidates(directions.values))


def _by_mean_leverage(data: TrainingSet, A: Matrix, rhs: Array) -> Choice:
    spectrum, n_responses = Spectrum.of_gram(A.gram(), rhs), count_responses(data)
    errors = partial(spectrum.errors, n_responses=n_responses, n_rows=data.n_rows)
    return least(errors, candidates(spectrum.values))


def _by_lanczos(data: TrainingSet, n_rows: int, A: Matrix, rhs: Array) -> Choice:
    """The estimates hold for ever smaller alphas. Go on until the best is among those."""
    n_responses, (A, rhs) = count_responses(data), _cap_columns(A, rhs)
    if rhs.shape[1] > _LANCZOS_RESPONSES:  # A few random blends of the responses stand for all.
        blends = np.random.default_rng(0).normal(size=(rhs.shape[1], _LANCZOS_RESPONSES))
        rhs = rhs @ np.linalg.qr(blends)[0] * np.sqrt(rhs.shape[1] / _LANCZOS_RESPONSES)
    compact = A.without_empty_columns()
    rhs = rhs if compact is A else rhs[A.column_squares > 0]
    mean = A.column_squares.sum() / min(n_rows, np.count_nonzero(A.column_squares))
    alphas = candidates(mean * np.array([1e-6, 1, 100]))
    before = np.full(len(alphas), np.inf)
    for spectrum in lanczos_spectra(compact, rhs, _LANCZOS_STEPS):
        errors = spectrum.errors(alphas, n_responses, n_rows)
        agrees, before = np.abs(errors - before) < _SETTLED * errors, errors
        spent = spectrum.freedom(alphas) / n_rows
        count = max(np.logical_and.accumulate(agrees & (spent < _MOST_SPENT)).sum(), 1)
        known, reach = errors[:count], np.log10(mean / alphas[count - 1])
        if np.any(spent[: count + 1] >= _MOST_SPENT) or _has_bottomed_out(known, reach):
            break
    else:
        warnings.warn(
            f"alpha='auto' did not settle in {_LANCZOS_STEPS[-1]} passes over these data, and a "
            "smaller alpha than alpha_ may do better. Scale the rows to equal length, or let "
            "SRDAKaczmarzCV choose.",
            UserWarning,
            stacklevel=2,
        )
    # The larger the share of the rows that a fit spends on itself, the more the Gaussian rule
    # overfits its whitening, and the more of the squared error it pays to give up against that.
    error = float(known.min())
    slack = _SLACK * spent[known.argmin()] * error * max(1 - error, 0)
    return Choice(error, float(alphas[np.argmax(known <= error + slack)]))


def _cap_columns(A: Matrix, rhs: Array) -> tuple[Matrix, Array]:
    """Shorten the few columns that outweigh the rest together, as a date beside word counts does.

    No useful alpha holds them back either way, and they would hide the rest from the estimates.
    """
    rest = np.sort(A.column_squares)[:-_MOST_CAPPED].sum()
    if not 0 < rest < A.column_squares.max():
        return A, rhs
    divisors = np.sqrt(np.maximum(A.column_squares / rest, 1))
    return A.divide_columns(divisors), rhs / divisors[:, None]


def _has_bottomed_out(errors: Array, reach: float) -> bool:
    """Whether errors at falling alphas, to `reach` decades below the mean eigenvalue, rise again
    or have levelled off."""
    if reach < 0:
        return False
    levelled = reach >= 1 and errors[-1] > (1 - 3 * _SETTLED) * errors[-1 - _PER_DECADE]
    return bool(levelled or errors[-1] > (1 + _SETTLED) * errors.min())


def count_responses(data: TrainingSet) -> int:
    return int(np.count_nonzero(data.statistics.counts)) - 1


def least(errors_at: Callable[[Array], Array], alphas: Array) -> Choice:
    """The best of `alphas`: first of every other one, then of its neighbours."""
    coarse = 2 * int(errors_at(alphas[::2]).argmin())
    near = alphas[max(coarse - 1, 0) : coarse + 2]
    errors = errors_at(near)
    return Choice(float(errors.min()), float(near[errors.argmin()]))
