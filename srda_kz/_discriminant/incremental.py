"""The streaming estimator."""

from __future__ import annotations

from collections.abc import Set
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from srda_kz._common import Array, Data, Priors, check_count
from srda_kz._discriminant.base import LinearDiscriminant, check_n_components
from srda_kz._matrices import Summary, check_unmasked, require_local
from srda_kz._matrices.machine import count_threads, limit_blas, require_memory
from srda_kz._solvers import Request
from srda_kz._spectral.data.labels import (
    check_labels,
    check_priors,
    check_weights,
    encode,
    prior_values,
    require_two_classes,
)
from srda_kz._spectral.data.moments import Moments
from srda_kz._spectral.model import ATTRIBUTES
from srda_kz._spectral.penalty.regress import check_alpha, regress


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
        ``alpha="auto"`` chooses anew each time, by generalised cross-validation. It does not
        calibrate, since no rows are kept.
    tol : float, optional
        The solve is refined until its relative residual is below this, by default 1e-4, or warns.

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

    def __init__(
        self,
        alpha: float | ArrayLike | str = 1.0,
        *,
        n_components: int | None = None,
        priors: Priors = None,
        tol: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.n_components = n_components
        self.priors = priors
        self.tol = tol

    def fit(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Forget earlier batches, and fit these rows. The arguments are those of `partial_fit`."""
        threads = count_threads(None)
        with self._fitting():
            X, y, weights = self._check_batch(X, y, sample_weight, first=True)
            labels = encode(y, weights)
            priors = self._check_classes(labels.named, labels.classes)
            self._keep(Moments.of(X, labels, threads), priors)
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
        threads = count_threads(None)
        with self._fitting():
            moments = self._moments() if "_summary" in vars(self) else None
            X, y, weights = self._check_batch(X, y, sample_weight, first=moments is None)
            declared = y[:0] if classes is None else _check_declared(classes)
            known = [y, declared, declared if moments is None else moments.classes]
            if len({isinstance(labels[0], str) for labels in known if len(labels)}) > 1:
                raise ValueError(
                    "Classes are given as text labels in one place, numbers in another."
                )
            if classes is not None and not np.isin(y, declared).all():
                raise ValueError(f"y has labels that are not in classes={declared.tolist()}.")
            if weights is None or weights.any():
                batch = Moments.of(X, encode(y, weights), threads)
                moments = batch if moments is None else moments + batch
            if moments is not None:
                self._keep(moments.over(np.union1d(moments.classes, declared)), self.priors)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_summary" in vars(self)

    def __getattr__(self, name: str) -> Any:
        if name in ATTRIBUTES and "_summary" in vars(self):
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
        if self.n_components is not None:
            check_count("n_components", self.n_components)
        if self.priors is not None:
            prior_values(self.priors)
        return X, check_labels(y, X.shape[0]), check_weights(sample_weight, X.shape[0])

    def _keep(self, moments: Moments, priors: Priors) -> None:
        # Plain arrays only, so that a saved model depends on no private class.
        self.classes_ = moments.classes
        self._summary: dict[str, Any] = vars(moments.summary) | {
            "n_rows": np.int64(moments.summary.n_rows)
        }
        alpha = check_alpha(self.alpha, self.n_features_in_)
        self._settings = (alpha, self.n_components, priors, self.tol)
        self._solved: dict[str, Any] = {}

    def _moments(self) -> Moments:
        return Moments(self.classes_, Summary(**self._summary))

    def _solve(self) -> dict[str, Any]:
        if not self._solved:
            alpha, n_components, priors, tol = self._settings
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
            data = self._moments().training_set(count_threads(None))
            with limit_blas(1):
                regression, _ = regress(data, alpha, Request(tol=tol))
            regression.solution.warn(stacklevel=4)
            self._solved.update(regression.attributes(priors, n_components))
        return self._solved

    def _migrate_from_1(self) -> None:
        self.tol = None
        if "_summary" in vars(self):
            # The rows were not counted. Their weight is their number, unless they were weighted.
            counts = self._summary["counts"]
            self._summary = self._summary | {"n_rows": max(round(counts.sum()), len(counts) + 1)}
            self._settings = (*self._settings[:3], None)
            if self._solved:
                self._solved = self._solved | {"alpha_": self._settings[0]}


def _check_declared(classes: ArrayLike) -> Array:
    """The `classes` of `partial_fit`, which may be any array-like, or a set."""
    check_unmasked(classes, "classes")
    declared = np.asarray(list(classes) if isinstance(classes, Set) else classes).ravel()
    return check_labels(declared, len(declared))
