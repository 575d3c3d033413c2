"""The weights of the features: the largest by name, all along a spectrum, or all as images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import Data, check_count
from srda_kz._presentation import feature_names as names_of
from srda_kz._presentation import last_step
from srda_kz.plotting._axes import add_legend, axes_or_new, wrap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container

# Pixels that are almost always blank get huge weights, which would wash out all the others.
_CLIP_PERCENTILE = 98
_GAP = 0.08  # Between two images, as a share of their height.


class WeightsDisplay:
    """The features that weigh most in the leading directions, as bars.

    Parameters
    ----------
    weights : array-like of shape (n_features, n_directions)
    feature_names : array-like of shape (n_features,)
        In the order in which to draw them, from the top.

    Attributes
    ----------
    bars_ : list of matplotlib BarContainer
        One for each direction.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.plotting import WeightsDisplay
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> WeightsDisplay.from_estimator(SRDAKaczmarz("auto").fit(X, y), X).feature_names[0]
    'petal length (cm)'
    """

    def __init__(self, weights: ArrayLike, feature_names: ArrayLike) -> None:
        self.weights, self.feature_names = weights, feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        feature_names: ArrayLike | None = None,
        n_features: int = 15,
        n_directions: int = 2,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the estimator's ``scalings_``, each times its feature's standard deviation in X.

        Parameters
        ----------
        estimator : fitted estimator with ``scalings_``, or a pipeline that ends in one
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        feature_names : array-like of shape (n_features,), default=None
            By default, those that the estimator was fitted with.
        n_features, n_directions : int
            The most to draw. Features rank by their weights in these directions, each counted by
            its share of the variance between the classes.
        ax, **kwargs
            As in `plot`.
        """
        model, X = last_step(estimator, X)
        weights = _scalings(model, n_directions)
        spreads = np.sqrt(StandardScaler(with_mean=False).fit(X).var_)
        names = np.asarray(names_of(estimator) if feature_names is None else feature_names, object)
        if not len(weights) == len(spreads) == len(names):
            raise ValueError(
                f"The model has {len(weights)} features, X has {len(spreads)}, and there are "
                f"{len(names)} names."
            )
        weights = weights * spreads[:, None]
        shares = getattr(model, "explained_variance_ratio_", [1])[: weights.shape[1]]
        sizes = weights[:, : len(shares)] ** 2 @ shares
        count = min(check_count("n_features", n_features), np.count_nonzero(sizes) or 1)
        top = np.argsort(-sizes, kind="stable")[:count]
        return cls(weights[top], names[top]).plot(ax=ax, **kwargs)

    def plot(self, *, ax: Axes | None = None, **kwargs: Any) -> Self:
        """Draw the bars in `ax`, or in a new figure. Other keywords go to matplotlib's ``barh``."""
        weights, ax = np.asarray(self.weights), axes_or_new(ax)
        places, height = np.arange(len(weights)), 0.8 / weights.shape[1]
        self.bars_ = [
            ax.barh(places - 0.4 + (i + 0.5) * height, column, **{"height": height} | kwargs)
            for i, column in enumerate(weights.T)
        ]
        ax.set_yticks(places, map(wrap, np.asarray(self.feature_names)), parse_math=False)
        ax.set(ylim=(len(weights) - 0.5, -0.5), xlabel="Weight for one standard deviation")
        ax.axvline(0, color="0.3", linewidth=0.8)
        _name_directions(ax, self.bars_)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class SpectrumDisplay:
    """The weights of the leading directions along a spectrum, or any other ordered features.

    Parameters
    ----------
    weights : array-like of shape (n_features, n_directions)
    positions : array-like of shape (n_features,)

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each direction.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.plotting import SpectrumDisplay
    >>> model = SRDAKaczmarz("auto").fit(*load_digits(return_X_y=True))
    >>> len(SpectrumDisplay.from_estimator(model, range(400, 464)).lines_)
    2
    """

    def __init__(self, weights: ArrayLike, positions: ArrayLike) -> None:
        self.weights, self.positions = weights, positions

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        positions: ArrayLike | None = None,
        *,
        n_directions: int = 2,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the leading columns of the estimator's ``scalings_``.

        Parameters
        ----------
        estimator : fitted estimator with ``scalings_``, or a pipeline that ends in one
        positions : array-like of shape (n_features,), default=None
            Such as wavelengths. By default the features' names if those are numbers, else 0, 1, ….
        n_directions : int, default=2
        ax, **kwargs
            As in `plot`.
        """
        weights = _scalings(last_step(estimator)[0], n_directions)
        if positions is None:
            try:
                positions = names_of(estimator).astype(float)
            except ValueError:
                positions = np.arange(len(weights))
        if np.shape(positions) != weights.shape[:1]:
            raise ValueError(f"positions must hold one number for each of {len(weights)} features.")
        return cls(weights, np.asarray(positions, float)).plot(ax=ax, **kwargs)

    def plot(self, *, ax: Axes | None = None, **kwargs: Any) -> Self:
        """Draw the lines in `ax`, or in a new figure. Other keywords go to ``plot``."""
        ax, order = axes_or_new(ax), np.argsort(self.positions)
        ax.axhline(0, color="0.6", linewidth=0.8)
        points = np.asarray(self.positions)[order], np.asarray(self.weights)[order]
        self.lines_ = ax.plot(*points, **kwargs or {"linewidth": 1.2})
        ax.set(xlabel="Position", ylabel="Weight", xmargin=0)
        _name_directions(ax, self.lines_)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class DirectionsDisplay:
    """The discriminant directions of a model of images, each drawn as an image.

    Grey images give red for positive weights and blue for negative ones. Colour images give
    colour around a middle grey. Each direction has its own scale, which clips its largest 2%
    of weights. The sign of a direction is arbitrary.

    Parameters
    ----------
    directions : array-like of shape (n_directions, height, width) or (n, height, width, 3)
        The weights of each direction.

    Attributes
    ----------
    images_ : list of matplotlib AxesImage
        One for each direction, all in `ax_`.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.plotting import DirectionsDisplay
    >>> model = SRDAKaczmarz().fit(*load_digits(return_X_y=True))
    >>> DirectionsDisplay.from_estimator(model, (8, 8)).directions.shape
    (9, 8, 8)
    """

    def __init__(self, directions: ArrayLike) -> None:
        self.directions = directions

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        image_shape: tuple[int, ...],
        *,
        n_directions: int = 12,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the leading columns of the estimator's ``scalings_``.

        Parameters
        ----------
        estimator : fitted estimator with ``scalings_``
            Such as `SRDAKaczmarz` or scikit-learn's ``LinearDiscriminantAnalysis``.
        image_shape : tuple of int
            ``(height, width)`` or ``(height, width, channels)``, with 1 or 3 channels: the
            shape that turns a row of X back into its image.
        n_directions : int, default=12
            The most directions to draw.
        ax, **kwargs
            As in `plot`.
        """
        scalings = _scalings(estimator, n_directions)
        n_features = len(scalings)
        if image_shape is None or math.prod(image_shape) != n_features:
            raise ValueError(
                f"image_shape={image_shape} does not hold the model's {n_features} features."
            )
        return cls(scalings.T.reshape(-1, *image_shape)).plot(ax=ax, **kwargs)

    def plot(self, *, ax: Axes | None = None, **kwargs: Any) -> Self:
        """Draw a grid of images in `ax`, or in a new figure. Other keywords go to ``imshow``."""
        directions = np.asarray(self.directions, dtype=float)
        if directions.ndim < 3 or directions.shape[3:] not in ((), (1,), (3,)):
            raise ValueError(
                "A direction must have the shape (height, width), or (height, width, channels) "
                f"with 1 or 3 channels; got {directions.shape[1:]}."
            )
        n_columns = math.ceil(math.sqrt(len(directions)))
        n_rows = math.ceil(len(directions) / n_columns)
        height, width = directions.shape[1:3]
        across, down = width + _GAP * height, height * (1 + 2.5 * _GAP)
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": 0, "vmax": 1, "interpolation": "nearest"}
        style |= kwargs

        ax = axes_or_new(ax)
        self.images_ = []
        for index, direction in enumerate(directions):
            left, top = index % n_columns * across, index // n_columns * down
            extent = (left, left + width, top + height, top)
            self.images_.append(ax.imshow(_to_unit_range(direction), extent=extent, **style))
            ax.text(
                left + width / 2,
                top,
                f"Direction {index + 1}",
                ha="center",
                va="bottom",
                size="x-small",
            )
        ax.set_xlim(0, (n_columns - 1) * across + width)
        ax.set_ylim((n_rows - 1) * down + height, height - down)
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _to_unit_range(direction: np.ndarray) -> np.ndarray:
    """Map weights to [0, 1], with zero in the middle."""
    sizes = np.abs(direction[direction != 0])
    limit = np.percentile(sizes, _CLIP_PERCENTILE) if sizes.size else 1.0
    return np.clip(0.5 + direction / (2 * limit), 0, 1)


def _scalings(model: BaseEstimator, n_directions: int) -> np.ndarray:
    check_is_fitted(model)
    if not hasattr(model, "scalings_"):
        raise TypeError(
            f"{type(model).__name__} has no scalings_ to draw; it is not linear. Of a pipeline "
            "that ends in a linear model, pass the last step."
        )
    return model.scalings_[:, : check_count("n_directions", n_directions)]


def _name_directions(ax: Axes, artists: Sequence[Artist | Container]) -> None:
    names = [f"Direction {i + 1}" for i in range(len(artists))]
    # Beside the axes it covers neither the data nor a title.
    add_legend(ax, artists, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
