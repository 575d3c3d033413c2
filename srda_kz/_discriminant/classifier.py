"""The main estimator."""

from typing import Any, Self

from numpy.typing import ArrayLike

from srda_kz._arguments import check_nonnegative
from srda_kz._discriminant.base import LinearDiscriminant, warn_if_swamped
from srda_kz._machine.threads import blas_for, count_threads, limit_blas
from srda_kz._solvers import Request
from srda_kz._spectral.distributed import is_dask, reduce_moments
from srda_kz._spectral.labels import (
    check_labels,
    check_weights,
    encode,
)
from srda_kz._spectral.training import TrainingSet
from srda_kz._typing import Data


class SRDAKaczmarz(LinearDiscriminant):
    """Linear discriminant analysis by spectral regression and Kaczmarz methods.

    Minimises ``Σ wᵢ‖ȳᵢ − Wᵀxᵢ − b‖² + α‖W‖²`` for centred, orthonormal class indicators ȳ, and
    rotates W to the directions of LDA. The result is the Gaussian classifier with the shared
    covariance ``(S_w + αI) / Σw``, where S_w is the within-class scatter.

    Parameters
    ----------
    alpha : float, default=1.0
        The penalty α, as in `sklearn.linear_model.Ridge`. At 0 the model is plain LDA, and W is
        the solution of least norm.
    n_components : int, optional
        The columns of `transform`; at most, and by default, ``min(n_classes - 1, n_features)``.
        Predictions always use all directions.
    priors : array-like of shape (n_classes,), optional
        Class probabilities, scaled to sum to 1. They move the class offsets only. By default, the
        weighted class frequencies.
    class_weight : dict or "balanced", optional
        Multiplies the sample weights.
    solver : str, default="auto"
        ``"block"``, ``"sweep"``, one of the paper's ``"srak"``, ``"agrak"``, ``"grak"``,
        ``"rgrak"``, ``"rek"`` and ``"prek"``, or ``"auto"`` for the cheaper of the first two.
    sample_ratio, stop, window, max_iter, n_jobs, random_state, verbose
        As in `lstsq`.
    tol : float, optional
        The bound of the stopping rule. For the residual it is by default 1e-4 with `block` and
        `sweep`, and 5e-3 with the others; less on wide data with a small alpha. For LISE the
        defaults are those of `lstsq`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have positive weight.
    priors_ : ndarray of shape (n_classes,)
    means_ : ndarray of shape (n_classes, n_features)
    xbar_ : ndarray of shape (n_features,)
        The weighted mean of the training rows, which `transform` maps to the origin.
    scalings_ : ndarray of shape (n_features, min(n_classes - 1, n_features))
        The directions, best first, scaled to unit variance within the classes. Those that the
        class means do not span are zero.
    explained_variance_ratio_ : ndarray of shape (n_components,)
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
    n_iter_ : int
        The steps taken, by the slowest response.
    residual_ : float
        The true relative residual of the worst response.
    solver_ : str
        The solver that ran.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names.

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
    >>> model = SRDAKaczmarz().fit(X, y)
    >>> model.score(X, y)
    0.98
    >>> model.transform(X).shape
    (150, 2)
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        n_components: int | None = None,
        priors: ArrayLike | None = None,
        class_weight: dict[Any, float] | str | None = None,
        solver: str = "auto",
        sample_ratio: float | None = None,
        stop: str = "residual",
        tol: float | None = None,
        window: int = 400,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.alpha = alpha
        self.n_components = n_components
        self.priors = priors
        self.class_weight = class_weight
        self.solver = solver
        self.sample_ratio = sample_ratio
        self.stop = stop
        self.tol = tol
        self.window = window
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix, memory map or Dask array of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            A weight of 2 counts a row twice.
        """
        alpha, request = check_nonnegative("alpha", self.alpha), Request.of(self)
        threads = count_threads(self.n_jobs)
        with self._all_or_nothing(), limit_blas(1):
            X = self._check_rows(X, reset=True, lazy=True)
            if is_dask(X):
                _require_direct(request)
                moments, priors = reduce_moments(
                    X, y, sample_weight, self.class_weight, self._check_classes
                )
                warn_if_swamped(alpha, moments.scatter.trace())
                with blas_for(moments.scatter.shape, threads):
                    regression = moments.regress(alpha)
            else:
                y = check_labels(y, X.shape[0])
                labels = encode(y, check_weights(sample_weight, len(y)), self.class_weight)
                priors = self._check_classes(labels.named, labels.classes)
                data = TrainingSet(request.arrange(X), labels, threads)
                warn_if_swamped(alpha, data.column_scatter.sum())
                regression = data.regress(alpha, request)
            regression.solution.warn()
            with blas_for(regression.solution.x.shape, threads):
                self.__dict__.update(regression.attributes(priors, self.n_components))
        return self


def _require_direct(request: Request) -> None:
    if not request.allows_direct:
        raise ValueError(
            "A Dask array is read once, for the exact projection of solver 'block'. Leave solver "
            "and sample_ratio at their defaults, or pass data in memory and run the other solvers "
            "under joblib.parallel_config(backend='dask')."
        )
