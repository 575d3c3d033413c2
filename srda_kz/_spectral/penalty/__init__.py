"""The penalty of a linear model: a number, ``"auto"``, or scikit-learn's `shrinkage`.

Start with `regress.py`.
"""
