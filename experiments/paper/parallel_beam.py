"""Parallel-beam tomography, in the conventions of `paralleltomo` in AIR Tools II.

The image has unit pixels and is centred on the origin. As a vector it runs down each column of
pixels in turn, from the left.

P. C. Hansen and J. S. Jørgensen, "AIR Tools II: algebraic iterative reconstruction methods,
improved implementation", Numerical Algorithms 79, 2018.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.special import cosdg, sindg

# Toft's modified Shepp–Logan head: amplitude, two semi-axes, centre, and angle in degrees.
_ELLIPSES = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def phantom(size: int) -> np.ndarray:
    """The test image, of shape (size, size), with its top row first."""
    x, y = np.meshgrid(np.linspace(-1, 1, size), np.linspace(1, -1, size))
    image = np.zeros((size, size))
    for amplitude, a, b, x0, y0, angle in _ELLIPSES:
        along = (x - x0) * cosdg(angle) + (y - y0) * sindg(angle)
        across = (y - y0) * cosdg(angle) - (x - x0) * sindg(angle)
        image[(along / a) ** 2 + (across / b) ** 2 <= 1] += amplitude
    return np.maximum(image, 0)


def projection_matrix(size: int, angles: Iterable[float], n_rays: int) -> sp.csr_array:
    """The length of each ray in each pixel. Angles are in degrees, and rays one pixel apart."""
    return sp.vstack([_view(size, angle, n_rays) for angle in angles], format="csr")


def _view(size: int, angle: float, n_rays: int) -> sp.csr_array:
    # These are exact at right angles, where rays run along the grid and rounding would pick a side.
    cos, sin = cosdg(angle), sindg(angle)
    offsets = np.arange(n_rays)[:, None] - (n_rays - 1) / 2
    axes = [(offsets * cos, -sin), (offsets * sin, cos)]  # A ray is origin + t · slope on each.
    grid = np.arange(size + 1) - size / 2
    crossings = np.sort(np.hstack([(grid - origin) / slope for origin, slope in axes if slope]))
    lengths, middles = np.diff(crossings), (crossings[:, 1:] + crossings[:, :-1]) / 2
    ix, iy = (np.floor(origin + middles * slope + size / 2) for origin, slope in axes)
    # A ray through a corner crosses two grid lines at once, up to rounding.
    kept = (lengths > 1e-10) & (ix >= 0) & (ix < size) & (iy >= 0) & (iy < size)
    rays, pixels = np.nonzero(kept)[0], (ix * size + size - 1 - iy)[kept]
    entries = lengths[kept], (rays.astype(np.int32), pixels.astype(np.int32))
    return sp.csr_array(entries, shape=(n_rays, size**2))
