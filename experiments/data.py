"""The data of the benchmarks: generated, or from the data home that SRDA_KZ_DATA names.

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
from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.reading import read_file

Split = tuple[Any, np.ndarray, Any, np.ndarray]
_TEST_ROWS = 2000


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


def generate_features(m: int, n: int, k: int, spread: float = 1.0) -> Split:
    """Correlated, heavy-tailed features, with scales from 1/spread to spread."""
    rng, total = np.random.default_rng(1), m + _TEST_ROWS
    y = rng.integers(k, size=total)
    X = rng.laplace(size=(total, n))
    X += (3 / np.sqrt(n) * rng.normal(size=(k, n)))[y]
    X[:, 1:] += 0.9 * X[:, :-1]
    X += rng.normal(size=(total, 1))
    X *= np.geomspace(1 / spread, spread, n)
    return X[:m], y[:m], X[m:], y[m:]


def generate_documents(m: int, n: int, k: int) -> Split:
    """TF-IDF of documents of uneven length. Terms follow Zipf's law, a fifth of them by topic."""
    rng, total = np.random.default_rng(1), m + _TEST_ROWS
    y = rng.integers(k, size=total)
    documents = np.repeat(np.arange(total), 5 + rng.lognormal(4, 0.8, total).astype(int))
    terms = (n ** rng.random(len(documents))).astype(int) - 1
    topical = rng.random(len(documents)) < 0.2
    terms[topical] = (terms[topical] + rng.integers(n, size=k)[y[documents[topical]]]) % n
    counts = sp.csr_matrix((np.ones(len(terms)), (documents, terms)), shape=(total, n))
    X = TfidfTransformer().fit_transform(counts)
    return X[:m], y[:m], X[m:], y[m:]
