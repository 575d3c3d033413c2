"""The main estimator."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from srda_kz._common import ClassWeight, Data, Priors, RandomState, check_flag
from srda_kz._discriminant.base import LinearDiscriminant, check_alpha
from srda_kz._lda.shrinkage import check_shrinkage, solve_shrunk
from srda_kz._lda.training import TrainingRows, solve_ridge
from srda_kz._matrices import is_local
from srda_kz._matrices.machine import LIMITS, count_threads
from srda_kz._matrices.storage import gather_if_few
from srda_kz._solvers import Request
from srda_kz._tuning.default_alpha import is_default, warn_of_harm
from srda_kz._tuning.penalty import Alpha, Validation


@dataclass(repr=False, eq=False)
class SRDAKaczmarz(LinearDiscriminant):
    """Linear discriminant analysis by spectral regression and Kaczmarz methods.

    Minimises ``Σ wᵢ‖ȳᵢ − Wᵀxᵢ − b‖² + α‖W‖²`` for centred, orthonormal class indicators ȳ, and
    rotates W to the directions of LDA. The result is the Gaussian classifier with the shared
    covariance ``(S_w + αI) / Σw``, where S_w is the within-class scatter.

    Parameters
    ----------
    alpha : "auto", float or array-like of shape (n_features,), default=1.0
        The penalty α. ``"auto"`` chooses it by the held-out error, on standardised columns unless
        the raw ones do clearly better, and is the setting to start with. A number is as in
        `sklearn.linear_model.Ridge`; at 0 the model is plain LDA, and W is the solution of least
        norm. An array gives each feature its own penalty. Where 1 does harm, `fit` warns.
    shrinkage : "auto" or float in [0, 1], optional
        In place of `alpha`: the covariance of ``LinearDiscriminantAnalysis(solver="lsqr",
        shrinkage=shrinkage)``.
    calibrate : bool, optional
        Fit the probabilities, and so the boundaries, to predictions for held-out rows. Otherwise
        the Gaussian rule decides, which is too sure of itself on wide data. By default this is on
        with ``alpha="auto"`` and off with a number. It does not change `transform`.
    n_components : int, optional
        The columns of `transform`; at most, and by default, ``min(n_classes - 1, n_features)``.
        Predictions always use all directions.
    priors : array-like of shape (n_classes,), dict or pandas Series, optional
        Class probabilities, in the order of `classes_` or by label, scaled to sum to 1. They move
        the class offsets only. By default, the weighted class frequencies.
    class_weight : dict or "balanced", optional
        Multiplies the sample weights.
    solver : str, default="auto"
        ``"block"``, ``"sweep"``, one of the paper's ``"srak"``, ``"agrak"``, ``"grak"``,
        ``"rgrak"``, ``"rek"`` and ``"prek"``, or ``"auto"`` for the cheaper of the first two.
    sample_ratio : float in (0, 1], optional
        The share of the equations in a sample. By default each solver chooses it for the least
        time. With `block`, 1 asks for a direct solve.
    scale : "auto" or float, default="auto"
        The scale of the augmented system in the paper's six methods, which changes their steps but
        not the model. 1 is the paper's own, and ``"auto"`` makes the unit of X irrelevant.
    stop : {"residual", "lise"}, default="residual"
        Stop at a small relative residual, or by the paper's rule when the iterate hardly moves.
    tol : float, optional
        The bound of the stopping rule. For the residual it is by default 1e-4 with `block` and
        `sweep`, and 5e-3 with the others; less on wide data with a small alpha. For LISE the
        defaults are those of `lstsq`.
    window : int, default=400
        The steps that the paper's methods take between two tests of the stopping rule.
    max_iter : int, optional
        The most steps; by default 5000 for `block` and `sweep`, and 2,000,000 for the others.
    n_jobs : int, optional
        The number of threads; -1 is all cores. None leaves `block` as many as BLAS may use, and
        the other solvers one.
    random_state : int, RandomState or Generator, optional
        Fixes the samples, and so the last digits of the model. NumPy's global state is never used.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_features,)
        The penalty that was used; an array if ``"auto"`` has standardised the columns. Given as
        `alpha`, and with ``calibrate=True`` if this fit was calibrated, it makes the same model.
        With a numeric `shrinkage` it makes the same directions, and with ``"auto"`` similar ones.
    classes_ : ndarray of shape (n_classes,)
        The labels that have positive weight.
    priors_ : ndarray of shape (n_classes,)
        The class probabilities that were used.
    means_ : ndarray of shape (n_classes, n_features)
        The weighted mean of each class.
    xbar_ : ndarray of shape (n_features,)
        The weighted mean of the training rows, which `transform` maps to the origin.
    scalings_ : ndarray of shape (n_features, min(n_classes - 1, n_features))
        The directions, best first, scaled to unit variance within the classes. Those that the
        class means do not span are zero.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Each direction's share of the variance between the classes.
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes
        The weights of the rule: `decision_function` is ``X @ coef_.T + intercept_``.
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
        The offsets of the rule.
    n_iter_ : int
        The steps taken, by the slowest response.
    residual_ : float
        The true relative residual of the worst response.
    solver_ : str
        The solver that ran.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    D. Cai, X. He and J. Han, "SRDA: an efficient algorithm for large-scale discriminant analysis".

    S. Li and G. Wu, "A semi-randomized and augmented Kaczmarz method with simple random sampling
    for large-scale inconsistent linear systems".

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SRDAKaczmarz(alpha="auto").fit(X, y)
    >>> model.score(X, y)
    0.98
    >>> model.transform(X).shape
    (150, 2)
    """

    # With metadata routing on, `groups` that are meant for a splitter must not raise an error.
    __metadata_request__fit: ClassVar = {"groups": False}

    alpha: float | ArrayLike | str = 1.0
    _: KW_ONLY
    shrinkage: float | str | None = None
    calibrate: bool | None = None
    n_components: int | None = None
    priors: Priors = None
    class_weight: ClassWeight = None
    solver: str = "auto"
    sample_ratio: float | None = None
    scale: float | str = "auto"
    stop: str = "residual"
    tol: float | None = None
    window: int = 400
    max_iter: int | None = None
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

        Parameters
        ----------
        X : array-like, sparse matrix, memory map or Dask array of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts a row twice.
        groups : array-like of shape (n_samples,), optional
            The specimen, subject or video of each row. ``alpha="auto"`` and calibration then leave
            out whole groups, so that no row is predicted from its own replicates.

        Returns
        -------
        self
        """
        request, threads = Request.of(self), count_threads(self.n_jobs)
        request.require_rows(has_rows=is_local(X))
        is_auto = isinstance(self.alpha, str)
        calibrates = is_auto if self.calibrate is None else check_flag("calibrate", self.calibrate)
        with self._fitting():
            holds_out = is_auto or calibrates
            X, labels, priors = self._check_training(X, y, sample_weight, groups, holds_out)
            asked = self._check_alpha()
            X = gather_if_few(X, LIMITS.calibration_rows) if holds_out else X
            data = TrainingRows.read(request.arrange(X), labels, threads)
            if holds_out:
                rows = self._hold_out(X, labels, groups)
                validation = Validation(data, rows)

            if is_auto:
                alpha = validation.best_penalty()
                # On large tall data this has the scatter matrix, so a direct solve is nearly free.
                data = validation.data if request.allows_direct else data
                regression, solution = solve_ridge(data, alpha, request)
                self.alpha_, self._spread = labels.to_user(alpha), 1.0
            elif self.shrinkage is None:
                alpha = labels.from_user(asked)
                regression, solution = solve_ridge(data, alpha, request)
                self.alpha_, self._spread = asked, 1.0
                warn_of_harm(data, regression, solution, is_default(asked))
            else:
                shrinkage = check_shrinkage(self.shrinkage)
                regression, solution, alpha, self._spread = solve_shrunk(data, shrinkage, request)
                self.alpha_ = labels.to_user(alpha)
            self._adopt(labels, regression, solution, priors)

            if calibrates:
                if self.shrinkage is not None:  # Rows can be held out only of a ridge regression.
                    regression, _ = solve_ridge(data, alpha, request)
                self._calibrate(regression, validation.held_out(alpha), rows)
        return self

    def _check_alpha(self) -> Alpha:
        alpha = check_alpha(self.alpha, self.n_features_in_)
        if self.shrinkage is not None and not is_default(alpha):
            raise ValueError(
                "shrinkage takes the place of alpha. Give only one of them; "
                "for plain LDA, that may be shrinkage=0."
            )
        return alpha

    def _migrate(self, version: int) -> None:
        if version < 2 and "coef_" in vars(self):
            self.alpha_ = self.alpha
        if version < 3 and isinstance(self.alpha, str):  # "auto" did not calibrate yet.
            self.calibrate = False
