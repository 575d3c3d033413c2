"""Discriminant directions as images."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from srda_kz.plotting._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Pixels that are almost always blank get huge weights, which would wash out all the others.
_CLIP_PERCENTILE = 98
_GAP = 0.08  # Between two images, as a share of their height.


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

        Returns
        -------
        display : DirectionsDisplay
        """
        check_is_fitted(estimator)
        if not hasattr(estimator, "scalings_"):
            raise TypeError(
                f"{type(estimator).__name__} has no scalings_ to draw. "
                "Of a pipeline, pass the last step: pipeline[-1]."
            )
        if not isinstance(n_directions, Integral) or n_directions < 1:
            raise ValueError(f"n_directions must be a positive integer; got {n_directions!r}.")
        n_features = len(estimator.scalings_)
        if image_shape is None or math.prod(image_shape) != n_features:
            raise ValueError(
                f"image_shape={image_shape} does not hold the model's {n_features} features."
            )
        directions = estimator.scalings_.T[:n_directions].reshape(-1, *image_shape)
        return cls(directions).plot(ax=ax, **kwargs)

    def plot(self, *, ax: Axes | None = None, **kwargs: Any) -> Self:
        """Draw the directions in a grid, row by row.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.
        **kwargs
            Passed to matplotlib's ``imshow``.

        Returns
        -------
        self : DirectionsDisplay
        """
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
