"""Whether a penalty that was given, and above all the default, holds a model back.

Numbers that a fit has anyway clear most fits. The others are compared with ``alpha="auto"``, on as
many rows as a small share of the fit's time pays for. The thresholds are empirical. They decide
only whether to warn, and never change a model.
"""

from typing import Literal

import numpy as np

from srda_kz._common import Array, warn
from srda_kz._lda.rule import Regression
from srda_kz._lda.training import TrainingRows, TrainingSet, unscaled
from srda_kz._matrices import is_local, squares
from srda_kz._solvers import Solution, costs
from srda_kz._tuning.criterion import moments_by_leverage
from srda_kz._tuning.holding_out import observations
from srda_kz._tuning.penalty import Validation, exact_cost

Fault = Literal["strong", "weak"]

# A fit is suspect if it keeps less than this share of the degrees of freedom that the data have,
# or if its held-out predictions are too large by this factor. The comparison costs a few fits, so
# it is made more readily where it takes only milliseconds, up to the order `_SMALL_ORDER`.
_FEW_DEGREES, _OVERCONFIDENT = 0.2, 2.0
_FEW_DEGREES_IF_SMALL, _OVERCONFIDENT_IF_SMALL = 0.5, 1.3
_SMALL_ORDER = 50
# Where no comparison can tell, held-out predictions that are too small by this factor show harm.
_UNDERCONFIDENT = 1.5
# A penalty does harm if it misses this share of what the best one explains.
_MISSED_SHARE = 0.1
# The solver estimates the degrees of freedom to within about one, which matters if few are left.
_MIN_RESIDUAL_DEGREES = 10
# Data with this many features a row are very wide. Their noise acts as a ridge penalty of its own
# (Kobak, Lomond and Sanchez, JMLR 21, 2020), so a weak penalty seldom harms them.
_VERY_WIDE = 4
# The comparison may cost this share of the fit, in the operations of `costs`. A quick fit may spend
# more on it, for as long as the two together take no time that anyone notices, about 30 ms.
_SHARE_OF_FIT, _UNNOTICED_COST = 0.1, 1.5e9
_COST_OF_AN_ENTRY = 700  # To copy, centre, compare and standardise it, in passes of NumPy.
_COST_OF_A_ROW = 2e5  # To score it at every alpha, in further passes.
_MIN_SAMPLE = 20  # Rows. Fewer would show nothing beyond chance.
_COST_OF_A_CUBE = 15  # Of the order of a scatter matrix, for its two tridiagonal forms.


def is_default(alpha: object) -> bool:
    return isinstance(alpha, float) and alpha == 1


def warn_of_harm(
    data: TrainingSet, regression: Regression, solution: Solution, is_unchosen: bool
) -> None:
    """Warn of any alpha that leaves nothing of the data, and of a default that does clear harm."""
    if warn_of_swamping(data, regression.alpha) or not is_unchosen:
        return
    if fault := _find_fault(data, regression, solution):
        warn(
            f"The default alpha=1 is too {fault} for these features: held-out rows are predicted "
            'clearly better under another penalty. Pass alpha="auto", which chooses one whatever '
            "the unit of the features."
        )


def warn_of_swamping(data: TrainingSet, alpha: float | Array) -> bool:
    """Whether alpha is so far above the whole scatter that the model learns next to nothing."""
    scatter = data.matrix.column_squares.sum()
    if is_swamped := bool(0 < scatter < 1e-3 * np.min(alpha)):
        warn(
            f"alpha swamps the data, whose total scatter is {scatter / np.min(alpha):.0e} of it: "
            'predictions will follow the priors. Lower alpha, or let SRDAKaczmarz(alpha="auto") '
            "choose it."
        )
    return is_swamped


def _find_fault(data: TrainingSet, regression: Regression, solution: Solution) -> Fault | None:
    scatter = data.matrix.column_squares[data.varying_columns]
    if not (order := min(data.n_rows - 1, len(scatter))):
        return None
    is_small = order <= _SMALL_ORDER
    freedom = _degrees_of_freedom(data, solution, order)
    is_stiff = freedom < (_FEW_DEGREES_IF_SMALL if is_small else _FEW_DEGREES) * order
    is_very_wide = len(scatter) >= _VERY_WIDE * data.n_rows
    interpolates = freedom > order - _MIN_RESIDUAL_DEGREES
    has_unlike_units = is_very_wide and scatter.std() > scatter.mean()
    agreement, size = _held_out_moments(regression, freedom, data.n_rows)
    is_overconfident = size > agreement * (_OVERCONFIDENT_IF_SMALL if is_small else _OVERCONFIDENT)
    if not (is_stiff or is_overconfident or has_unlike_units or _mutes_a_column(data, regression)):
        return None

    fit_cost = _cost_of(data, solution)
    budget = max(_SHARE_OF_FIT * fit_cost, _UNNOTICED_COST - fit_cost)
    fault, has_all_rows = _compare(data, float(solution.alpha), budget)
    if fault or has_all_rows:
        return fault
    # A sample of the rows needs a stronger penalty than all of them do, and so misses much. The
    # size of the fit's own held-out predictions tells more, if they have a signal.
    if agreement <= 0 or agreement**2 / size <= _by_chance(data, data.n_rows):
        return None
    if is_overconfident and solution.freedom is not None and not (is_very_wide and interpolates):
        return "weak"
    return "strong" if agreement > _UNDERCONFIDENT * size else None


def _compare(data: TrainingSet, alpha: float, budget: float) -> tuple[Fault | None, bool]:
    """How alpha does clearly worse than the best, if it does, and whether all rows had a say."""
    validation: Validation
    is_whole = True
    if isinstance(data, TrainingRows) and is_local(data.X):
        sample = _affordable_sample(data, budget)
        is_whole = sample.n_rows == data.n_rows
        alpha *= sample.labels.counts.sum() / data.labels.counts.sum()
        validation = Validation(sample, observations(sample.X, sample.labels, None))
    elif not data.matrix.gram_cost() and _COST_OF_A_CUBE * data.matrix.shape[1] ** 3 <= budget:
        validation = Validation(data)
    else:
        return None, False
    if not validation.can_predict:
        return None, is_whole

    best = min(validation.choices(), key=lambda choice: choice.curve.least_loss)
    raw = validation.curve(unscaled)
    own_loss = np.interp(np.log(alpha), np.log(raw.alphas[::-1]), raw.losses[::-1])
    if not is_whole:
        own_loss = raw.losses[raw.alphas >= alpha].min(initial=own_loss)
    missed, gain = own_loss - best.curve.least_loss, 1 - best.curve.least_loss
    if missed <= _MISSED_SHARE * gain + _by_chance(data, validation.data.n_rows):
        return None, is_whole
    least_penalty = best.curve.best_alpha * best.scaling(validation.data).min() ** 2
    return "weak" if least_penalty > alpha else "strong", is_whole


def _affordable_sample(data: TrainingRows, budget: float) -> TrainingRows:
    (n_samples, n_features), size = data.matrix.shape, data.n_rows
    entries_a_row = data.matrix.n_stored / n_samples
    while size > _MIN_SAMPLE:
        reading = size * entries_a_row * (_COST_OF_AN_ENTRY + 2 * min(size, n_features))
        if reading + size * _COST_OF_A_ROW + 2 * exact_cost(data, size) <= budget:
            break
        size = int(0.8 * size)
    if size == data.n_rows:
        return data
    rows = data.labels.every_row()
    places = np.random.default_rng(0).choice(np.flatnonzero(rows.weights), size, replace=False)
    rows = rows.take(np.sort(places))
    return TrainingRows.read(data.X[rows.rows], data.labels.of(rows), data.threads)


def _cost_of(data: TrainingSet, solution: Solution) -> float:
    """Roughly what the fit has cost. Only a direct solve knows its degrees of freedom."""
    M, n_responses = data.matrix.short_side(), solution.x.shape[1]
    solving = 0 if solution.freedom is None else costs.exact_cost(M, n_responses)
    summarising = 0 if M.gram_cost() else data.n_rows * M.shape[1] ** 2
    return summarising + solving + 3 * data.matrix.pass_cost(n_responses)


def _by_chance(data: TrainingSet, n_rows: int) -> float:
    """The best of many alphas gains a few times 1 / n_rows on any one of them by chance."""
    return 8 / n_rows / np.sqrt(data.responses.table.shape[1])


def _held_out_moments(regression: Regression, freedom: float, n_rows: int) -> Array:
    W, n_responses = regression.W, regression.W.shape[1]
    explained = np.vdot(W, regression.responses.rhs)
    fitted_size = regression.total.trace() - regression.alpha * np.vdot(W, W)
    return moments_by_leverage(explained / n_responses, fitted_size / n_responses, freedom, n_rows)


def _degrees_of_freedom(data: TrainingSet, solution: Solution, order: int) -> float:
    """The trace of the hat matrix, ``Σ e / (e + α)`` over the eigenvalues e of the scatter.

    Where the solver has no estimate, all eigenvalues are taken to equal their mean. That is an
    upper bound, by Jensen's inequality.
    """
    if solution.freedom is not None and solution.freedom < data.n_rows - _MIN_RESIDUAL_DEGREES:
        return solution.freedom
    mean_eigenvalue = data.matrix.column_squares.sum() / order
    return float(order * mean_eigenvalue / (mean_eigenvalue + solution.alpha))


def _mutes_a_column(data: TrainingSet, regression: Regression) -> bool:
    """Whether a column far shorter than √alpha could explain clearly more than by chance."""
    alpha, W = regression.alpha, regression.W
    scatter, n_responses = data.matrix.column_squares, W.shape[1]
    is_short = (scatter > 0) & (scatter < alpha / 10)
    # At the solution, column j's product with the residuals is αWⱼ. Its square over the column's
    # scatter is what the column would explain of them without a penalty.
    gain = np.max(alpha**2 * squares(W.T)[is_short] / scatter[is_short], initial=0)
    # The largest of n χ² variables exceeds their mean by a few times log n.
    by_chance = (n_responses + 4 * np.log(3 + is_short.sum())) / data.n_rows
    return bool(gain > 0.01 * n_responses + by_chance)
