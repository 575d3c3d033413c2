"""Inputs that break comparable libraries."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.preprocessing import scale

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz._machine import memory
from srda_kz._solvers import SOLVERS
from tests.oracles import blobs, lda_probabilities


def loose(model):
    """Ask no more of an iterative solver than data with few digits can give."""
    return model.set_params(tol=1e-5) if model.get_params().get("tol") else model


def untidy(X):
    """CSR with 64-bit, unsorted and duplicate indices."""
    S = sp.csr_array(X[:, ::-1])
    indices, indptr = np.repeat(X.shape[1] - 1 - S.indices, 2), 2 * S.indptr
    S = sp.csr_array((np.repeat(S.data / 2, 2), indices, indptr), shape=X.shape)
    S.indices, S.indptr = S.indices.astype(np.int64), S.indptr.astype(np.int64)
    return S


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


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("shift", "dtype"), [(1e8, np.float64), (1e3, np.float32)])
def test_a_mean_that_dwarfs_the_spread(make, form, shift, dtype):
    X, y = load_iris(return_X_y=True)
    shifted = form((X + shift).astype(dtype))
    assert_array_equal(loose(make()).fit(shifted, y).predict(shifted), make().fit(X, y).predict(X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 1e-12])
def test_duplicate_and_constant_columns(make, form, alpha):
    X, y = blobs()
    padded = np.column_stack([X, X[:, 0], np.full(90, 0.1), np.zeros(90), X[:, 1] - X[:, 2]])
    model = make(alpha).fit(form(padded), y)
    assert_allclose(model.predict_proba(padded), lda_probabilities(X, y, 0, X), atol=1e-6)
    assert_allclose(model.coef_[:, 7:9], 0, atol=1e-9)
    if alpha == 0:
        assert_allclose(model.coef_[:, 0], model.coef_[:, 6], atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_columns_of_very_different_scale(make, form):
    X, y = blobs()
    spread = form(X * np.geomspace(1e-6, 1e6, 6))
    expected = lda_probabilities(scale(X), y, 0, scale(X))
    assert_allclose(make(0.0).fit(spread, y).predict_proba(spread), expected, atol=1e-6)


def test_alpha_that_swamps_the_data(make):
    X, y = blobs()
    with pytest.warns(UserWarning, match="swamps the data.*Lower alpha"):
        loose(make()).fit(1e-6 * X, y)


@pytest.mark.filterwarnings("ignore:The least populated class", "ignore:Fold 0 is left out")
def test_classes_that_collapse_to_points(make):
    X, y = np.array([[0.0], [1], [1]]), [0, 1, 1]
    for alpha in (0.0, 1e-3):
        model = make(alpha).fit(X, y)
        assert_array_equal(model.predict(X), y)
        assert np.isfinite(model.predict_log_proba(X)).all()


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_classes_of_one_sample(make):
    X, y = blobs(30)
    y[-1] = 3
    assert_allclose(make().fit(X, y).predict_proba(X), lda_probabilities(X, y, 1, X), atol=1e-6)
    if isinstance(make(), SRDAKaczmarzCV):
        with pytest.raises(ValueError, match="Every class has one sample"):
            make().fit(X[:5], np.arange(5))
    else:
        assert_array_equal(make().fit(X[:5], np.arange(5)).predict(X[:5]), np.arange(5))


def test_features_that_say_nothing(make):
    y = np.repeat([0, 1, 2], [4, 8, 4])
    for X in (np.ones((16, 2)), np.tile([[1.0, 2], [-1, -2]], (8, 1))):
        model = make().fit(X, y)
        assert_allclose(model.predict_proba(X), np.tile([0.25, 0.5, 0.25], (16, 1)))
        assert_array_equal(model.transform(X), np.zeros((16, 2)))


def test_class_means_on_a_line(make):
    noise, y = np.random.default_rng(0).normal(size=(20, 4)), np.repeat([0, 1, 2], 20)
    X = np.tile(noise, (3, 1)) + y[:, None]
    model = make().fit(X, y)
    assert model.transform(X).shape == (60, 2)
    assert len(model.get_feature_names_out()) == 2
    assert_allclose(model.predict_proba(X), lda_probabilities(X, y, 1, X), atol=1e-6)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_explained_variance_of_wide_noise(make, alpha):
    X = np.random.default_rng(0).normal(size=(12, 40))
    ratios = make(alpha).fit(X, np.arange(12) % 4).explained_variance_ratio_
    assert np.all(np.diff(ratios) <= 0)
    assert ratios.sum() == pytest.approx(1)


@pytest.mark.parametrize("k", [2, 3])
def test_zero_prior_and_distant_point(make, k):
    X, y = blobs(k=k)
    model = make(priors=[0] + [1] * (k - 1)).fit(X, y)
    assert_array_equal(model.predict_proba(X)[:, 0], 0)
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)

    model, far = make().fit(X, y), np.full((1, 6), 1e6)
    gaps = np.ptp(model.decision_function(far)) if k > 2 else abs(model.decision_function(far)[0])
    assert gaps > 1e4
    assert model.predict_log_proba(far).min() == pytest.approx(-gaps)


X0, y0 = blobs(30)
BAD_FITS = {
    "one class": {"y": np.zeros(30)},
    "continuous": {"y": X0[:, 0]},
    "y contains NaN": {"y": np.where(y0, y0, np.nan)},
    "missing label": {"y": np.array(["a", None] * 15)},
    "inconsistent numbers": {"y": y0[1:]},
    "X contains NaN": {"X": np.where(X0 > 2, np.nan, X0)[:, :5]},
    "X contains infinity": {"X": sp.csr_array(np.where(X0 > 2, np.inf, X0))},
    "too large": {"X": 1e200 * X0},
    "too little": {"X": 1e-200 * X0},
    "masked": {"X": np.ma.masked_greater(X0, 2)},
    "sample_weight has negative": {"sample_weight": y0 - 1.0},
    "sample_weight contains NaN": {"sample_weight": np.full(30, np.nan)},
}
BAD_PARAMETERS = [
    {"priors": [0.5, 0.5]},
    {"priors": [1.2, -0.1, -0.1]},
    {"priors": "uniform"},
    {"n_components": 3},
    {"n_components": 0},
    {"alpha": -1.0},
    {"class_weight": {7: 2.0}},
    {"class_weight": {0: -1.0}},
    {"class_weight": "even"},
]


def test_a_failed_fit_names_its_cause_and_changes_nothing(make):
    model = make().fit(X0, y0)
    before = copy.deepcopy(vars(model))
    for cause, change in BAD_FITS.items():
        for estimator in (model, fresh := make()):
            with pytest.raises(ValueError, match=cause):
                estimator.fit(**{"X": X0, "y": y0} | change)
        np.testing.assert_equal(vars(model), before)
        with pytest.raises(NotFittedError):
            fresh.predict(X0)


def test_bad_parameters_are_named(make):
    for change in BAD_PARAMETERS:
        (name,) = change
        if name == "alpha" or name in make().get_params():
            with pytest.raises(ValueError, match=name):
                make(**change).fit(X0, y0)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("k", [2, 3])
def test_nan_is_refused_even_in_an_unused_column(form, k):
    X, y = blobs(k=k)
    X[:, 0] = 0
    model = SRDAKaczmarz().fit(X, y)
    X[0, 0] = np.nan
    for rows in (X, X[:1]):
        for method in (model.predict, model.transform):
            with pytest.raises(ValueError, match="X contains NaN"):
                method(form(rows))


@pytest.mark.parametrize("estimator", [SRDAKaczmarz, SRDAKaczmarzCV])
@pytest.mark.parametrize("solver", SOLVERS)
def test_stopping_short_is_reported(estimator, solver):
    model = estimator([1.0] if estimator is SRDAKaczmarzCV else 1.0, solver=solver, max_iter=1)
    with pytest.warns(ConvergenceWarning, match=r"residual of \d.*Raise max_iter"):
        model.set_params(sample_ratio=0.3, random_state=0).fit(*blobs(200, 30))
    assert model.residual_ > 1e-2


@pytest.mark.parametrize("name", ["auto", "cv", "incremental"])
def test_thousands_of_classes_need_no_square_of_them(name):
    from tests.discriminant.conftest import MAKERS

    rng, (m, n, k) = np.random.default_rng(0), (60_000, 40, 6000)
    y = np.arange(m) % k
    X = rng.normal(size=(k, n))[y] + 0.1 * rng.normal(size=(m, n))
    MAKERS[name]().fit(X[::2], y[::2] % 3)  # Load the kernels first.
    tracemalloc.start()
    model = MAKERS[name]().fit(X, y)
    assert model.score(X[:3000], y[:3000]) == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * k * k / 2


def test_a_job_too_large_is_refused_with_its_size(make, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**9)
    X = sp.eye_array(40, 10**8, format="csr")
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GB.*may use 1.0 GB.*[Rr]educe"):
        make().fit(X, np.arange(40) % 20)
