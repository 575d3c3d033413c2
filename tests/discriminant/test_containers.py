"""Every container and type of X gives the same model."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from tests.oracles import blobs, lda_probabilities


def untidy(X):
    """CSR with 64-bit, unsorted and duplicate indices."""
    S = sp.csr_array(X[:, ::-1])
    indices, indptr = np.repeat(X.shape[1] - 1 - S.indices, 2), 2 * S.indptr
    S = sp.csr_array((np.repeat(S.data / 2, 2), indices, indptr), shape=X.shape)
    S.indices, S.indptr = S.indices.astype(np.int64), S.indptr.astype(np.int64)
    return S


@pytest.mark.exhaustive_when(make=["srak"])
def test_sparse_formats(make, monkeypatch):
    X, y = blobs(40, density=0.5)
    X[7], X[:, 2] = 0, 0
    expected = lda_probabilities(X, y, 1.0, X)
    formats = ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]
    kinds = [getattr(sp, f"{name}_{kind}") for name in formats for kind in ("matrix", "array")]
    for kind in [*kinds, untidy, lambda X: untidy(X).tocoo()]:
        S = kind(X)
        before = pickle.dumps(S)
        with monkeypatch.context() as patch:
            patch.setattr(sp.csr_array, "toarray", None)
            assert_allclose(make().fit(S, y).predict_proba(S), expected, atol=1e-6)
        assert pickle.dumps(S) == before


@pytest.mark.exhaustive_when(make=["srak"])
def test_dense_containers_and_types(make, tmp_path):
    X, y = blobs()
    X = (X > 0.5).astype(float)
    expected = lda_probabilities(X, y, 1.0, X)
    np.save(tmp_path / "X.npy", X)
    for data in (
        X.tolist(),
        np.broadcast_to(X, X.shape),
        np.repeat(X, 2, axis=0)[::2],
        np.asfortranarray(X),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        *(X.astype(dtype) for dtype in (bool, np.uint8, np.float16, np.float32, object)),
        sp.csr_array(X.astype(bool)),
        sp.csr_array(X.astype(np.float32)),
    ):
        model = make().fit(data, y.tolist())
        assert_allclose(model.predict_proba(data), expected, atol=1e-6)
        single = getattr(data, "dtype", None) == np.float32
        assert model.transform(data).dtype == (np.float32 if single else np.float64)


@pytest.mark.parametrize("library", [pd, pl])
def test_data_frames(make, library):
    X, y = blobs(n=3)
    frame = library.DataFrame(dict(zip("abc", X.T, strict=True)))
    model = make().set_output(transform=library.__name__).fit(frame, library.Series(y))
    assert_allclose(model.predict_proba(frame), lda_probabilities(X, y, 1.0, X), atol=1e-6)
    assert list(model.feature_names_in_) == list("abc")
    assert list(model.transform(frame).columns) == list(model.get_feature_names_out())
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["c", "b", "a"]])
