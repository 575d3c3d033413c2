"""Spectral regression in a kernel's feature space.

A model is ``Σⱼ cⱼ k(x, row j) + b`` over some rows, its basis. Start with `task.py`, which holds
the request, and `tuning.py`, which settles gamma and alpha. There are three choices of a basis:
`all_rows.py`, `margin.py` and `landmarks.py`. Each ends in the `KernelFit` of `result.py`, a linear
model that is rotated and calibrated like any other.
"""
