"""The checks that the three functions share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import Array, Data
from srda_kz._discriminant import LassoSRDA
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._matrices import require_local
from srda_kz._spectral.data.labels import check_labels


def check_input(who: str, model: BaseEstimator, X: Data, y: ArrayLike) -> tuple[Data, Array]:
    """The rows, and the index of each one's class in ``model.classes_``."""
    if not isinstance(model, LinearDiscriminant):
        raise TypeError(
            f"{who} needs one of this package's linear estimators, not {type(model).__name__}. Of "
            "a pipeline, pass the last step and the rows as they reach it."
        )
    check_is_fitted(model)
    require_local(X, who, "Pass a sample of them.")
    X = model._check_rows(X, reset=False)
    found, codes = np.unique(check_labels(y, X.shape[0]), return_inverse=True)
    if found.tolist() != model.classes_.tolist():
        odd = set(found.tolist()) ^ set(model.classes_.tolist())
        raise ValueError(
            f"y and the model differ in the classes {sorted(odd, key=str)}. Pass the rows that it "
            "was fitted to."
        )
    return X, codes


def refuse_selection(who: str, model: BaseEstimator, remedy: str) -> None:
    if isinstance(model, LassoSRDA):
        raise ValueError(
            f"{who} cannot repeat LassoSRDA's choice of features, which has seen every label and "
            f"would flatter the result. Use sklearn.model_selection.{remedy}."
        )


def penalty_of(model: BaseEstimator) -> tuple[float | Array, float]:
    """The model's alpha, and the factor that `shrinkage` puts on its covariance.

    Near a shrinkage of 1 the factor vanishes and alpha grows without bound. The factor is then
    raised to keep its digits, and alpha is lowered in proportion, which leaves their product.
    """
    covariance_factor = max(model._spread, 1e-7)
    return model.alpha_ * (model._spread / covariance_factor), covariance_factor
