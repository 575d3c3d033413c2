"""Which estimate of the held-out loss suits a training set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from srda_kz._matrices import DenseMatrix, Matrix, is_local
from srda_kz._matrices.machine import LIMITS
from srda_kz._solvers import costs
from srda_kz._solvers.linalg import Eigenpairs
from srda_kz._spectral.data.groups import validation_folds
from srda_kz._spectral.data.replicates import merge_copies, warn_of_near_copies
from srda_kz._spectral.data.training import Scaling, TrainingRows, TrainingSet
from srda_kz._spectral.held_out.criterion import Estimate
from srda_kz._spectral.held_out.exact import ExactEstimate, LeaveOut, row_eigenpairs
from srda_kz._spectral.held_out.folds import FoldEstimate, Folds
from srda_kz._spectral.held_out.generalised import GeneralisedEstimate

# From this many rows a feature, the mean leverage is at most a quarter and can stand for all.
_TALL = 4
# From this many, the data would still be tall if each row were there five times.
_TALL_DESPITE_COPIES = 5 * _TALL
_TRIVIAL_COST = 1e9  # Within this, the exact estimate takes about a hundredth of a second.
_TYPICAL_N_ALPHAS = 30


class NothingToHoldOut(ValueError):
    """No fold can be formed."""


@dataclass(frozen=True)
class Validation:
    """How the rows of a training set are held out.

    Attributes
    ----------
    data : TrainingSet
        The set as the estimates see it, with its copies merged or its scatter matrix formed.
    estimate : callable
        Makes the `Estimate` for one scaling of the columns.
    """

    data: TrainingSet
    estimate: Callable[[Scaling], Estimate]


def choose_validation(data: TrainingSet) -> Validation:
    """Leave out exactly where that is affordable, by mean leverage on tall data, else by folds."""
    if not isinstance(data, TrainingRows):
        return Validation(data, partial(GeneralisedEstimate, data))
    n_features, is_grouped = data.matrix.shape[1], data.labels.groups is not None
    copies_matter = data.n_rows < _TALL_DESPITE_COPIES * n_features
    if copies_matter or _exact_cost(data) <= _TRIVIAL_COST:
        data = _with_copies_merged(data)
    if copies_matter:
        warn_of_near_copies(data.X, data.labels)

    is_tall = data.n_rows >= _TALL * n_features
    has_scatter = _should_form_scatter(data.matrix)
    by_mean_leverage = is_tall and has_scatter and not is_grouped
    if _exact_cost(data) <= (_TRIVIAL_COST if by_mean_leverage else LIMITS.leave_out_cost):
        return Validation(data, partial(_exact_estimate, data))
    data = data.summarised() if has_scatter else data
    if by_mean_leverage:
        return Validation(data, partial(GeneralisedEstimate, data))
    if not is_local(data.labels.codes):
        raise NothingToHoldOut("Folds need the labels, which this fit has left on the cluster.")
    if not validation_folds(data.labels):
        raise NothingToHoldOut(
            "No row can be held out, since no class has two rows. Pass a number for alpha, and "
            "calibrate=False."
        )
    return Validation(data, partial(FoldEstimate, Folds(data)))


def _with_copies_merged(data: TrainingRows) -> TrainingRows:
    labels = merge_copies(data.X, data.labels)
    return data if labels is data.labels else TrainingRows.read(data.X, labels, data.threads)


def _exact_estimate(data: TrainingRows, scaling: Scaling) -> ExactEstimate:
    values, vectors = row_eigenpairs(data.matrix.divide_columns(scaling(data)), data.weights)
    labels, rows = data.labels, data.labels.present
    leave_out = LeaveOut(
        Eigenpairs(values, vectors[rows]), data.weights[rows], labels.groups_of(rows)
    )
    return ExactEstimate(leave_out, data.responses.table, labels.codes[rows], data.weight_unit)


def _exact_cost(data: TrainingRows) -> float:
    """The operations of an `ExactEstimate`; infinite if the rows are not at hand."""
    if not data.matrix.has_rows:
        return np.inf
    smaller, n_samples = data.matrix.short_side(), data.matrix.shape[0]
    order, n_responses = smaller.shape[1], data.responses.table.shape[1]
    sizes = np.bincount(data.labels.groups_of(data.labels.present)).astype(float)
    decomposition = _eigendecomposition_cost(order) + 2 * n_samples * order**2
    # An entry of the predictions also takes some passes of NumPy, worth 200 operations.
    residuals = n_samples * n_responses * (2 * order + 200)
    blocks = np.sum(2 * sizes**2 * order + sizes**3)
    return decomposition + _TYPICAL_N_ALPHAS * (residuals + blocks)


def _should_form_scatter(A: Matrix) -> bool:
    """Whether the scatter matrix is cheaper to decompose than a few hundred passes over A."""
    if A.short_side() is not A or not costs.gram_fits(A):
        return False
    if isinstance(A, DenseMatrix) or not A.gram_cost():
        return True
    cost = A.gram_cost() + _eigendecomposition_cost(A.shape[1])
    return cost <= max(LIMITS.leave_out_cost, 300 * A.pass_cost(n_vectors=6))


def _eigendecomposition_cost(order: int) -> float:
    return 10.0 * order**3  # Golub and Van Loan count 9 n³ for values and vectors.
