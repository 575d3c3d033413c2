"""Pictures of a fitted model and of solvers at work, in the manner of scikit-learn's displays.

Drawing needs matplotlib, which the ``plot`` extra installs.

Each module draws one subject, and `_axes` holds what they share. `_convergence` is the shortest
example of a display: a constructor that stores, a class method that computes, and `plot`.
"""

from srda_kz.plotting._convergence import ConvergenceDisplay
from srda_kz.plotting._embedding import EmbeddingDisplay
from srda_kz.plotting._weights import DirectionsDisplay, SpectrumDisplay, WeightsDisplay

__all__ = [
    "ConvergenceDisplay",
    "DirectionsDisplay",
    "EmbeddingDisplay",
    "SpectrumDisplay",
    "WeightsDisplay",
]
