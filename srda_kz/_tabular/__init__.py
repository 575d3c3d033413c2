"""From a user's file to a model that can be kept, with its scores and a report.

Start at `analysis.analyse`, which is all that `srda-kz fit` computes. `model` and `storage` are the
model and its file, `assessment` scores it on held-out rows, `ranges` notices new rows that are far
from the training rows, and `summary` and `report/` present the results.
"""
