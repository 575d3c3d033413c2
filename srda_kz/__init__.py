"""Spectral Regression Discriminant Analysis on Kaczmarz solvers."""

__version__ = "0.1.0"
