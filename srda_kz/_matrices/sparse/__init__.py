"""Sparse rows, which stay sparse although they are centred.

Start with `matrix.py`. `products.py` holds its compiled loops.
"""
