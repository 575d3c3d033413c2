"""The classical tables of a discriminant analysis."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import starmap

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator

from srda_kz._common import Array, Data
from srda_kz._matrices import Matrix, centre, squares
from srda_kz._matrices.machine import count_threads, fits_easily, limit_blas
from srda_kz._presentation import (
    Grid,
    as_html,
    as_plain,
    earlier_steps_use_labels,
    feature_names,
    last_step,
)
from srda_kz._solvers.linalg import Factor
from srda_kz.inspection._input import check_input

_MAX_PRINTED_FEATURES, _MAX_PRINTED_COLUMNS = 20, 6  # So that a table fits a screen.
# Bartlett's tests are withheld if the penalty makes up more than this share of a direction's
# variance within the classes, or moves χ² by more than this share. The default alpha on a table of
# ordinary measurements, such as Fisher's irises, stays within both.
_MAX_PENALTY_SHARE, _MAX_CHI2_CHANGE = 0.15, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """What `describe` returns. It prints as tables.

    Attributes
    ----------
    eigenvalues, canonical_correlations : ndarray of shape (n_directions,)
        Each direction's scatter between classes over that within, and the root of its share.
    wilks_lambda, chi2, df, p_values : ndarray of shape (n_directions,)
        Bartlett's test that the classes do not differ from this direction on.
    pillai_trace : float
    standardized_coef : ndarray of shape (n_features, n_directions)
        The weights, for features and directions of unit variance within the classes.
    structure : ndarray of shape (n_features, n_directions)
        The pooled within-class correlation of each feature with each direction.
    feature_names : ndarray of shape (n_features,)
    caveat : str or None
        Why the p-values are NaN, if they are.
    classes : ndarray of shape (n_classes,)
    means : ndarray of shape (n_classes, n_features)
    centroids : ndarray of shape (n_classes, n_directions)
        The mean score of each class.
    raw_coef : ndarray of shape (n_features, n_directions)
    constant : ndarray of shape (n_directions,)
        The scores, which `transform` gives, are ``X @ raw_coef + constant``.
    """

    eigenvalues: Array
    canonical_correlations: Array
    wilks_lambda: Array
    chi2: Array
    df: Array
    p_values: Array
    pillai_trace: float
    standardized_coef: Array
    structure: Array
    feature_names: Array
    caveat: str | None
    classes: Array
    means: Array
    centroids: Array
    raw_coef: Array
    constant: Array

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        first, *others = starmap(as_plain, tables(self, self._shown()))
        return "\n\n".join([first, textwrap.fill(self._remark(), 88), *others])

    def _repr_html_(self) -> str:
        first, *others = starmap(as_html, tables(self, self._shown()))
        return "\n".join([first, f"<p>{html.escape(self._remark())}</p>", *others])

    def _remark(self) -> str:
        return f"Pillai's trace: {self.pillai_trace:.4f}. {self.caveat or ''}".strip()

    def _shown(self) -> Array:
        sizes = abs(self.standardized_coef[:, :_MAX_PRINTED_COLUMNS]).max(axis=1)
        is_long = len(sizes) > _MAX_PRINTED_FEATURES
        return np.argsort(-sizes)[:_MAX_PRINTED_FEATURES] if is_long else np.arange(len(sizes))


def tables(found: Description, shown: Array) -> list[tuple[str, Grid]]:
    """Each table under its title, for the features `shown`. The last is that of the class means."""
    columns = {
        "eigenvalue": [f"{value:.5g}" for value in found.eigenvalues],
        "canonical r": [f"{value:.4f}" for value in found.canonical_correlations],
        "Wilks' lambda": [f"{value:.4g}" for value in found.wilks_lambda],
        "chi2": [f"{value:.2f}" for value in found.chi2],
        "df": [str(value) for value in found.df],
        "p": ["< 1e-300" if value < 1e-300 else f"{value:.3g}" for value in found.p_values],
    }
    numbered = enumerate(zip(*columns.values(), strict=True), start=1)
    names, axes = found.feature_names[shown], [f"direction {i + 1}" for i in range(len(found.df))]
    n_features = len(found.feature_names)
    cut = f" ({len(shown)} of the {n_features} features)" if len(shown) < n_features else ""
    standardized = _grid("feature", axes, names, found.standardized_coef[shown])
    structure = _grid("feature", axes, names, found.structure[shown])
    raw = np.vstack([found.raw_coef[shown], found.constant])
    means = _grid("feature", found.classes, names, found.means.T[shown], "#.5g")
    if len(found.classes) > _MAX_PRINTED_COLUMNS:
        means = _grid("class", names, found.classes, found.means[:, shown], "#.5g")
    return [
        ("Directions", [["direction", *columns], *([str(i), *r] for i, r in numbered)]),
        (f"Standardised coefficients{cut}", standardized),
        (f"Structure: correlations within the classes{cut}", structure),
        (f"Raw coefficients{cut}", _grid("feature", axes, [*names, "(constant)"], raw, "#.5g")),
        ("Centroids", _grid("class", axes, found.classes, found.centroids)),
        ("Class means", means),
    ]


def _grid(corner: str, heads: Iterable, names: Iterable, values: Array, form: str = ".4f") -> Grid:
    """`heads` name the columns, of which those that fit are kept, and `names` the rows."""
    pairs = zip(names, values[:, :_MAX_PRINTED_COLUMNS], strict=True)
    rows = ([str(name), *(format(v, form).rstrip(".") for v in row)] for name, row in pairs)
    return [[corner, *map(str, heads)][: 1 + _MAX_PRINTED_COLUMNS], *rows]


def describe(model: BaseEstimator, X: Data, y: ArrayLike) -> Description:
    """Eigenvalues, Wilks' Λ with Bartlett's tests, coefficients and centroids of a linear model.

    All are measured on the rows given, along the model's directions. The tests assume Gaussian
    classes of equal covariance, and directions that are those of plain LDA. Where they are not, the
    p-values are NaN, and `caveat` says why.

    Parameters
    ----------
    model : fitted linear estimator of this package, or a pipeline that ends in one
        The model to describe.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The rows that it was fitted to.
    y : array-like of shape (n_samples,)
        Their classes.

    Returns
    -------
    Description
        The statistics, which print as tables.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.inspection import describe
    >>> X, y = load_iris(return_X_y=True)
    >>> describe(SRDAKaczmarz(0).fit(X, y), X, y).eigenvalues.round(3)
    array([32.192,  0.285])
    """
    names, is_supervised = feature_names(model), earlier_steps_use_labels(model, X)
    model, X = last_step(model, X)
    X, codes = check_input("describe", model, X, y)
    (m, n), sizes = X.shape, np.bincount(codes)
    with limit_blas(1):
        A, mean, sums = centre(X, None, codes, len(sizes), count_threads(None))
        centroids = sums @ model.scalings_ / sizes[:, None]
        deviations = A.times(model.scalings_) - centroids[codes]
        within, between = squares(deviations), sizes @ centroids**2
        # Where a class collapses to a point, what is left of its scatter is rounding.
        within = np.maximum(within, np.finfo(float).eps * between)
        lengths = np.sqrt(np.maximum(A.column_squares - (1 / sizes) @ sums**2, 0))[:, None]
        eigenvalues = _ratio(between, within)
        rank, plain = _plain_lda(A, sums / np.sqrt(sizes)[:, None])
        structure = _ratio(A.adjoint_times(deviations), lengths * np.sqrt(within))

    evidence = np.cumsum(np.log1p(eigenvalues)[::-1])[::-1]  # −log Λ
    effective_rows, earlier = m - 1 - (rank + len(sizes)) / 2, np.arange(len(evidence))
    chi2 = (effective_rows if effective_rows > 0 else np.nan) * evidence
    df = np.maximum(rank - earlier, 0) * (len(sizes) - 1 - earlier)
    caveat = _caveat(model, is_supervised, plain, evidence[0], within[between > 0] / m, (m, n))
    return Description(
        eigenvalues=eigenvalues,
        canonical_correlations=np.sqrt(eigenvalues / (1 + eigenvalues)),
        wilks_lambda=np.exp(-evidence),
        chi2=chi2,
        df=df,
        p_values=np.full(len(df), np.nan) if caveat else stats.chi2.sf(chi2, df),
        pillai_trace=float(np.sum(eigenvalues / (1 + eigenvalues))),
        standardized_coef=_ratio(model.scalings_ * lengths, np.sqrt(within)),
        structure=structure.clip(-1, 1),
        feature_names=names,
        caveat=caveat,
        classes=model.classes_.copy(),
        means=mean + sums / sizes[:, None],
        centroids=centroids + (mean - model.xbar_) @ model.scalings_,
        raw_coef=model.scalings_.copy(),
        constant=-model.xbar_ @ model.scalings_,
    )


def _plain_lda(A: Matrix, between_root: Array) -> tuple[int, float | None]:
    """The rank of the rows, and −log Λ without a penalty; None if the classes could collapse."""
    (m, _), k, rank = A.shape, len(between_root), int(np.count_nonzero(A.column_squares))
    if rank >= m or not fits_easily(24 * A.shape[1] ** 2):
        return rank, None
    factor = Factor(A.gram(), 0)
    rank -= factor.null.shape[1]
    left = 1 - np.linalg.eigvalsh(between_root @ factor(between_root.T))
    return rank, float(-np.log(left).sum()) if rank <= m - k and left.min() > 1e-12 else None


def _caveat(
    model: BaseEstimator,
    is_supervised: bool,
    plain: float | None,
    evidence: float,
    variances: Array,
    shape: tuple[int, int],
) -> str | None:
    """`variances` within the classes would all be 1 without a penalty."""
    advice = "Use srda_kz.inspection.permutation_test."
    if is_supervised or (hasattr(model, "support_") and not model.support_.all()):
        why = "the features were chosen with the same labels"
        advice = "Use sklearn.model_selection.permutation_test_score, which repeats every step."
    elif plain is None:
        why = "{} rows are too few for {} features, or a class has no spread".format(*shape)
    elif abs(evidence - plain) > _MAX_CHI2_CHANGE * plain or np.any(
        variances < 1 - _MAX_PENALTY_SHARE
    ):
        why = "the penalty matters, or the weights: these are not plain LDA's directions"
        advice += " Or fit these rows with alpha=0 and no weights."
    else:
        return None
    return f"Bartlett's tests are not valid, since {why}. {advice}"


def _ratio(a: Array, b: Array) -> Array:
    """Zero where b is: for a constant feature, or a direction that the classes do not span."""
    return a / np.where(b > 0, b, np.inf)
