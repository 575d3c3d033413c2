"""Spectral regression in a kernel's feature space.

Start with `task.py`, which settles the kernel and the penalty, and chooses the way to fit.
"""
