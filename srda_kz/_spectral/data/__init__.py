"""The training data: labels and weights, the responses made from them, and samples of the rows.

Start with `training.py`.
"""
