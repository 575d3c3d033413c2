"""The penalty: what the user may ask for, and a warning where it does harm."""

import warnings
from typing import Any

import numpy as np

from srda_kz._arguments import check_nonnegative
from srda_kz._matrices import check_unmasked
from srda_kz._solvers import Request
from srda_kz._spectral.harm import is_too_strong
from srda_kz._spectral.model import Regression
from srda_kz._spectral.training import TrainingSet
from srda_kz._spectral.tuning import choose_alpha, for_tuning
from srda_kz._typing import Array

Alpha = float | Array | str
DEFAULT_ALPHA = 1.0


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
    elif np.ndim(alpha) == 0 and alpha == DEFAULT_ALPHA and is_too_strong(data, regression):
        warnings.warn(
            "The default alpha=1 is too strong for the scale of these features, and hides some of "
            'what tells the classes apart. Pass alpha="auto", which does not depend on their unit.',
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
