"""Spectral Regression Discriminant Analysis on Kaczmarz solvers."""

from srda_kz._discriminant import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz._solvers import lstsq

__all__ = ["IncrementalSRDA", "SRDAKaczmarz", "SRDAKaczmarzCV", "lstsq"]
__version__ = "0.1.0"
