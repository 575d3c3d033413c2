"""The mathematics of LDA by spectral regression, at a given penalty.

`labels.py` encodes the classes and weights. `training.py` poses the least-squares problems, and has
them solved. `rule.py` turns their solution into the directions and the rule of LDA. `shrinkage.py`
and `lasso.py` are two other penalties. Nothing here holds a row out; see `_tuning` for that.

Shapes are given in n_samples, n_features, n_classes and n_responses, which is
``min(n_classes - 1, n_features)``. These words keep one meaning:

responses   The orthonormal combinations of the class indicators that are regressed on X.
table       The responses of each class, of shape (n_classes, n_responses).
codes       Each row's class, as an index into `classes`.
counts      The total weight of each class. It is zero for a class that a fold or a stream lacks.
scatter     A weighted sum of squares and products about the mean: S_t in all, S_w within classes.
embedding   The rows along the directions of LDA, which `transform` gives.
"""
