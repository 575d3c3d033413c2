"""The real data of the benchmarks, from the data home that SRDA_KZ_DATA names.

Besides the sets of `srda_kz.datasets`, these files are used where present:

- ``text/20news_bydate_counts.npz``: term counts of 20 Newsgroups as the CSR arrays ``data``,
  ``indices``, ``indptr`` and ``shape``, with ``y`` and ``is_test``.
- ``genes/GLIOMA.mat``, from scikit-feature.
- ``parquet/cifar10_train_jpeg.parquet``, if the data home lacks the whole of CIFAR-10.
"""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from sklearn.feature_extraction.text import TfidfTransformer

from srda_kz import datasets
from srda_kz._files import ReadOptions, read_file

Split = tuple[Any, np.ndarray, Any, np.ndarray]


def load_split(name: str, dtype: Any = np.float64) -> Split:
    """Training rows and labels, then test ones. Pixels are in [0, 1], unless `dtype` is uint8.

    Raises OSError if the data are not there.
    """
    if name in ("news", "news_counts"):
        return _newsgroups(tfidf=name == "news")
    if name == "glioma":  # Too few rows to spare any.
        genes = scipy.io.loadmat(_path("genes/GLIOMA.mat"))
        return (np.ascontiguousarray(genes["X"]), genes["Y"].ravel()) * 2
    fetch = getattr(datasets, f"fetch_{name}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The copy of CIFAR-10")
        (X, y), (X_test, y_test) = (
            fetch(subset=subset, download_if_missing=False, return_X_y=True)
            for subset in ("train", "test")
        )
    if name == "cifar10" and len(X) < 50_000:
        whole = read_file(_path("parquet/cifar10_train_jpeg.parquet"), ReadOptions())
        X, y = whole.X, whole.y
    return _convert(X, dtype), y, _convert(X_test, dtype), y_test


def _path(name: str) -> Path:
    path = Path(os.environ.get("SRDA_KZ_DATA", "."), name)
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing; see experiments/data.py.")
    return path


def _convert(X: np.ndarray, dtype: Any) -> np.ndarray:
    if X.dtype == np.uint8 and dtype != np.uint8:
        return np.divide(X, 255, dtype=dtype)
    return X.astype(dtype)


def _newsgroups(tfidf: bool) -> Split:
    with np.load(_path("text/20news_bydate_counts.npz")) as file:
        stored = file["data"].astype(float), file["indices"], file["indptr"]
        X, y, is_test = sp.csr_matrix(stored, file["shape"]), file["y"], file["is_test"] > 0
    train, test = X[~is_test], X[is_test]
    if tfidf:
        weighting = TfidfTransformer().fit(train)
        train, test = weighting.transform(train), weighting.transform(test)
    return train, y[~is_test], test, y[is_test]
