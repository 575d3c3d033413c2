"""Spectral regression: from labelled rows to least-squares problems, and from those to LDA.

Start with `data/training.py`, which poses the problems, and `model.py`, which turns their solution
into a classifier. `penalty/` settles alpha from the estimates of `held_out/`, and `calibration/`
fits the probabilities to the same estimates. `search/`, `kernel/` and `selection/` each hold what
only one estimator needs.

Shapes are given in n_samples, n_features, n_classes and n_responses, which is
``min(n_classes - 1, n_features)``. These words keep one meaning:

responses   The orthonormal combinations of the class indicators that are regressed on X.
table       The responses of each class, of shape (n_classes, n_responses).
codes       Each row's class, as an index into `classes`.
counts      The total weight of each class. `selection/` alone also counts features.
scatter     A weighted sum of squares and products about the mean: S_t in all, S_w within classes.
embedding   The rows along the directions of LDA, which `transform` gives.
held out    Predicted by a model that has seen neither the row nor its group.

To add a penalty, see `penalty/__init__.py`.
"""
