"""What the estimators share: input checks, and everything that a fitted model does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from srda_kz._common import Array, ClassWeight, Data, Priors, check_count, check_nonnegative
from srda_kz._lda.labels import (
    Labels,
    Sample,
    check_groups,
    check_labels,
    check_priors,
    check_weights,
    encode,
    encode_lazily,
    require_two_classes,
    without_string_dtype,
)
from srda_kz._lda.rule import Regression, Rule, fitted_attributes, gaussian_rule, linear_rule
from srda_kz._matrices import check_unmasked, is_local, to_csr
from srda_kz._matrices.cluster import with_known_rows
from srda_kz._matrices.machine import LIMITS, blas_for, count_threads, whole_fit
from srda_kz._matrices.storage import affine, check_remote, gather, remote_accuracy
from srda_kz._solvers import Solution
from srda_kz._tuning.calibration import calibrate
from srda_kz._tuning.criterion import HeldOut
from srda_kz._tuning.holding_out import observations
from srda_kz._tuning.penalty import Alpha
from srda_kz._tuning.replicates import warn_of_replicates

# The version of the saved state. A change of that state, or of an estimator's module, needs a
# new number, a migration in `_migrate`, and a saved model in the tests.
FORMAT = 4
# With this many rows a feature, linear data would still be tall if each row were there five times.
# No row can be memorised then, so neither copies nor replicates do harm.
_TALL_DESPITE_COPIES = 20

Finish = Callable[[Array], Array]  # What becomes of each chunk of results.


class Discriminant(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """A classifier with an embedding, both affine in some features of the rows.

    Each estimator is a dataclass of its parameters, so its constructor only stores them.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    n_components: int | None
    priors: Priors
    class_weight: ClassWeight
    n_jobs: int | None
    n_features_in_: int
    classes_: Array
    priors_: Array
    explained_variance_ratio_: Array
    intercept_: Array

    def decision_function(self, X: Data) -> Array:
        """The log-posterior of each class, up to a constant for each row.

        The shape is ``(n_samples, n_classes)``; for two classes it is ``(n_samples,)``, and the
        value is the log-odds of ``classes_[1]``.
        """
        return self._classify(X, _decisions)

    def predict(self, X: Data) -> Array:
        """The most probable class of each row, of shape ``(n_samples,)``."""
        check_is_fitted(self)
        return self._classify(X, partial(_labels, self.classes_))

    def predict_proba(self, X: Data) -> Array:
        """The probability of each class, of shape ``(n_samples, n_classes)``."""
        return self._classify(X, _probabilities)

    def predict_log_proba(self, X: Data) -> Array:
        """The logarithm of `predict_proba`, accurate even where that underflows to zero."""
        return self._classify(X, _log_probabilities)

    def transform(self, X: Data) -> Array:
        """Project on the discriminant directions, giving ``(n_samples, n_components)``.

        The result is float32 if X is, and float64 otherwise.
        """
        check_is_fitted(self)
        single = getattr(X, "dtype", None) == np.float32  # Sparse input loses its type next.
        X = self._check_rows(X, reset=False)
        dtype = np.float32 if single or X.dtype == np.float32 else np.float64
        return self._embed(X, partial(np.asarray, dtype=dtype))

    def score(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the rows, or of their weight, that `predict` gets right."""
        check_unmasked(y, "y")
        if is_local(X):
            return super().score(X, without_string_dtype(y), sample_weight)
        return remote_accuracy(self.predict(with_known_rows(X)), y, sample_weight)

    @property
    def _n_features_out(self) -> int:
        return len(self.explained_variance_ratio_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format")
        if version > FORMAT:
            raise ValueError(
                "This model was saved by a later release of srda-kz. Upgrade to load it."
            )
        super().__setstate__({field.name: field.default for field in fields(self)} | state)
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        """Add what a model of this format lacks. New parameters have their defaults already."""

    @property
    def _dimension(self) -> float:
        """That of the space in which the model is linear."""
        return self.n_features_in_

    def _embed(self, X: Data, finish: Finish) -> Array:
        raise NotImplementedError

    def _scores(self, X: Data, finish: Finish) -> Array:
        raise NotImplementedError

    def _classify(self, X: Data, finish: Finish) -> Array:
        check_is_fitted(self)
        return self._scores(self._check_rows(X, reset=False), finish)

    def _check_rows(self, X: Data, reset: bool) -> Data:
        """Check the form of X without reading it; its values are checked as they are used."""
        if not is_local(X):
            check_remote(X)
            return validate_data(self, X, reset=reset, skip_check_array=True)
        check_unmasked(X, "X")
        if type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
            return validate_data(self, np.asarray(X), reset=reset, skip_check_array=True)
        if sp.issparse(X):
            X = to_csr(X, "X")
            return validate_data(self, X, reset=reset, accept_sparse=True, ensure_all_finite=False)
        X = validate_data(self, X, reset=reset, accept_sparse=True, ensure_all_finite=False)
        if sp.issparse(X):  # A data frame of sparse columns.
            return to_csr(X, "X")
        return X if X.dtype.kind in "biuf" else X.astype(np.float64)

    def _check_training(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        holds_out: bool = True,
    ) -> tuple[Data, Labels, Array | None]:
        """Check all that `fit` is given, and return the rows, their labels and the priors.

        A fit that `holds_out` rows must know their labels, so those then leave a cluster.
        """
        X = self._check_rows(X, reset=True)
        X = X if is_local(X) else with_known_rows(X)
        if not is_local(X) and not holds_out:
            labels = encode_lazily(X, y, sample_weight, self.class_weight)
        else:
            y = check_labels(gather(y), X.shape[0])
            labels = encode(y, check_weights(gather(sample_weight), len(y)), self.class_weight)
        if groups is not None:
            check_groups(gather(groups), X.shape[0])
        return X, labels.normalised(), self._check_classes(labels.named, labels.classes)

    def _hold_out(
        self, X: Data, labels: Labels, groups: ArrayLike | None, warns: bool = True
    ) -> Sample:
        """The rows as they are to be held out. If it `warns`, it asks for any groups they need."""
        can_memorise = labels.n_rows < _TALL_DESPITE_COPIES * self._dimension
        compares = can_memorise or X.size <= LIMITS.small_entries
        rows = observations(X, labels, gather(groups), compares, warns)
        if warns and groups is None and can_memorise:
            warn_of_replicates(X, rows)
        return rows

    def _check_classes(self, named: Array, classes: Array) -> Array | None:
        """Check the parameters that depend on the classes, and return the priors."""
        require_two_classes(classes)
        check_n_components(self.n_components, len(classes), self._dimension)
        return check_priors(self.priors, named, classes)

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Keep BLAS to one thread, and leave the estimator as it was if the block fails."""
        before = dict(vars(self))
        try:
            with whole_fit():
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise


class LinearDiscriminant(Discriminant):
    """The features are the columns themselves. Subclasses differ in how they fit."""

    xbar_: Array
    scalings_: Array
    coef_: Array
    alpha_: Any
    _spread = 1.0  # `Shrunk.kept`, under the name that it is saved by. `inspection` reads it.

    def _adopt(
        self, labels: Labels, regression: Regression, solution: Solution, priors: Array | None
    ) -> None:
        """Rotate the regression into the directions of LDA, and decide by the Gaussian rule."""
        with blas_for(regression.W.shape, count_threads(self.n_jobs)):
            rule = gaussian_rule(regression)
            self.__dict__.update(fitted_attributes(regression, rule, priors, self.n_components))
        self.__dict__.update(solver_attributes(solution), classes_=labels.classes)

    def _calibrate(self, regression: Regression, held_out: HeldOut | None, rows: Sample) -> Rule:
        """Decide by a rule that is fitted to the predictions for held-out rows."""
        rule = calibrate(regression, held_out, rows)
        mean = regression.statistics.mean
        self.__dict__.update(linear_rule(rule, regression.W, mean, self.priors_))
        return rule

    def _embed(self, X: Data, finish: Finish) -> Array:
        scalings = self.scalings_[:, : self._n_features_out]
        return affine(X, scalings, -self.xbar_ @ scalings, finish)

    def _scores(self, X: Data, finish: Finish) -> Array:
        return affine(X, self.coef_.T, self.intercept_, finish)


def solver_attributes(solution: Solution) -> dict[str, Any]:
    """How the solve went, with a warning if it fell short."""
    solution.warn()
    return {"n_iter_": solution.n_iter, "residual_": solution.residual, "solver_": solution.solver}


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


def check_n_components(n_components: object, n_classes: int, n_features: float) -> None:
    most = min(n_classes - 1, n_features)
    if n_components is not None and check_count("n_components", n_components) > most:
        raise ValueError(
            f"n_components={n_components} is more than min(n_classes - 1, n_features) = {most}."
        )


def _per_class(scores: Array) -> Array:
    """Two columns in place of log-odds, in a form that holds for infinite ones too."""
    if scores.shape[1] > 1:
        return scores
    return np.hstack([np.minimum(-scores, 0), np.minimum(scores, 0)])


def _decisions(scores: Array) -> Array:
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _labels(classes: Array, scores: Array) -> Array:
    return classes[_per_class(scores).argmax(axis=1)]


def _probabilities(scores: Array) -> Array:
    return softmax(_per_class(scores), axis=1)


def _log_probabilities(scores: Array) -> Array:
    return log_softmax(_per_class(scores), axis=1)
