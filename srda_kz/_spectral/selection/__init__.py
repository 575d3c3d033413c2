"""The choice of a few features, for `LassoSRDA`.

`path.py` ranks the features by a group lasso; start there. `count.py` decides how many to keep.
"""
