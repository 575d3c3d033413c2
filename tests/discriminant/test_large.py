"""Fits without a Gram matrix, from a subspace, against the exact fits of the same small data."""

import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss

from srda_kz import SRDAKaczmarz
from tests.oracles import lda_probabilities, relative_error

M, N = 900, 1000


@pytest.fixture(scope="module")
def features():
    """Random rectified projections of digits, whose scatter has some very large eigenvalues."""
    X, y = load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(y))
    X, y = np.maximum(X @ rng.normal(size=(64, N)) / 50 + 1, 0)[order], y[order]
    return X[:M], y[:M], X[M:], y[M:]


@pytest.fixture(params=["compiled", "first fit"])
def as_large(request, limits):
    """Leave no room for a Gram matrix, and no time for the exact estimate."""

    def as_large():
        limits(memory=30 * M**2, leave_out_cost=0, small_entries=0, streamed_entries=0)
        limits(negligible_cost=0, cached_entries=2**15)
        if request.param == "first fit":
            limits(reads_to_expect_more=2**62, reads_to_repay_compiling=2**62)

    return as_large


@pytest.mark.parametrize("n_classes", [2, 10])
@pytest.mark.parametrize("form", ["float64", "float32", "by columns", "far away", "weights"])
@pytest.mark.exhaustive_when(form=["float32", "by columns"])
def test_a_given_alpha_has_the_exact_probabilities(features, as_large, form, n_classes):
    X, y, X_test, _ = features
    y, weights = y % n_classes, np.arange(M) % 3 if form == "weights" else None
    X = {"float32": X.astype(np.float32), "by columns": np.asfortranarray(X)}.get(form, X)
    shift = 1e6 if form == "far away" else 0
    as_large()
    model = SRDAKaczmarz(100.0).fit(X + shift, y, sample_weight=weights)
    assert 1 < model.n_iter_ < 40
    expected = lda_probabilities(X.astype(float), y, 100.0, X_test, weights)
    assert relative_error(model.predict_proba(X_test + shift), expected) < 5e-3


@pytest.mark.parametrize("case", ["plain", "units", "weights", "groups", "sorted map", "classes"])
@pytest.mark.exhaustive_when(as_large=["first fit"])
@pytest.mark.exhaustive_when(case=["units", "weights", "sorted map", "classes"])
def test_auto_is_as_good_as_by_the_exact_estimate(features, as_large, case, tmp_path):
    (X, y, X_test, y_test), options = features, {}
    if case == "units":
        X, X_test = (each * np.logspace(-3, 3, N) for each in (X, X_test))
    elif case == "weights":
        options["sample_weight"] = np.random.default_rng(0).uniform(0.2, 2, M)
    elif case == "groups":
        X, y = X[: M // 3].repeat(3, axis=0), y[: M // 3].repeat(3)
        X = X + 0.01 * np.random.default_rng(0).normal(size=X.shape)
        options["groups"] = np.arange(M) // 3
    elif case == "sorted map":
        np.save(tmp_path / "X.npy", X[np.argsort(y)].astype(np.float32))
        X, y = np.load(tmp_path / "X.npy", mmap_mode="r"), np.sort(y)
    elif case == "classes":  # More than one pass takes, so that blends of them choose alpha.
        X, X_test = X / X.std(axis=0).clip(0.1), X_test / X.std(axis=0).clip(0.1)
        ink, test_ink = X.sum(axis=1, keepdims=True), X_test.sum(axis=1, keepdims=True)
        cuts = np.array([np.quantile(ink[y == c], [0.25, 0.5, 0.75]) for c in range(10)])
        y, y_test = (
            4 * y + np.sum(ink > cuts[y], 1),
            4 * y_test + np.sum(test_ink > cuts[y_test], 1),
        )

    exact = SRDAKaczmarz("auto").fit(X, y, **options)
    as_large()
    model = SRDAKaczmarz("auto").fit(X, y, **options)
    assert exact.n_iter_ == 1 < model.n_iter_
    assert model.score(X_test, y_test) > exact.score(X_test, y_test) - 0.015
    ours, theirs = (log_loss(y_test, each.predict_proba(X_test)) for each in (model, exact))
    assert ours < 1.1 * theirs + 0.02


@pytest.mark.parametrize("shape", [(400, 500), (700, 300)])
def test_steps_that_converge_slowly_give_way_to_a_decomposition(limits, shape):
    """The signal lies in directions a million times weaker than the strongest, with no gap."""
    rng, (m, n) = np.random.default_rng(0), shape
    y, spreads = np.arange(3 * m) % 2, np.geomspace(1, 1e-3, 200)
    X = rng.normal(size=(3 * m, 200)) + np.outer(y, np.arange(200) >= 190)
    X = X * spreads @ rng.normal(size=(200, n))
    exact = SRDAKaczmarz("auto").fit(X[:m], y[:m]).score(X[m:], y[m:])
    limits(leave_out_cost=0)
    assert SRDAKaczmarz("auto").fit(X[:m], y[:m]).score(X[m:], y[m:]) > exact - 0.02 > 0.75


@pytest.mark.exhaustive
def test_no_copy_of_x_is_made(limits):
    limits(memory=10**8, streamed_entries=0)
    rng, y = np.random.default_rng(0), np.arange(16_000) % 3
    X = rng.standard_normal((16_000, 3000), np.float32)
    X[:, :3] += np.eye(3)[y]
    SRDAKaczmarz("auto").fit(X[:2000], y[:2000])  # What compiling allocates does not count.
    tracemalloc.start()
    SRDAKaczmarz("auto").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * X.nbytes


@pytest.mark.parametrize("alpha", [100.0, "auto"])
@pytest.mark.exhaustive_when(alpha=["auto"])
def test_a_dask_array_of_many_columns(features, limits, alpha):
    da = pytest.importorskip("dask.array")
    X, y, X_test, _ = features
    local = SRDAKaczmarz(alpha).fit(X, y)
    limits(memory=30 * M**2, summarised_columns=100, calibration_rows=100, leave_out_cost=0)
    model = SRDAKaczmarz(alpha).fit(da.from_array(X, (500, -1)), y)
    assert 1 < model.n_iter_ < 40
    assert np.mean(model.predict(X_test) == local.predict(X_test)) > 0.99
