"""Rows in a Dask array. Other code reaches this through `_matrices/storage.py`.

Start with `blocks.py`, which runs functions on the blocks. `matrix.py` is the `Matrix` on them.
"""
