"""Linear algebra that knows nothing of Kaczmarz methods.

`factor.py` and `growing.py` are Cholesky factors, `eigen.py` and `tridiagonal.py` decompose a Gram
matrix, and `conjugate.py` is block conjugate gradients.
"""
