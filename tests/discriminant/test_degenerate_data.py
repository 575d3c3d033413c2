"""Data at the limits of LDA: no spread, no signal, or extreme scales."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs, lda_probabilities, loose


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("shift", "dtype"), [(1e8, np.float64), (1e3, np.float32)])
@pytest.mark.exhaustive_when(make=["srak"])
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [1e-14, 1e-11, 1e-8, 1e-5])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_a_sample_of_rows_solves_dependent_columns_at_any_small_alpha(alpha, tol):
    y = np.arange(600) % 3
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(600, 20)) + 0.4 * rng.normal(size=(3, 20))[y]
        padded = np.column_stack([X, X[:, 0], X[:, 1] - X[:, 2]])
        model = SRDAKaczmarz(alpha, solver="block", sample_ratio=0.5, tol=tol, random_state=seed)
        model.fit(padded, y)
        assert_allclose(model.predict_proba(padded), lda_probabilities(X, y, 0, X), atol=1e-4)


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
@pytest.mark.exhaustive_when(make=["srak"])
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


@pytest.mark.parametrize("name", ["auto", "cv", "incremental"])
@pytest.mark.exhaustive_when(name=["cv", "incremental"])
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
