"""The alphas that a search tries."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._common import Array, check_nonnegative
from srda_kz._matrices import SparseMatrix
from srda_kz._solvers import Request
from srda_kz._spectral.data.training import TrainingSet
from srda_kz._spectral.held_out.choice import choose_validation
from srda_kz._spectral.penalty.auto import best_choices

_STEPS_BEYOND = 4  # By which a grid grows at once. That is one or two decades.
# Up to this many features, the Gram matrix takes about a second, so any alpha can be had.
_MANY_FEATURES = 4096
_MANY_SPARSE_ROWS = 1500  # Beyond this order, the look for unequal scales would take seconds.
# One alpha can suit all columns if their spreads are within a factor of 100 of each other.
_UNEQUAL_SCATTER = 100**2
_CLEAR_GAIN = 0.9  # The share of the loss that standardising must get below, to be worth a warning.


def check_alphas(alphas: ArrayLike) -> Array:
    if np.ndim(alphas) > 1 or not np.size(alphas):
        raise ValueError(f"alphas must be a non-empty sequence of numbers; got {alphas!r}.")
    return np.array([check_nonnegative("Each of alphas", alpha) for alpha in np.ravel(alphas)])


def default_alphas(data: TrainingSet, request: Request) -> Array:
    """From next to no penalty up to one that dwarfs the scatter of a typical column."""
    scatter = data.column_scatter[data.column_scatter > 0]
    if not scatter.size:
        return np.ones(1)
    typical = np.exp(np.log(scatter).mean())
    if len(data.column_scatter) <= _MANY_FEATURES or data.is_direct(0.1 * typical, request):
        return np.geomspace(1e-6 * typical, 100 * scatter.mean(), 17)
    # Here each alpha is a solve, and a slow one if it is small. Those wait for the scores to ask.
    whole_grid = np.geomspace(0.1 * typical, 1000 * scatter.mean(), 12)
    return whole_grid[3:-3]


def beyond(edge: float, neighbour: float) -> Array:
    """The next few alphas of a geometric grid that ends in `neighbour` and then `edge`."""
    return edge * (edge / neighbour) ** np.arange(1, _STEPS_BEYOND + 1)


def warn_of_unequal_scales(data: TrainingSet) -> None:
    """Warn if no single alpha can do as well as one for each feature."""
    scatter = data.column_scatter[data.column_scatter > 0]
    if not scatter.size or scatter.max() < _UNEQUAL_SCATTER * scatter.min():
        return
    if isinstance(data.matrix, SparseMatrix) and min(data.matrix.shape) > _MANY_SPARSE_ROWS:
        return  # Word counts spread as widely, and do no better when they are standardised.
    with warnings.catch_warnings(action="ignore"):  # They would be about a choice that is not used.
        raw, *standardised = best_choices(choose_validation(data))
    if standardised and standardised[0].loss < _CLEAR_GAIN * raw.loss:
        warnings.warn(
            "The features differ so much in scale that no single alpha suits them all. Put a "
            'StandardScaler first, or use SRDAKaczmarz(alpha="auto").',
            UserWarning,
            stacklevel=3,
        )
