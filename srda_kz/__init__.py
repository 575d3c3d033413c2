"""Spectral Regression Discriminant Analysis on Kaczmarz solvers."""

from srda_kz._discriminant import SRDAKaczmarz
from srda_kz._solvers import lstsq

__all__ = ["SRDAKaczmarz", "lstsq"]
__version__ = "0.1.0"
