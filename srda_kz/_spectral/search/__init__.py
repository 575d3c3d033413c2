"""The cross-validated search of `SRDAKaczmarzCV`, over the user's folds and by the user's score.

Start with `search.py`.
"""
