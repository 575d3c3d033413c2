"""Samples on the discriminant axes."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import chi2
from sklearn.base import BaseEstimator

from srda_kz._common import Data, check_flag, import_extra
from srda_kz._presentation import last_step, natural_order
from srda_kz.plotting._axes import add_legend, axes_or_new, class_colour, class_marker, wrap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container

_MOST_NAMED_CLASSES = 30  # A longer legend is taller than a figure of the default size.
_MOST_LABELLED_CLASSES = 100  # More names among the points would hide them.
_CHARACTERS_ACROSS = 75  # Of the small names on the points, in a figure of the default size.
_BINS = 40  # Of a histogram. Each is then about ten pixels wide.


class EmbeddingDisplay:
    """Samples on two discriminant axes, with a colour and a marker for each class.

    An embedding of one dimension, as two classes give, is drawn as a histogram for each class.

    Parameters
    ----------
    embedding : array-like of shape (n_samples, n_components)
        The output of ``transform``.
    y : array-like of shape (n_samples,)
        The class of each sample. Up to 30 classes are named in a legend, and up to 100 beside
        their points.
    shares : array-like of shape (n_components,), default=None
        Each axis's share of the variance between the classes.

    Attributes
    ----------
    artists_ : list of matplotlib artists
        The points or the histogram of each class, in sorted order of the classes.
    centroids_, ellipses_ : lists of matplotlib artists
        Those that were asked for, in the same order.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.plotting import EmbeddingDisplay
    >>> X, y = load_iris(return_X_y=True)
    >>> display = EmbeddingDisplay.from_estimator(SRDAKaczmarz().fit(X, y), X, y)
    >>> display.embedding.shape, len(display.artists_)
    ((150, 2), 3)
    """

    def __init__(self, embedding: ArrayLike, y: ArrayLike, shares: ArrayLike | None = None) -> None:
        self.embedding = embedding
        self.y = y
        self.shares = shares

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        y: ArrayLike,
        *,
        components: tuple[int, int] = (0, 1),
        centroids: bool = False,
        confidence: float | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Transform `X` and draw it.

        Parameters
        ----------
        estimator : fitted transformer
            Such as `SRDAKaczmarz`, or a pipeline that ends in one.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples. Held-out ones show how well the classes really separate.
        y : array-like of shape (n_samples,)
            Their classes, as the legend should name them.
        components, centroids, confidence, ax, **kwargs
            As in `plot`.

        Returns
        -------
        display : EmbeddingDisplay
        """
        shares = getattr(last_step(estimator)[0], "explained_variance_ratio_", None)
        display = cls(np.asarray(estimator.transform(X)), y, shares)
        return display.plot(
            components=components, centroids=centroids, confidence=confidence, ax=ax, **kwargs
        )

    def plot(
        self,
        *,
        components: tuple[int, int] = (0, 1),
        centroids: bool = False,
        confidence: float | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the embedding.

        Parameters
        ----------
        components : pair of int, default=(0, 1)
            The columns of the embedding to draw, counted from 0.
        centroids : bool, default=False
            Mark the mean of each class's samples.
        confidence : float in (0, 1), default=None
            Draw the ellipse that holds this share of a Gaussian with the mean and covariance of
            each class's samples, or for one dimension the interval. It needs three samples.
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.
        **kwargs
            Passed to matplotlib's ``scatter``, or to ``stairs`` for one dimension.

        Returns
        -------
        self : EmbeddingDisplay
        """
        embedding, y = np.asarray(self.embedding), np.asarray(self.y)
        if embedding.ndim != 2 or y.shape != embedding.shape[:1]:
            raise ValueError(
                "The embedding must be 2-D with one label in y for each row; "
                f"their shapes are {embedding.shape} and {y.shape}."
            )
        n_components = embedding.shape[1]
        is_line = n_components == 1 and tuple(components) == (0, 1)
        if not is_line and (len(components) != 2 or not set(components) <= {*range(n_components)}):
            raise ValueError(
                f"components must be two of the columns 0 to {n_components - 1}; got {components}."
            )
        check_flag("centroids", centroids)
        if confidence is not None and not (isinstance(confidence, Real) and 0 < confidence < 1):
            raise ValueError(f"confidence must lie between 0 and 1, as 0.95; got {confidence!r}.")

        classes, codes = np.unique(y, return_inverse=True)
        points = embedding if is_line else embedding[:, list(components)]
        ax = axes_or_new(ax)
        if is_line:
            self.artists_ = _histograms(ax, embedding[:, 0], codes, kwargs)
            ax.set(xlabel=self._title(0), ylabel="Samples")
        else:
            self.artists_ = draw_points(ax, points, codes, kwargs)
            xlabel, ylabel = map(self._title, components)
            ax.set(xlabel=xlabel, ylabel=ylabel)
        self.centroids_, self.ellipses_ = list["Artist"](), list["Artist"]()
        for code in range(len(classes)):
            members = points[codes == code]
            if centroids:
                self.centroids_.append(draw_centroid(ax, members.mean(axis=0), code))
            if confidence is not None and len(members) > 2:
                self.ellipses_.append(draw_ellipse(ax, members, code, confidence))
        if len(classes) <= _MOST_NAMED_CLASSES:
            _legend(ax, self.artists_, classes)
        elif len(classes) <= _MOST_LABELLED_CLASSES and not is_line:
            names = [wrap(name) for name in classes]
            n_columns = int(np.clip(_CHARACTERS_ACROSS / (max(map(len, names)) + 1), 4, 24))
            label_clusters(ax, points, codes, names, n_columns, n_rows=25)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _title(self, component: int) -> str:
        title = f"Discriminant {component + 1}"
        if self.shares is None:
            return title
        return f"{title} ({np.asarray(self.shares)[component]:.1%} of the variance between classes)"


def draw_points(
    ax: Axes, points: np.ndarray, codes: np.ndarray, kwargs: dict[str, Any]
) -> list[Artist]:
    """Scatter `points`, of shape (n_samples, 2), with one artist for each class code."""
    cbook = import_extra("matplotlib.cbook", "plot")
    collection = import_extra("matplotlib.collections", "plot").PathCollection
    size = float(np.clip(12_000 / len(points), 2, 30))  # The total of ink stays about the same.
    style = {"s": size, "alpha": 0.7, "linewidth": 0} | cbook.normalize_kwargs(kwargs, collection)
    return [
        ax.scatter(
            *points[codes == code].T,
            **{"color": class_colour(code), "marker": class_marker(code)} | style,
        )
        for code in range(codes.max() + 1)
    ]


def _histograms(
    ax: Axes, values: np.ndarray, codes: np.ndarray, kwargs: dict[str, Any]
) -> list[Artist]:
    edges = np.histogram_bin_edges(values, _BINS)
    styles: list[dict[str, Any]] = [
        {"color": class_colour(code), "fill": True, "alpha": 0.6} | kwargs
        for code in range(codes.max() + 1)
    ]
    return [
        ax.stairs(np.histogram(values[codes == code], edges)[0], edges, **style)
        for code, style in enumerate(styles)
    ]


def draw_centroid(ax: Axes, mean: np.ndarray, code: int) -> Artist:
    colour = class_colour(code)
    if len(mean) == 1:
        return ax.axvline(mean[0], color=colour)
    x, y = mean
    return ax.scatter(x, y, s=90, color=colour, marker=class_marker(code), ec="black", zorder=3)


def draw_ellipse(ax: Axes, members: np.ndarray, code: int, confidence: float) -> Artist:
    """A Gaussian's squared Mahalanobis distance is χ², with a degree of freedom for each axis."""
    mean, colour = members.mean(axis=0), class_colour(code)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(members.T)))
    radii = np.sqrt(chi2.ppf(confidence, len(mean)) * variances.clip(0))
    if len(mean) == 1:
        return ax.axvspan(mean[0] - radii[0], mean[0] + radii[0], color=colour, fill=False)
    angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    patches = import_extra("matplotlib.patches", "plot")
    ellipse = ax.add_patch(patches.Ellipse(mean, *2 * radii, angle=angle, color=colour, fill=False))
    ax.autoscale_view()
    return ellipse


def label_clusters(
    ax: Axes, points: np.ndarray, codes: np.ndarray, names: list[str], n_columns: int, n_rows: int
) -> None:
    """Write each name at the free place of a grid that is nearest to its class, with a line."""
    low, span = points.min(axis=0), np.ptp(points, axis=0).clip(1e-300)
    grid = np.meshgrid(np.linspace(0.04, 0.96, n_columns), np.linspace(0, 1, n_rows))
    places = np.stack(grid, axis=-1).reshape(-1, 2)
    present = np.unique(codes)
    centres = np.array([np.median(points[codes == code], axis=0) for code in present])
    chosen = linear_sum_assignment(cdist((centres - low) / span, places, "sqeuclidean"))[1]
    line = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": "x-small", "parse_math": False}
    for code, centre, place in zip(present, centres, places[chosen], strict=True):
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": class_colour(code), "alpha": 0.85}
        ax.annotate(names[code], centre, low + span * place, bbox=box, arrowprops=line, **style)


def _legend(ax: Axes, artists: Sequence[Artist | Container], classes: np.ndarray) -> None:
    """A narrow legend beside the axes, where it hides no points."""
    order = natural_order(classes)
    names = [wrap(classes[code]) for code in order]
    legend = add_legend(
        ax,
        [artists[code] for code in order],
        names,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="x-small" if len(names) > 15 else None,
        handletextpad=0.2,
    )
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set(sizes=[40], alpha=1)
