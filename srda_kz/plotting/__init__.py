"""Pictures of a fitted model and of solvers at work, in the manner of scikit-learn's displays.

Drawing needs matplotlib, which the ``plot`` extra installs.
"""

from srda_kz.plotting._convergence import ConvergenceDisplay
from srda_kz.plotting._directions import DirectionsDisplay
from srda_kz.plotting._embedding import EmbeddingDisplay
from srda_kz.plotting._weights import SpectrumDisplay, WeightsDisplay

__all__ = [
    "ConvergenceDisplay",
    "DirectionsDisplay",
    "EmbeddingDisplay",
    "SpectrumDisplay",
    "WeightsDisplay",
]
