"""Spectral regression: from labelled rows to least-squares problems, and from those to LDA.

Start with `data/training.py`, which poses the problems, and `model.py`, which turns their solution
into a classifier. `penalty/` settles alpha from the estimates of `held_out/`, and `calibration/`
fits the probabilities to the same estimates. `search/`, `kernel/` and `selection/` each hold what
only one estimator needs.

Shapes are given in n_samples, n_features, n_classes and n_responses, which is
``min(n_classes - 1, n_features)``.
"""
