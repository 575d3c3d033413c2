import sys


def is_dask(X):
    return False


def map_rows(X, f): ...
