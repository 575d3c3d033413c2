"""Spectral Regression Discriminant Analysis on Kaczmarz solvers."""

from srda_kz._discriminant import (
    IncrementalSRDA,
    KernelSRDA,
    LassoSRDA,
    SRDAKaczmarz,
    SRDAKaczmarzCV,
)
from srda_kz._solvers import LstsqResult, lstsq

__all__ = [
    "IncrementalSRDA",
    "KernelSRDA",
    "LassoSRDA",
    "LstsqResult",
    "SRDAKaczmarz",
    "SRDAKaczmarzCV",
    "lstsq",
]
__version__ = "0.2.0"
