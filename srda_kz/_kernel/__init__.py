"""Spectral regression in a kernel's feature space.

A model is ``Σⱼ cⱼ k(x, row j) + b`` over some rows, its basis. Start with `task.py`, which holds
the request and the result, and `tuning.py`, which settles gamma and alpha. There are three choices
of a basis: `all_rows.py`, `margin.py` and `landmarks.py`. Each ends in a `KernelFit`, a linear
model that is rotated and calibrated like any other.

`functions.py` computes a tile of kernel values, and `basis.py` cuts a kernel matrix into tiles.
`sweeps.py` solves with that matrix, and `kept_rows.py` does so as its rows grow in number.
"""
