"""The penalty: what the user may ask for, and a warning where it does harm."""

import warnings
from typing import Any

import numpy as np

from srda_kz._arguments import check_nonnegative
from srda_kz._matrices import Matrix, check_unmasked, squares
from srda_kz._solvers import Request
from srda_kz._spectral.model import Regression
from srda_kz._spectral.spectrum import lanczos_spectra
from srda_kz._spectral.training import TrainingSet
from srda_kz._spectral.tuning import choose_alpha, for_tuning
from srda_kz._typing import Array

Alpha = float | Array | str
DEFAULT_ALPHA = 1.0

_FELT_SHARE = 0.03  # Of the penalty in what the regression explains. Below it, all is well.
_LEAST_FREEDOM = 0.1  # Of the directions that the data have.
_MISSED_GAIN = 0.05  # Of a response's variance.
_SMALL_ORDER = 100


def check_alpha(alpha: Any, n_features: int) -> Alpha:
    """A number, a copy of one number for each feature, or "auto"."""
    if isinstance(alpha, str) and alpha == "auto":
        return alpha
    check_unmasked(alpha, "alpha")
    values = np.asarray(alpha)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"alpha must be a number, one for each feature, or 'auto'; got {alpha!r}.")
    if not values.ndim:
        return check_nonnegative("alpha", values.item())
    if values.shape != (n_features,):
        raise ValueError(
            f"alpha has shape {values.shape}, but X has {n_features} features. To choose among "
            "several values, use SRDAKaczmarzCV."
        )
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("Each entry of alpha must be a finite number, at least 0.")
    return values.astype(float)


def regress(data: TrainingSet, alpha: Alpha, request: Request) -> Regression:
    """Regress under a checked `alpha`."""
    if isinstance(alpha, str):
        summary = for_tuning(data)
        return (summary if request.allows_direct else data).regress(choose_alpha(summary), request)
    regression = data.regress(alpha, request)
    if is_swamped(data, alpha):
        warn_of_swamping(data, alpha)
    elif np.ndim(alpha) == 0 and alpha == DEFAULT_ALPHA and (harm := _harm(data, regression)):
        warnings.warn(
            f'The default alpha=1 is too strong for these data: {harm}. Pass alpha="auto", which '
            "does not depend on the unit of the features.",
            UserWarning,
            stacklevel=3,
        )
    return regression


def is_swamped(data: TrainingSet, alpha: float | Array) -> bool:
    """Whether alpha is so far above the whole scatter that the model learns next to nothing."""
    return bool(0 < data.column_scatter.sum() < 1e-3 * np.min(alpha))


def warn_of_swamping(data: TrainingSet, alpha: float | Array) -> None:
    warnings.warn(
        f"alpha={np.min(alpha):g} swamps the data, whose total scatter is "
        f"{data.column_scatter.sum():.1e}: predictions will follow the priors. Lower alpha, or "
        'let SRDAKaczmarz(alpha="auto") choose it.',
        UserWarning,
        stacklevel=4,
    )


def _harm(data: TrainingSet, regression: Regression) -> str | None:
    """How the penalty holds the model back, if it does. Most fits pass at no cost."""
    A, W, alpha = data.matrix, regression.solution.x, DEFAULT_ALPHA / data.unit
    scatter, weights = A.column_squares, squares(W.T)
    # At the solution, column j's product with the misfit is αWⱼ. Freeing that one column would
    # thus explain this much more.
    held = (scatter > 0) & (scatter < alpha)
    gain = np.max(alpha**2 * weights[held] / scatter[held], initial=0)
    by_chance = (2 * W.shape[1] + 4 * np.log(10 * len(W))) / data.n_rows
    if gain > _MISSED_GAIN * W.shape[1] + by_chance:
        return "it mutes features of small scale that tell the classes apart"

    if alpha * weights.sum() <= _FELT_SHARE * np.vdot(W, regression.responses.rhs):
        return None
    order = min(data.n_rows - 1, int(np.count_nonzero(scatter)))
    if not order or (freedom := _freedom(A, alpha)) >= _LEAST_FREEDOM * order:
        return None
    return f"it leaves {freedom:.2g} of their {order} degrees of freedom"


def _freedom(A: Matrix, alpha: float) -> float:
    M = A.short_side()
    if M.shape[1] <= _SMALL_ORDER or not M.gram_cost():
        gram = M.gram()
        return float(len(gram) - alpha * np.linalg.inv(gram + alpha * np.eye(len(gram))).trace())
    A = A.without_empty_columns()
    for spectrum in lanczos_spectra(A, np.empty((A.shape[1], 0)), [2, 4, 8, 16]):
        # Each estimate is a lower bound.
        if (freedom := float(spectrum.freedom(np.array([alpha]))[0])) >= _LEAST_FREEDOM * min(
            A.shape
        ):
            break
    return freedom
