"""Probabilities that hold for new rows, fitted to the predictions for held-out rows.

`rescaled.py` serves the estimators that leave rows out in closed form; start there. `head.py` is
the richer model that `SRDAKaczmarzCV` fits to its folds.
"""
