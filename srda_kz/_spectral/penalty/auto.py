"""``alpha="auto"``: the penalty with the least held-out loss."""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import SparseMatrix
from srda_kz._matrices.machine import LIMITS, blas_for, map_threads
from srda_kz._spectral.data.training import Scaling, column_lengths, unscaled
from srda_kz._spectral.held_out.choice import Validation
from srda_kz._spectral.held_out.criterion import Estimate

# Columns whose scatters differ by less than this are standardised already, for all that a grid of
# four alphas a decade can tell.
_EQUAL_SCATTER = 1.5
_MIN_THREADED_ORDER = 100  # Below this, a decomposition takes less time than starting a thread.


class Choice(NamedTuple):
    """The best penalty for one scaling of the columns: ``alpha · divisors²`` on those as given."""

    loss: float
    alpha: float
    divisors: Array
    estimate: Estimate

    @property
    def penalty(self) -> float | Array:
        """As `alpha_`: a number if that is the same for all features."""
        return self.alpha if np.all(self.divisors == 1) else self.alpha * self.divisors**2


def choose_alpha(validation: Validation) -> Choice:
    """The best choice. In a tie, the columns stay as they are."""
    return min(best_choices(validation), key=lambda choice: round(choice.loss, 9))


def best_choices(validation: Validation) -> list[Choice]:
    """The best alpha for the columns as they are and then, if that differs, standardised."""
    data = validation.data

    def choose(scaling: Scaling) -> Choice:
        estimate = validation.estimate(scaling)
        curve = estimate.curve()
        return Choice(curve.least_loss, curve.best_alpha, scaling(data), estimate)

    scalings: list[Scaling] = [unscaled]
    lengths = column_lengths(data)
    if lengths.max() ** 2 > _EQUAL_SCATTER * lengths.min() ** 2:
        scalings.append(column_lengths)
    # Small eigenproblems and sparse products gain little from BLAS's threads, so there the
    # scalings take one thread each.
    order = data.matrix.short_side().shape[1]
    is_sparse = isinstance(data.matrix, SparseMatrix)
    side_by_side = order > _MIN_THREADED_ORDER and (is_sparse or order <= LIMITS.small_gram)
    with blas_for((order,), data.threads):
        return map_threads(choose, scalings, data.threads if side_by_side else 1)
