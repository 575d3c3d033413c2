"""Rows in the feature space of a kernel function.

Start with `functions.py`, which fills one tile of kernel values. `basis.py` holds the rows of a
model, and `matrix.py` is their kernel matrix, with a cache of tiles.
"""
