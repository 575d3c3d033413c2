"""The estimator for rules that are not linear."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from srda_kz._common import (
    Array,
    ClassWeight,
    Data,
    Priors,
    RandomState,
    check_choice,
    check_count,
    check_flag,
    check_nonnegative,
    check_number,
    check_share,
    draw_seed,
)
from srda_kz._discriminant.base import Discriminant, Finish
from srda_kz._kernel.all_rows import fit_all_rows
from srda_kz._kernel.basis import Basis
from srda_kz._kernel.functions import KERNELS, Kernel
from srda_kz._kernel.landmarks import fit_landmarks
from srda_kz._kernel.margin import fit_with_margin
from srda_kz._kernel.task import KernelFit, KernelTask
from srda_kz._kernel.tuning import allow_for_shifts, scale_gamma, tune_gamma
from srda_kz._lda.labels import Labels, Sample
from srda_kz._lda.rule import fitted_attributes, gaussian_rule
from srda_kz._matrices import require_local
from srda_kz._matrices.machine import count_threads, memory_limit
from srda_kz._solvers import Request
from srda_kz._tuning.calibration import calibrate


@dataclass(repr=False, eq=False)
class KernelSRDA(Discriminant):
    """Kernel discriminant analysis: `SRDAKaczmarz` in the feature space of a kernel.

    The responses are fitted by kernel ridge regression with a free intercept. Up to 2048 rows that
    is a direct solve. Beyond, it is block Kaczmarz on the row equations, which never needs the
    whole kernel matrix at once. **The model holds training rows**: all of them, those within
    `margin`, or its landmarks.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        The penalty. ``"auto"`` chooses it by the leave-one-out error, on a sample if need be.
    kernel : str or callable, default="rbf"
        ``"rbf"``, ``"poly"``, ``"linear"``, ``"laplacian"``, ``"cosine"``, ``"precomputed"``, or
        a function of two matrices of rows, as in `sklearn.svm.SVC`.
    gamma : "scale", "auto", "tune" or float, default="scale"
        As in `sklearn.metrics.pairwise`. ``"scale"`` is ``1 / (n_features * X.var())``, and
        ``"auto"`` is ``1 / n_features``. ``"tune"`` starts from about what ``"scale"`` is for
        centred columns, tries the powers of two from 1/4 to 16 times that, and takes the one with
        the least leave-one-out error on up to 1200 rows.
    degree : float, default=3
        That of the polynomial kernel.
    coef0 : float, default=1.0
        The constant term of the polynomial kernel.
    margin : float in (0, 1], optional
        Build the model on the rows that matter. Random samples are predicted in turn, and a row is
        kept if its own class does not lead all others by this much, on the scale of 0/1
        indicators. Start with 0.6. X may then be a Dask array. All rows are kept if there are
        fewer than 1500 or, with a warning, if the classes overlap so much that most would be.
    n_landmarks : int, optional
        Build the model on this many random rows, though all rows are fitted. Time is then linear
        in the rows, and X may be a Dask array.
    calibrate : bool, default=True
        Fit the probabilities to predictions for rows that the model had not seen. Otherwise the
        Gaussian rule decides, which is very sure of itself.
    n_components, priors, class_weight, n_jobs, random_state, verbose
        As in `SRDAKaczmarz`. There are up to ``n_classes - 1`` components.
    tol : float, optional
        The relative residual at which to stop. Predictions settle early, so by default it is at
        most 0.1, and lower for fewer rows or classes that overlap; with landmarks it is 0.004.
    max_iter : int, optional
        The most sweeps; by default 5000.
    cache_size : float, optional
        The MB in which kernel values are kept between sweeps; by default a third of the memory.

    Attributes
    ----------
    basis_ : ndarray or sparse matrix of shape (n_basis, n_features)
        The rows that the model is built on. With a precomputed kernel, their numbers.
    dual_coef_ : ndarray of shape (n_classes, n_basis), or (1, n_basis) for two classes
        The weights of the kernel values.
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
        The scores are ``kernel(X, basis_) @ dual_coef_.T + intercept_``. The linear kernel is
        taken about a point near the mean of the rows.
    alpha_, gamma_ : float
        The penalty and the kernel's gamma that were used.
    n_iter_ : int
        The sweeps; 1 for a direct solve. With a margin, the samples that were drawn.
    residual_ : float
        The relative residual of the worst response: of the row equations or, with landmarks,
        of the normal equations.
    classes_, priors_, explained_variance_ratio_, n_features_in_, feature_names_in_
        As in `SRDAKaczmarz`.

    Examples
    --------
    >>> from sklearn.datasets import make_circles
    >>> from srda_kz import KernelSRDA
    >>> X, y = make_circles(200, noise=0.1, factor=0.3, random_state=0)
    >>> KernelSRDA().fit(X[:100], y[:100]).score(X[100:], y[100:])
    1.0
    """

    # With metadata routing on, `groups` that are meant for a splitter must not raise an error.
    __metadata_request__fit: ClassVar = {"groups": False}

    alpha: float | str = "auto"
    _: KW_ONLY
    kernel: str | Callable[[Data, Data], Data] = "rbf"
    gamma: float | str = "scale"
    degree: float = 3
    coef0: float = 1.0
    margin: float | None = None
    n_landmarks: int | None = None
    calibrate: bool = True
    n_components: int | None = None
    priors: Priors = None
    class_weight: ClassWeight = None
    tol: float | None = None
    max_iter: int | None = None
    cache_size: float | None = None
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: bool = False

    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If that fails, the estimator stays as it was.

        The arguments are those of `SRDAKaczmarz.fit`. X may be a Dask array only with `margin` or
        `n_landmarks`. With a precomputed kernel, it is the square matrix.
        """
        with self._fitting():
            X, labels, priors = self._check_training(X, y, sample_weight, groups)
            task = self._check_task(X, labels)
            is_tuned = task.calibrate or task.alpha == "auto" or self.gamma == "tune"
            rows = self._hold_out(X, labels, groups, warns=is_tuned)
            if self.gamma == "tune":
                task = tune_gamma(task, X, rows)
            if self.margin is not None:
                fit = fit_with_margin(task, X, rows, float(self.margin))
            elif self.n_landmarks is not None and self.n_landmarks < rows.n_rows:
                fit = fit_landmarks(task, X, labels, rows, int(self.n_landmarks))
            else:
                fit = fit_all_rows(task, X, rows)
            self._keep(fit, labels, rows, priors)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_basis"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "basis_" in state:
            self._basis = Basis(Kernel(**self._kernel), self.basis_)

    @property
    def _dimension(self) -> float:
        return self.n_features_in_ if self.kernel == "linear" else math.inf

    def _embed(self, X: Data, finish: Finish) -> Array:
        return self._basis.affine(X, *self._embedding, finish, count_threads(self.n_jobs))

    def _scores(self, X: Data, finish: Finish) -> Array:
        threads = count_threads(self.n_jobs)
        return self._basis.affine(X, self.dual_coef_.T, self.intercept_, finish, threads)

    def _check_task(self, X: Data, labels: Labels) -> KernelTask:
        request, threads = Request.of(self), count_threads(self.n_jobs)
        self._check_basis(X)
        cache = memory_limit() / 3e6 if self.cache_size is None else self.cache_size
        alpha = _number_or("alpha", self.alpha, ["auto"])
        return KernelTask(
            self._check_kernel(X, labels, threads),
            len(labels.classes),
            alpha if isinstance(alpha, str) else labels.from_user(alpha),
            check_flag("calibrate", self.calibrate),
            1e6 * check_nonnegative("cache_size", cache),
            request,
            threads,
            np.random.default_rng(draw_seed(self.random_state)),
        )

    def _check_basis(self, X: Data) -> None:
        """Check the parameters that choose the rows on which the model is built."""
        if self.n_landmarks is not None:
            check_count("n_landmarks", self.n_landmarks)
        if self.margin is not None:
            check_share("margin", self.margin)
        if self.margin is not None and self.n_landmarks is not None:
            raise ValueError(
                "margin and n_landmarks are two ways to choose the rows that the model is built "
                "on. Set only one of them."
            )
        keeps_all = self.margin is None and self.n_landmarks is None
        if keeps_all:
            require_local(X, "A kernel model on all rows", "Or set n_landmarks or margin.")
        if self.kernel == "precomputed":
            require_local(X, "A precomputed kernel", "Pass the kernel as a function.")

    def _check_kernel(self, X: Data, labels: Labels, threads: int) -> Kernel:
        if not callable(self.kernel):
            check_choice("kernel", self.kernel, KERNELS)
        if self.kernel == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"A precomputed kernel matrix must be square; got shape {X.shape}.")
        coef0 = check_number("coef0", self.coef0, "a finite number", math.isfinite)
        gamma = _number_or("gamma", self.gamma, ["scale", "auto", "tune"])
        if gamma == 0:
            raise ValueError("gamma must be above 0, or the kernel is constant.")
        if gamma == "auto":
            gamma = 1 / X.shape[1]
        elif isinstance(gamma, str):
            gamma, growth = scale_gamma(X, labels, threads)
            if self.kernel in ("rbf", "laplacian"):
                gamma = allow_for_shifts(gamma, growth, is_tuned=self.gamma == "tune")
        degree = check_nonnegative("degree", self.degree)
        return Kernel(self.kernel, gamma, degree, coef0, None, np.dtype(np.float64))

    def _keep(self, fit: KernelFit, labels: Labels, rows: Sample, priors: Array | None) -> None:
        """Rotate and calibrate the linear model, and carry it back to the kernel values."""
        regression, solution = fit.regression, fit.solution
        solution.warn()
        self.n_iter_, self.residual_ = solution.n_iter, solution.residual
        is_as_asked = self.alpha != "auto" and solution.alpha == labels.from_user(self.alpha)
        self.alpha_ = float(self.alpha if is_as_asked else labels.to_user(solution.alpha))
        if self.calibrate:
            rule = calibrate(fit.to_calibrate or regression, fit.held_out, rows)
        else:
            rule = gaussian_rule(regression)
        linear = fitted_attributes(regression, rule, priors, self.n_components)
        self.classes_, self.priors_ = labels.classes, linear["priors_"]
        count = int(min(len(linear["explained_variance_ratio_"]), self._dimension))
        self.explained_variance_ratio_ = linear["explained_variance_ratio_"][:count]
        scalings = linear["scalings_"][:, :count]
        self._embedding = fit.on_kernel_values(scalings, -linear["xbar_"] @ scalings)
        weights, self.intercept_ = fit.on_kernel_values(linear["coef_"].T, linear["intercept_"])
        self.dual_coef_, self.basis_, self._basis = weights.T, fit.basis.rows, fit.basis
        # Plain values only, so that a saved model depends on no private class.
        self._kernel: dict[str, Any] = vars(fit.basis.kernel).copy()
        self.gamma_ = fit.basis.kernel.gamma


def _number_or(name: str, value: object, words: list[str]) -> float | str:
    if isinstance(value, str):
        return check_choice(name, value, words)
    return check_nonnegative(name, value)
