"""Typicality: the chance that a new member of a class lies at least as far from its mean.

The distance is Mahalanobis's, under ``C = S_w + diag α``. As in data-driven SIMCA (Pomerantsev and
Rodionova, J. Chemometrics 28, 2014), its square has two parts, inside the embedding and outside,
which are weighed by how they vary over held-out rows. The cube root of their sum is about normal
(Wilson and Hilferty, 1931), so Student's t gives the chance for a new row.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import stdtr
from sklearn.base import BaseEstimator

from srda_kz._common import Array, Data
from srda_kz._lda.labels import Sample, encode
from srda_kz._lda.training import TrainingRows, standardised
from srda_kz._matrices import check_finite, chunks, require_local
from srda_kz._matrices.machine import LIMITS, blas_for, count_threads
from srda_kz._solvers.linalg import ROUNDING, whitening
from srda_kz._tuning.holding_out import draw_by_class, observations, validation_folds
from srda_kz.inspection._input import check_input, penalty_of

# Of more rows, a sample is used. It leaves the mean of a class a twentieth of a row's variance.
_MOST_ROWS, _ROWS_A_CLASS = 10_000, 20
# Alpha is raised to this share of a column's scatter, so that distances lose at most 8 digits.
_LEAST_PENALTY = 1e-8
_N_ITERATIONS = 2  # Of a random subspace, as Halko, Martinsson and Tropp (2011) advise.
_TINY = 1e-30  # Stands for the spread of distances that are all the same.


def typicality(
    model: BaseEstimator, X: Data, y: ArrayLike, X_new: Data, *, groups: ArrayLike | None = None
) -> Array:
    """For each new row and class, the chance that a true member lies at least as far away.

    A row whose chances are all small belongs to none of the classes. The distance is Mahalanobis's
    over all features, with the model's penalty. Held-out rows of X show how it is distributed,
    which is taken to be the same for all classes. Weights and priors play no part.

    Parameters
    ----------
    model : fitted SRDAKaczmarz, SRDAKaczmarzCV, LassoSRDA or IncrementalSRDA
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
    X_new : array-like or sparse matrix of shape (n_new, n_features)
    groups : array-like of shape (n_samples,), optional
        The specimen or subject of each training row. The chances then hold for new specimens.

    Returns
    -------
    ndarray of shape (n_new, n_classes)
        The p-values, with the columns in the order of ``model.classes_``.
    """
    require_local(X_new, "typicality", "Pass a part of them at a time.")
    fitted = Typicality.fit(model, X, y, groups, LIMITS.copied_entries)
    return fitted.p_values(model._check_rows(X_new, reset=False))


class Metric(NamedTuple):
    """C⁻¹, as ``diag(1 / variances) − axes axesᵀ``, and the embedding that belongs to it.

    Attributes
    ----------
    mean, variances : arrays of shape (n_features,)
    axes, directions : arrays of shape (n_features, n_axes) and (n_features, n_directions)
    centroids : array of shape (n_classes, n_directions)
    divisors : array of shape (n_classes,)
        They allow for the error of each class's mean, and turn C into a covariance.
    """

    mean: Array
    variances: Array
    axes: Array
    directions: Array
    centroids: Array
    divisors: Array

    @classmethod
    def fit(cls, X: Data, rows: Sample, alpha: float | Array, n_axes: int, threads: int) -> Self:
        """Beyond `n_axes` principal axes, the scatter is spread evenly, as in probabilistic PCA.

        `alpha` is the penalty for each degree of freedom, so that folds and all rows agree.
        """
        data = TrainingRows.read(X[rows.rows], encode(rows.codes, None), threads)
        A, offsets, between = data.matrix, data.statistics.offsets, data.responses.rhs
        n_features, units = X.shape[1], standardised(data) ** 2
        if np.ndim(alpha):  # It has standardised the columns, with the help of the held-out rows.
            alpha = np.median(alpha / units) * units
        freedom = max(rows.n_rows - len(offsets), 1)
        alpha = freedom * np.maximum(alpha, _LEAST_PENALTY * units)

        def residuals_times(V: Array) -> Array:
            return A.times(V) - (offsets @ V)[rows.codes]

        # The basis is orthonormal on the columns over `roots`, which have the penalty 1.
        roots, n_axes = np.sqrt(alpha)[:, None], min(n_axes, *A.shape)
        rng, has_all = np.random.default_rng(0), n_axes == n_features
        basis = np.eye(n_features) if has_all else rng.normal(size=(n_features, n_axes))
        for _ in range(0 if has_all else _N_ITERATIONS):
            basis = np.linalg.qr(A.adjoint_times(residuals_times(basis / roots)) / roots)[0]
        coordinates = residuals_times(basis / roots)
        values, turn = np.linalg.eigh(coordinates.T @ coordinates)
        trace = np.sum((A.column_squares - np.sum(between**2, axis=1)) / alpha)
        level = 1 + max(trace - values.sum(), 0) / max(n_features - n_axes, 1)
        axes = basis / roots @ (turn * np.sqrt((1 / level - 1 / (1 + values)).clip(0)))

        W = between / (level * alpha[:, None]) - axes @ (axes.T @ between)  # C⁻¹ times `between`.
        W = W @ whitening(between.T @ W)
        # A mean of n specimens has 1 / n of their variance, or more if their sizes differ.
        errors = np.bincount(rows.codes, _specimen_sizes(rows)) / data.statistics.counts**2
        divisors = (1 + errors) / freedom
        return cls(data.statistics.mean, level * alpha, axes, W, offsets @ W, divisors)

    def squares(self, X: Data) -> Array:
        """The parts inside the embedding and outside, in shape (2, n_rows, n_classes)."""
        parts = np.empty((2, X.shape[0], len(self.centroids)))
        X, width = (sp.csr_array(X), self.axes.shape[1]) if sp.issparse(X) else (X, X.shape[1])
        for some in chunks(X.shape[0], LIMITS.copied_entries // 4 // width):
            check_finite(rows := X[some], "X_new")
            # Sparse rows are centred after the products.
            rows, mean = (rows, self.mean) if sp.issparse(X) else (rows - self.mean, 0 * self.mean)
            scaled_mean = mean / self.variances
            whole = rows**2 @ (1 / self.variances) - 2 * (rows @ scaled_mean) + mean @ scaled_mean
            along, embedded = (rows @ V - mean @ V for V in (self.axes, self.directions))
            outside = whole - np.sum(along**2, axis=1) - np.sum(embedded**2, axis=1)
            parts[0, some] = cdist(embedded, self.centroids, "sqeuclidean")
            parts[1, some] = outside.clip(0)[:, None]
        return parts / self.divisors


class Typicality(NamedTuple):
    """All that new rows need. The command's model file holds these fields in this order.

    The part inside the embedding counts `weight` times. The other numbers are those of the t
    distribution of a member's cube root.
    """

    metric: Metric
    weight: float
    location: float
    scale: float
    freedom: float

    @classmethod
    def fit(
        cls, model: BaseEstimator, X: Data, y: ArrayLike, groups: ArrayLike | None, n_entries: int
    ) -> Self:
        """With about `n_entries` numbers for the axes of the metric."""
        X, codes = check_input("typicality", model, X, y)
        rows, n_features = observations(X, encode(codes, None), groups), X.shape[1]
        size = max(_MOST_ROWS, _ROWS_A_CLASS * len(model.classes_))
        keys = np.random.default_rng(0).random(rows.n_rows)
        rows = rows.take(draw_by_class(rows.codes, size, keys))
        folds = validation_folds(rows)
        n_specimens = sum(np.sum(1 / _specimen_sizes(fold.test)) for fold in folds)
        if round(n_specimens) < 3:
            raise ValueError(
                "Too few rows: three, or three groups, must have others in their class."
            )

        threads = count_threads(getattr(model, "n_jobs", None))
        n_axes = max(n_entries // n_features, 1)
        alpha = penalty_of(model)[0] / max(rows.n_rows - len(model.classes_), 1)
        fit = partial(Metric.fit, X, alpha=alpha, n_axes=n_axes, threads=threads)
        held_out = []
        with blas_for((rows.n_rows, n_features, n_axes), threads):
            for train, test in folds:
                # A class of one specimen is never tested, and stays in the fit.
                metric = fit(Sample.join([train, rows.take(~np.isin(rows.codes, train.codes))]))
                held_out.append(metric.squares(X[test.rows])[:, range(test.n_rows), test.codes])
            # A fifth more rows shorten the squares by p / 4n, where they vary by √(2 / p). If that
            # would show, new rows are measured as the held-out ones were: by a fold's metric.
            if n_features**1.5 <= len(np.unique(rows.groups)) - len(model.classes_):
                metric = fit(rows)

        inside, outside = np.hstack(held_out)
        # Where a class's mean is mostly noise, that alone makes the part inside vary more.
        weight = max(_precision(inside) / _precision(outside), 1)
        roots = _tamed_roots(weight * inside + outside)
        # Only the upper half is fitted: rows of one length, as of text, have a long lower tail.
        median = float(np.median(roots))
        upper_variance = 2 * np.mean((roots - median).clip(0) ** 2)
        variance = upper_variance * (n_specimens + 1) / (n_specimens - 1)
        rounding = np.cbrt(ROUNDING * np.sum(metric.centroids**2) / metric.divisors.min() + _TINY)
        return cls(metric, weight, median, max(np.sqrt(variance), rounding), n_specimens - 1)

    def p_values(self, X: Data) -> Array:
        inside, outside = self.metric.squares(X)
        roots = np.cbrt(self.weight * inside + outside)
        return stdtr(self.freedom, (self.location - roots) / self.scale)


def _specimen_sizes(rows: Sample) -> Array:
    """For each row, how many share its group and its class."""
    specimens = np.unique([rows.groups, rows.codes], axis=1, return_inverse=True)[1].ravel()
    return np.bincount(specimens)[specimens]


def _precision(squares: Array) -> float:
    """The mean over the variance. Twice this factor turns a scaled χ² into a plain one."""
    squares = _tamed_roots(squares) ** 3
    return max(squares.mean(), _TINY) / max(squares.var(), _TINY**2)


def _tamed_roots(squares: Array) -> Array:
    """The cube roots, with up to a twentieth pulled in to Tukey's fence for far outliers."""
    low, high, top = np.quantile(roots := np.cbrt(squares), [0.25, 0.75, 0.95], method="lower")
    return np.minimum(roots, max(high + 3 * (high - low), top))
