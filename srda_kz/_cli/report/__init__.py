"""The report: one HTML file that needs no network, runs no script and prints well.

`page` writes the verdict and the method, and puts between them the sections of `scores` (the
held-out rows) and `weights` (the features). `markup` builds the elements, and is the one place that
escapes users' text.
"""
