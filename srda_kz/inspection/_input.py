"""What the functions for linear models take from a model and its rows, once those are checked."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import Array, Data
from srda_kz._discriminant import LassoSRDA
from srda_kz._discriminant.base import LinearDiscriminant
from srda_kz._lda.labels import check_labels
from srda_kz._matrices import Matrix, require_local
from srda_kz._matrices.machine import require_memory
from srda_kz._tuning.hat import Hat


def check_input(who: str, model: BaseEstimator, X: Data, y: ArrayLike) -> tuple[Data, Array]:
    """The rows, and the index of each one's class in ``model.classes_``."""
    if not isinstance(model, LinearDiscriminant):
        raise TypeError(
            f"{who} needs one of this package's linear estimators, not {type(model).__name__}. If "
            "no earlier step of a pipeline uses the labels, pass its last step and the rows as "
            "they reach it. Otherwise, cross-validate all of it by sklearn.model_selection."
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


def hat_at(A: Matrix, weights: Array, alpha: float | Array, n_classes: int) -> Hat:
    """The hat matrix of the centred and weighted rows A, at one penalty."""
    require_room_for_leverages(A)
    return Hat.at(A, weights, alpha, is_wide=can_collapse(A, n_classes))


def require_room_for_leverages(A: Matrix) -> None:
    n_bytes = 3 * 8 * A.shape[0] * min(A.shape)
    require_memory(n_bytes, "The leverages of all rows", "Use cross-validation, or a sample.")


def can_collapse(A: Matrix, n_classes: int) -> bool:
    """Whether, once a row is left out, the others have no spread in some direction.

    Their within-class scatter has a rank of at most ``n_samples − 1 − n_classes``.
    """
    n_samples, n_features = A.shape
    return n_samples - 1 - n_classes < n_features
