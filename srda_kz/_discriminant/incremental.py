"""The streaming estimator."""

from __future__ import annotations

import operator
from collections.abc import Set
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from srda_kz._common import Array, Data, Priors, as_dense, check_count, check_flag
from srda_kz._discriminant.base import (
    LinearDiscriminant,
    check_alpha,
    check_n_components,
    solver_attributes,
)
from srda_kz._lda.labels import (
    Labels,
    check_labels,
    check_priors,
    check_weights,
    encode,
    prior_values,
    require_two_classes,
)
from srda_kz._lda.rule import fitted_attributes, gaussian_rule
from srda_kz._lda.training import TrainingRows, TrainingSet, rounding_of, solve_ridge
from srda_kz._matrices import Summary, check_unmasked, require_local
from srda_kz._matrices.machine import LIMITS, count_threads, limit_blas, require_memory
from srda_kz._solvers import Request
from srda_kz._solvers.linalg import ROUNDING
from srda_kz._tuning.calibration import calibrate
from srda_kz._tuning.default_alpha import is_default, warn_of_harm
from srda_kz._tuning.holding_out import draw_by_class
from srda_kz._tuning.penalty import Validation

_SOLVED = (
    *("priors_", "means_", "xbar_", "scalings_", "explained_variance_ratio_", "coef_"),
    *("intercept_", "alpha_", "n_iter_", "residual_", "solver_"),
)


@dataclass(repr=False, eq=False)
class IncrementalSRDA(LinearDiscriminant):
    """`SRDAKaczmarz` for data that arrive in batches.

    It keeps the class means and one ``n_features × n_features`` scatter matrix, so its memory does
    not grow with the rows, and batches in any order give the model of one `fit` on them all.
    A batch only updates those. The model is solved for when it is next used, by the exact
    projection of the `block` solver, which is a direct Cholesky solve.

    Parameters
    ----------
    alpha, n_components, priors
        As in `SRDAKaczmarz`. `priors` must match the classes known when the model is used.
        ``alpha="auto"`` chooses anew each time, by generalised cross-validation.
    tol : float, optional
        The solve is refined until its relative residual is below this, by default 1e-4, or warns.
    calibrate : bool, default=False
        Fit the probabilities to held-out rows, as `SRDAKaczmarz` does. **The model then holds
        training rows**: a random sample of each class, of up to 4000 rows in all. It has to be on
        from the first batch.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels seen with positive weight, and those declared. A declared class that has not
        been seen has probability zero.

    Notes
    -----
    The other attributes are those of `SRDAKaczmarz`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import IncrementalSRDA
    >>> X, y = load_iris(return_X_y=True)
    >>> model = IncrementalSRDA(alpha="auto")
    >>> for start in range(0, 150, 30):
    ...     model = model.partial_fit(X[start : start + 30], y[start : start + 30])
    >>> model.score(X, y)
    0.98
    """

    alpha: float | ArrayLike | str = 1.0
    _: KW_ONLY
    n_components: int | None = None
    priors: Priors = None
    tol: float | None = None
    calibrate: bool = False

    def fit(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Forget earlier batches, and fit these rows. The arguments are those of `partial_fit`."""
        with self._fitting():
            X, y, weights = self._check_batch(X, y, sample_weight, first=True)
            labels = encode(y, weights)
            priors = self._check_classes(labels.named, labels.classes)
            self.__dict__.pop("_summary", None)
            self._add(X, labels, labels.classes)
            self._settle(priors)
            self._solve()
        return self

    def partial_fit(
        self,
        X: Data,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add a batch. If it is refused, all that was learnt before is kept.

        Parameters
        ----------
        X : array-like, sparse matrix or memory map of shape (n_samples, n_features)
            The rows of the batch.
        y : array-like of shape (n_samples,)
            Their classes.
        classes : array-like, optional
            Classes to declare, among them all in this y. It is never required: a class may first
            appear in any batch.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts a row twice.

        Returns
        -------
        self
        """
        with self._fitting():
            is_first = not self.__sklearn_is_fitted__()
            X, y, weights = self._check_batch(X, y, sample_weight, is_first)
            declared = y[:0] if classes is None else _check_declared(classes)
            known = [y, declared, declared if is_first else self.classes_]
            if len({isinstance(labels[0], str) for labels in known if len(labels)}) > 1:
                raise ValueError(
                    "Classes are given as text labels in one place, numbers in another."
                )
            if classes is not None and not np.isin(y, declared).all():
                raise ValueError(f"y has labels that are not in classes={declared.tolist()}.")
            if weights is None or weights.any():
                self._add(X, encode(y, weights), declared)
            elif not is_first:
                self._join(self.classes_[:0], None, declared)
            if self.__sklearn_is_fitted__():
                self._settle(self.priors)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_summary" in vars(self)

    def __getattr__(self, name: str) -> Any:
        if name in _SOLVED and "_summary" in vars(self):
            return self._solve()[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _check_batch(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None, first: bool
    ) -> tuple[Data, Array, Array | None]:
        """Check a batch, and the parameters as far as can be done while classes may yet come."""
        require_local(X, "IncrementalSRDA", "Use SRDAKaczmarz for Dask.")
        X = self._check_rows(X, reset=first)
        n = X.shape[1]
        require_memory(
            6 * 8 * n**2,
            f"IncrementalSRDA, with its scatter matrices of {n} × {n} features,",
            "Use SRDAKaczmarz on a sparse matrix, a memory map or a Dask array, which needs no "
            "such matrix, or reduce the features.",
        )
        check_alpha(self.alpha, n)
        Request.of(self)
        if check_flag("calibrate", self.calibrate) and not first and self._kept is None:
            raise ValueError(
                "calibrate=True needs a sample of all batches, and the earlier ones kept no rows. "
                "Start again with fit, or set calibrate=False."
            )
        if self.n_components is not None:
            check_count("n_components", self.n_components)
        if self.priors is not None:
            prior_values(self.priors)
        return X, check_labels(y, X.shape[0]), check_weights(sample_weight, X.shape[0])

    def _add(self, X: Data, labels: Labels, declared: Array) -> None:
        """Take in a batch. The state is plain arrays, so a saved model names no private class."""
        is_first = not self.__sklearn_is_fitted__()
        batch = TrainingRows.read(X, labels, count_threads(None)).summary()
        self._join(labels.classes, batch, declared)
        self._rounding: float = max(rounding_of(X), 0 if is_first else self._rounding)
        earlier = None if is_first else self._kept
        self._kept: dict[str, Array] | None = None
        if self.calibrate:
            self._kept = _keep_some(earlier, X, labels, seed=int(self._summary["n_rows"]))

    def _join(self, classes: Array, batch: Summary | None, declared: Array) -> None:
        """Add a summary of rows in these classes, and know the `declared` ones from now on."""
        parts = [] if batch is None else [(classes, batch)]
        if self.__sklearn_is_fitted__():
            parts.insert(0, (self.classes_, Summary(**self._summary)))
        self.classes_ = reduce(np.union1d, [*(own for own, _ in parts), declared])
        total = reduce(operator.add, (_over(self.classes_, *part) for part in parts))
        self._summary: dict[str, Any] = vars(total) | {"n_rows": np.int64(total.n_rows)}

    def _settle(self, priors: Priors) -> None:
        """Note the parameters under which the model is to be solved when it is next used."""
        alpha = check_alpha(self.alpha, self.n_features_in_)
        self._settings = (alpha, self.n_components, priors, self.tol)
        self._solved: dict[str, Any] = {}

    def _solve(self) -> dict[str, Any]:
        if not self._solved:
            asked, n_components, priors, tol = self._settings
            seen = self.classes_[self._summary["counts"] > 0]
            try:
                require_two_classes(seen)
                check_n_components(n_components, len(self.classes_), self.n_features_in_)
                priors = check_priors(priors, self.classes_, self.classes_)
                check_priors(priors, self.classes_, seen)
            except ValueError as error:
                raise NotFittedError(
                    f"The batches so far make no model. {error} Call partial_fit again, with more "
                    "classes or after set_params."
                ) from None
            with limit_blas(1):
                validation = self._validation()
                data = validation.data
                alpha = validation.best_penalty() if isinstance(asked, str) else asked
                regression, solution = solve_ridge(data, alpha, Request(tol=tol))
                if not isinstance(asked, str):
                    warn_of_harm(data, regression, solution, is_default(asked))
                rule = gaussian_rule(regression)
                if validation.rows is not None:
                    rule = calibrate(regression, validation.held_out(alpha), validation.rows)
                attributes = fitted_attributes(regression, rule, priors, n_components)
            self._solved.update(attributes, alpha_=alpha, **solver_attributes(solution))
        return self._solved

    def _validation(self) -> Validation:
        """While the sample still has every row, they are held out as in one fit."""
        summary, threads = Summary(**self._summary), count_threads(None)
        data = TrainingSet.of(summary, threads, self._rounding)
        if self._kept is None:
            return Validation(data)
        X, codes = self._kept["X"], np.searchsorted(self.classes_, self._kept["y"])
        weights, factors = self._kept["weights"], np.ones(len(self.classes_))
        labels = Labels(
            self.classes_, codes, weights, self.classes_, summary.counts, factors, len(X)
        )
        if len(X) < summary.n_rows:
            return Validation(data, labels.every_row(), X)
        data = replace(TrainingRows.read(X, labels, threads), rounding=self._rounding)
        return Validation(data, self._hold_out(X, labels, None))

    def _migrate(self, version: int) -> None:
        if version < 2 and "_summary" in vars(self):
            # The rows were not counted. Their weight is their number, unless they were weighted.
            counts = self._summary["counts"]
            self._summary = self._summary | {"n_rows": max(round(counts.sum()), len(counts) + 1)}
            self._settings = (*self._settings[:3], None)
            if self._solved:
                self._solved = self._solved | {"alpha_": self._settings[0]}
        if version < 4 and "_summary" in vars(self):
            self._kept, self._rounding = None, ROUNDING


def _over(classes: Array, own: Array, summary: Summary) -> Summary:
    """A summary of the classes `own`, restated for `classes`, which has them all."""
    counts, sums = np.zeros(len(classes)), np.zeros((len(classes), len(summary.mean)))
    places = np.searchsorted(classes, own)
    counts[places], sums[places] = summary.counts, summary.sums
    return replace(summary, counts=counts, sums=sums)


def _keep_some(
    earlier: dict[str, Array] | None, X: Data, labels: Labels, seed: int
) -> dict[str, Array]:
    """A random sample of each class from all batches: the rows that drew the least keys."""
    rows = labels.every_row()
    rows = rows.take(rows.weights > 0)
    keys = np.random.default_rng(seed).random(rows.n_rows)
    places = draw_by_class(rows.codes, LIMITS.calibration_rows, keys)
    rows, values = rows.take(places), X[rows.rows[places]]
    kept = {
        "X": as_dense(values),
        "y": labels.classes[rows.codes],
        "weights": rows.weights,
        "keys": keys[places],
    }
    if earlier is None:
        return kept
    kept = {name: np.concatenate([earlier[name], kept[name]]) for name in kept}
    codes = np.unique(kept["y"], return_inverse=True)[1]
    places = draw_by_class(codes, LIMITS.calibration_rows, kept["keys"])
    return {name: each[places] for name, each in kept.items()}


def _check_declared(classes: ArrayLike) -> Array:
    """The `classes` of `partial_fit`, which may be any array-like, or a set."""
    check_unmasked(classes, "classes")
    declared = np.asarray(list(classes) if isinstance(classes, Set) else classes).ravel()
    return check_labels(declared, len(declared))
