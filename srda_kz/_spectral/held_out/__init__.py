"""What a ridge regression would predict for rows that it has not seen, at every alpha.

`criterion.py` defines the one loss by which all automatic choices are made; start there.
`exact.py`, `generalised.py` and `folds.py` are three ways to compute it, and `choice.py` picks the
one that suits the data.
"""
