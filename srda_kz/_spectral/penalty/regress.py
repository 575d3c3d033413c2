"""From the `alpha` that the user asks for to a regression, and to predictions to calibrate on."""

import warnings

import numpy as np

from srda_kz._common import Array, check_nonnegative
from srda_kz._matrices import GramMatrix, check_unmasked
from srda_kz._solvers import Request
from srda_kz._spectral.data.responses import change_of_responses
from srda_kz._spectral.data.training import Scaling, TrainingSet, as_one_alpha, column_lengths
from srda_kz._spectral.held_out.choice import Validation, choose_validation
from srda_kz._spectral.held_out.criterion import HeldOut
from srda_kz._spectral.model import Regression
from srda_kz._spectral.penalty.auto import choose_alpha
from srda_kz._spectral.penalty.harm import find_harm

Alpha = float | Array | str
DEFAULT_ALPHA = 1.0


def check_alpha(alpha: object, n_features: int) -> Alpha:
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


def regress_auto(
    data: TrainingSet, request: Request, calibrate: bool
) -> tuple[Regression, HeldOut | None]:
    """Regress under the best penalty. If `calibrate`, also predict held-out rows under it."""
    if not data.varying_columns.any():
        return data.regress(DEFAULT_ALPHA, request), None
    validation = choose_validation(data)
    choice = choose_alpha(validation)
    # Where the choice has formed the scatter matrix, a direct solve is nearly free.
    is_summarised = isinstance(validation.data.matrix, GramMatrix)
    source = validation.data if is_summarised and request.allows_direct else data
    regression = source.regress(choice.penalty, request)
    if not calibrate:
        return regression, None
    return regression, _restate(choice.estimate.held_out(choice.alpha), validation, regression)


def regress_fixed(data: TrainingSet, alpha: float | Array, request: Request) -> Regression:
    """Regress under a penalty that the user gave, and warn if it does harm."""
    regression = data.regress(alpha, request)
    is_default = np.ndim(alpha) == 0 and alpha == DEFAULT_ALPHA
    if is_swamped(data, alpha):
        warn_of_swamping(data, alpha)
    elif is_default and (fault := find_harm(data, regression)):
        warnings.warn(
            f"The default alpha=1 is too {fault} for these features: held-out rows are predicted "
            'clearly better under another penalty. Pass alpha="auto", which chooses one whatever '
            "the unit of the features.",
            UserWarning,
            stacklevel=4,
        )
    return regression


def regress(
    data: TrainingSet, alpha: Alpha, request: Request, calibrate: bool = False
) -> tuple[Regression, HeldOut | None]:
    """Regress under a checked `alpha`. If `calibrate`, also predict held-out rows under it."""
    if isinstance(alpha, str):
        return regress_auto(data, request, calibrate)
    regression = regress_fixed(data, alpha, request)
    return regression, predict_held_out(data, regression) if calibrate else None


def predict_held_out(data: TrainingSet, regression: Regression) -> HeldOut | None:
    """The held-out predictions under the penalty of `regression`; None if no column varies."""
    if not data.varying_columns.any():
        return None
    validation = choose_validation(data)
    alpha, scaling = _as_scaling(validation.data, regression.alpha)
    return _restate(validation.estimate(scaling).held_out(alpha), validation, regression)


def _as_scaling(data: TrainingSet, penalty: float | Array) -> tuple[float, Scaling]:
    """One alpha, and the scaling of the columns under which that is `penalty`."""
    n_features = data.matrix.shape[1]
    is_tall = data.n_rows > n_features
    # Without a penalty, standardising changes no prediction for tall data, and saves digits.
    if is_tall and not np.any(penalty):
        return 0.0, column_lengths
    # A penalty in proportion to each column's scatter is one alpha on standardised columns.
    ratios = penalty / column_lengths(data) ** 2
    if np.ndim(penalty) and np.any(penalty) and np.allclose(ratios, ratios[0], atol=0):
        return float(ratios[0]), column_lengths
    alpha, divisors = as_one_alpha(
        data.matrix, np.broadcast_to(penalty, n_features) / data.weight_unit
    )
    return data.weight_unit * alpha, lambda _: divisors


def _restate(rows: HeldOut, validation: Validation, regression: Regression) -> HeldOut:
    """In the responses of `regression`, which may differ in basis and in the unit of weight."""
    own = validation.data
    change = change_of_responses(
        own.responses.table, own.statistics.counts, regression.responses.table
    )
    return rows._replace(predicted=rows.predicted @ change)


def is_swamped(data: TrainingSet, alpha: float | Array) -> bool:
    """Whether alpha is so far above the whole scatter that the model learns next to nothing."""
    return bool(0 < data.column_scatter.sum() < 1e-3 * np.min(alpha))


def warn_of_swamping(data: TrainingSet, alpha: float | Array) -> None:
    warnings.warn(
        f"alpha={np.min(alpha):g} swamps the data, whose total scatter is "
        f"{data.column_scatter.sum():.1e}: predictions will follow the priors. Lower alpha, or "
        'let SRDAKaczmarz(alpha="auto") choose it.',
        UserWarning,
        stacklevel=5,
    )
