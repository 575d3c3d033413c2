"""``alpha="auto"``: the estimate that suits a training set, and the penalty that it favours."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from srda_kz._common import Array, Data, as_dense
from srda_kz._lda.labels import Sample
from srda_kz._lda.training import (
    Scaling,
    TrainingRows,
    TrainingSet,
    as_one_alpha,
    as_penalty,
    standardised,
    unscaled,
)
from srda_kz._matrices import Matrix
from srda_kz._matrices.machine import LIMITS, blas_for
from srda_kz._matrices.storage import take_rows
from srda_kz._solvers import costs
from srda_kz._solvers.linalg import Eigenpairs
from srda_kz._tuning.criterion import (
    Curve,
    Estimate,
    HeldOut,
    best_setting,
    warn_of_nothing_held_out,
)
from srda_kz._tuning.folds import each_fold
from srda_kz._tuning.generalised import GeneralisedEstimate
from srda_kz._tuning.hat import ExactEstimate, row_eigenpairs
from srda_kz._tuning.holding_out import INSPECTED_ROWS, validation_folds
from srda_kz._tuning.lanczos import FoldEstimate

Rows = TypeVar("Rows", bound=TrainingSet)
Alpha = float | Array | str  # One penalty, one for each feature, or "auto".

# From this many rows a feature, the mean leverage is at most a quarter and can stand for all.
_TALL = 4
_TRIVIAL_COST = 1e9  # Within this, the exact estimate takes about a hundredth of a second.
_TYPICAL_N_ALPHAS = 30
# Without the scatter matrix, two scalings and the final fit take some 30 passes each.
_TUNING_PASSES = 100
_NO_GROUPS = np.empty(0)
# Columns whose spreads differ by less than this factor are as good as standardised, for all that a
# grid of four alphas a decade can tell.
_LIKE_SPREADS = 1.2
# Of the columns that vary, pixels and words have a tenth or more that rest on one row. Ordinary
# tables have at most a few, from a wild cell or a rare category.
_RARE_SHARE, _STRAY_COLUMNS = 0.05, 2


class Choice(NamedTuple):
    """The held-out loss at each alpha, for one scaling of the columns."""

    scaling: Scaling
    curve: Curve


class Validation(Generic[Rows]):
    """Predicts the held-out `rows` of a training set, by the estimate that suits its size.

    A stream has no rows in its training set. It may have a sample of them in `kept`.

    Attributes
    ----------
    data : TrainingSet
        The given one or, if the estimate works on the scatter matrix, the same with that formed.
    """

    def __init__(self, data: Rows, rows: Sample | None = None, kept: Data = None) -> None:
        self.data, self.rows = data, rows
        self._estimates: dict[Scaling, Estimate] = {}
        self._curves: dict[Scaling, Curve] = {}
        # A bound method would make a cycle, and keep the matrices until the next collection.
        self._method: Callable[[Validation, Scaling], Estimate] = Validation._by_mean_leverage
        if rows is None or not isinstance(data, TrainingRows):
            self.X, self._n_rows = kept, float(data.n_rows)
            return

        self.X, self._n_rows, group_sizes = data.X, rows.effective_size, np.bincount(rows.groups)
        scatter_pays = _should_form_scatter(data.matrix)
        is_tall = self._n_rows >= _TALL * data.matrix.shape[1]
        suits_mean_leverage = is_tall and scatter_pays and group_sizes.max() == 1
        # The exact estimate is the best. Where the mean leverage would do, it must be nearly free.
        budget = min(LIMITS.leave_out_cost, _TRIVIAL_COST if suits_mean_leverage else math.inf)
        if data.matrix.has_rows and exact_cost(data, rows.n_rows, group_sizes) <= budget:
            self._method = Validation._exactly
        elif suits_mean_leverage:
            self.data = data.summarised()
        else:
            self.data = whole = data.summarised() if scatter_pays else data
            folds = each_fold(whole, validation_folds(rows), copies=False)
            self._folds = [(rest, test, take_rows(data.X, test.rows)) for rest, (_, test) in folds]
            self._method = Validation._by_folds

    def curve(self, scaling: Scaling) -> Curve:
        if scaling not in self._curves:
            self._curves[scaling] = self._estimate(scaling).curve()
        return self._curves[scaling]

    def choices(self) -> list[Choice]:
        """The curves for standardised columns and then, if they differ much, for the raw ones."""
        data, spreads = self.data, standardised(self.data)
        scalings: list[Scaling] = [standardised, unscaled]
        if spreads.max() < _LIKE_SPREADS * spreads.min():
            scalings = [unscaled if np.allclose(spreads, spreads[0], atol=0) else standardised]
        with blas_for(data.matrix.short_side().shape[1:], data.threads):
            return [Choice(scaling, self.curve(scaling)) for scaling in scalings]

    def best_choice(self) -> Choice:
        """Standardised columns give one model in any units, so raw ones must be clearly better.

        It is the other way round if the rows say too little of the columns' spreads.
        """
        choices = self.choices() if self.can_predict else []
        if not (choices and choices[0].curve.n_rows):
            warn_of_nothing_held_out()
            return Choice(unscaled, _no_evidence(self.data))
        if len(choices) > 1 and self.rows is not None and _has_rare_columns(self.X, self.rows):
            choices.reverse()
        losses, curve = np.array([each.curve.least_loss for each in choices]), choices[0].curve
        best = choices[best_setting(losses, curve.n_rows * curve.n_responses)]
        self._estimates = {best.scaling: self._estimate(best.scaling)}  # This frees the other.
        return best

    def best_penalty(self) -> float | Array:
        """A number for raw columns, and one for each feature for standardised ones."""
        scaling, curve = self.best_choice()
        return as_penalty(curve.best_alpha, scaling, self.data)

    def held_out(self, penalty: float | Array) -> HeldOut | None:
        """The predictions under any penalty; None if there can be none."""
        if not self.can_predict:
            return None
        alpha, scaling = self._as_scaling(penalty)
        with blas_for(self.data.matrix.short_side().shape[1:], self.data.threads):
            return self._estimate(scaling).held_out(alpha)

    @property
    def can_predict(self) -> bool:
        has_folds = self._method != Validation._by_folds or bool(self._folds)
        return has_folds and bool(self.data.varying_columns.any())

    def _estimate(self, scaling: Scaling) -> Estimate:
        if scaling not in self._estimates:
            self._estimates[scaling] = self._method(self, scaling)
        return self._estimates[scaling]

    def _exactly(self, scaling: Scaling) -> Estimate:
        data, rows = self.data, self.rows
        assert isinstance(data, TrainingRows)
        assert rows is not None
        labels, A = data.labels.reweighted(rows), data.matrix
        if rows.n_rows < data.n_rows:  # Copies were merged.
            A = TrainingRows.read(data.X, labels, data.threads).matrix
        weights = labels.every_row().weights
        values, vectors = row_eigenpairs(A.divide_columns(scaling(data)), weights)
        return ExactEstimate(Eigenpairs(values, vectors[rows.rows]), data.all_responses, rows)

    def _by_mean_leverage(self, scaling: Scaling) -> Estimate:
        return GeneralisedEstimate(self.data, scaling(self.data), self._n_rows, self.X, self.rows)

    def _by_folds(self, scaling: Scaling) -> Estimate:
        assert isinstance(self.data, TrainingRows)
        return FoldEstimate(self.data, self._folds, scaling)

    def _as_scaling(self, penalty: float | Array) -> tuple[float, Scaling]:
        """One alpha, and the scaling of the columns under which that is `penalty`."""
        data = self.data
        # Without a penalty, standardising changes no prediction for tall data, and saves digits.
        if data.n_rows > data.matrix.shape[1] and not np.any(penalty):
            return 0.0, standardised
        if not np.ndim(penalty):
            return float(penalty), unscaled
        ratios = penalty / standardised(data) ** 2
        if np.any(penalty) and np.allclose(ratios, ratios[0], atol=0):
            return float(ratios[0]), standardised
        alpha, divisors = as_one_alpha(data.matrix, penalty)
        return alpha, lambda _: divisors


def exact_cost(data: TrainingSet, n_rows: int, group_sizes: Array = _NO_GROUPS) -> float:
    """The operations of an `ExactEstimate` of so many of the rows, in the unit of `costs`."""
    order, n_responses = min(n_rows, data.matrix.shape[1]), data.all_responses.shape[1]
    decomposition = 10.0 * order**3 + 2 * n_rows * order**2
    # An entry of the predictions also takes some passes of NumPy, worth 200 operations.
    residuals = n_rows * n_responses * (2 * order + 200)
    blocks = np.sum(2.0 * group_sizes**2 * order + group_sizes**3.0)
    return decomposition + _TYPICAL_N_ALPHAS * (residuals + blocks)


def _has_rare_columns(X: Data, rows: Sample) -> bool:
    """Whether many columns have most of their scatter in a single row, as words and pixels do.

    A new row can lie any number of such standard deviations away. Leaving rows out does not show
    that, since each of them has helped to set the scale.
    """
    values = take_rows(X, rows.rows[:: math.ceil(rows.n_rows / INSPECTED_ROWS)])
    values = as_dense(values[:, :: math.ceil(values.shape[1] / INSPECTED_ROWS)])
    values = values[:, np.any(values != values[0], axis=0)]
    squares = np.square(values - values.mean(axis=0, dtype=float))
    n_rare = int(np.sum(2 * squares.max(axis=0) > squares.sum(axis=0)))
    return n_rare > max(_RARE_SHARE * squares.shape[1], _STRAY_COLUMNS)


def _no_evidence(data: TrainingSet) -> Curve:
    """With nothing to go by, the penalty is the whole scatter, which gives the nearest mean."""
    scatter = data.matrix.column_squares[data.varying_columns].sum()
    return Curve.of(np.array([scatter or 1.0]), np.zeros((2, 1)), 0, 1)


def _should_form_scatter(A: Matrix) -> bool:
    """Whether the scatter matrix is cheaper to decompose than the passes over A that it spares."""
    if A.short_side() is not A or not costs.gram_fits(A):
        return False
    passes = _TUNING_PASSES * A.pass_cost(max(6, A.free_vectors))
    return not A.gram_cost() or costs.decomposition_cost(A) <= max(LIMITS.leave_out_cost, passes)
