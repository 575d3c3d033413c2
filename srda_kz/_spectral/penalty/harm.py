"""Whether the default penalty holds a model back.

Numbers that a fit has anyway clear most fits. The others are compared with ``alpha="auto"``. The
thresholds are empirical. They decide only whether to warn, and never change a model.
"""

import warnings
from typing import Literal

import numpy as np

from srda_kz._matrices import squares
from srda_kz._spectral.data.training import TrainingSet
from srda_kz._spectral.held_out.choice import NothingToHoldOut, choose_validation
from srda_kz._spectral.held_out.generalised import overconfidence
from srda_kz._spectral.model import Regression
from srda_kz._spectral.penalty.auto import best_choices

# A fit is suspect if it keeps less than this share of the degrees of freedom that the data have,
# or if its held-out predictions are too large by this factor. The comparison costs a few fits, so
# it is made more readily where it takes only milliseconds, up to the order `_SMALL_ORDER`.
_FEW_DEGREES, _OVERCONFIDENT = 0.2, 2.0
_FEW_DEGREES_IF_SMALL, _OVERCONFIDENT_IF_SMALL = 0.5, 1.3
_SMALL_ORDER = 50
# A penalty does harm if it misses this share of what the best one explains.
_MISSED_SHARE = 0.1
# The solver estimates the degrees of freedom to within about one, which matters if few are left.
_MIN_RESIDUAL_DEGREES = 10
# Data with this many features a row are very wide. Their noise acts as a ridge penalty of its own
# (Kobak, Lomond and Sanchez, JMLR 21, 2020), so a weak penalty seldom harms them.
_VERY_WIDE = 4
# Beyond this order, the comparison is too slow to be worth making for so rare a fault.
_MAX_ORDER_IF_VERY_WIDE = 500


def find_harm(data: TrainingSet, regression: Regression) -> Literal["strong", "weak"] | None:
    """In which way the one alpha of `regression` does clearly worse than the best, if it does."""
    order = min(data.n_rows - 1, int(data.varying_columns.sum()))
    if not order or not _is_suspect(data, regression, order):
        return None
    alpha = float(regression.alpha)
    with warnings.catch_warnings(action="ignore"):  # They would be about a choice that is not used.
        try:
            choices = best_choices(choose_validation(data))
        except NothingToHoldOut:
            return None
    raw, best = choices[0], min(choices, key=lambda choice: choice.loss)
    missed = raw.estimate.loss(alpha) - best.loss
    # The best of many alphas gains a few times 1 / n_rows on any one of them by chance.
    by_chance = 8 / data.n_rows / np.sqrt(data.responses.table.shape[1])
    if missed <= _MISSED_SHARE * (1 - best.loss) + by_chance:
        return None
    return "weak" if np.min(best.penalty) > alpha else "strong"


def _is_suspect(data: TrainingSet, regression: Regression, order: int) -> bool:
    freedom, is_small = _degrees_of_freedom(data, regression, order), order <= _SMALL_ORDER
    if freedom < (_FEW_DEGREES_IF_SMALL if is_small else _FEW_DEGREES) * order:
        return True
    if _mutes_a_column(data, regression):
        return True
    scatter = data.column_scatter[data.varying_columns]
    is_very_wide = len(scatter) >= _VERY_WIDE * data.n_rows
    interpolates = freedom > order - _MIN_RESIDUAL_DEGREES
    if is_very_wide and interpolates:
        if scatter.std() > scatter.mean():  # The columns have unlike units.
            return True
        if order > _MAX_ORDER_IF_VERY_WIDE:
            return False
    limit = _OVERCONFIDENT_IF_SMALL if is_small else _OVERCONFIDENT
    return overconfidence(regression, freedom, data.n_rows) > limit


def _degrees_of_freedom(data: TrainingSet, regression: Regression, order: int) -> float:
    """The trace of the hat matrix, ``Σ e / (e + α)`` over the eigenvalues e of the scatter.

    Where the solver has no estimate, all eigenvalues are taken to equal their mean. That is an
    upper bound, by Jensen's inequality.
    """
    estimate = regression.solution.freedom
    if estimate is not None and estimate < data.n_rows - _MIN_RESIDUAL_DEGREES:
        return estimate
    mean_eigenvalue = data.column_scatter.sum() / order
    return float(order * mean_eigenvalue / (mean_eigenvalue + regression.alpha))


def _mutes_a_column(data: TrainingSet, regression: Regression) -> bool:
    """Whether a column far shorter than √alpha could explain clearly more than by chance."""
    alpha, W = regression.solution.alpha, regression.solution.x
    scatter, n_responses = data.matrix.column_squares, W.shape[1]
    is_short = (scatter > 0) & (scatter < alpha / 10)
    # At the solution, column j's product with the residuals is αWⱼ. Its square over the column's
    # scatter is what the column would explain of them without a penalty.
    gain = np.max(alpha**2 * squares(W.T)[is_short] / scatter[is_short], initial=0)
    # The largest of n χ² variables exceeds their mean by a few times log n.
    by_chance = (n_responses + 4 * np.log(3 + is_short.sum())) / data.n_rows
    return bool(gain > 0.01 * n_responses + by_chance)
