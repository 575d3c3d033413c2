"""The benchmark: this package's solvers beside their peers from scikit-learn.

`command` has the flags and loads the data, `protocol` splits it and measures the fits, and
`results` presents them.
"""
