import itertools
import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.model_selection import cross_val_score

from experiments.data import load_split
from srda_kz import KernelSRDA, SRDAKaczmarz
from tests.oracles import blobs, lda_probabilities

pytestmark = pytest.mark.filterwarnings("error")
PARAMETERS = {"gamma": 0.2, "degree": 2, "coef0": 0.5}
DIGITS = load_digits(return_X_y=True)


@pytest.fixture(params=["one block", "several"])
def blocks(request, limits):
    if request.param == "several":
        limits(block_rows=32)
    return request.param


def in_feature_space(K, K_new):
    """Explicit features with these inner products."""
    values, vectors = np.linalg.eigh(K)
    kept = values > 1e-12 * values[-1]
    return (each @ vectors[:, kept] / np.sqrt(values[kept]) for each in (K, K_new))


@pytest.mark.parametrize("kernel", ["rbf", "poly", "linear", "laplacian", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, "precomputed", "callable"])
@pytest.mark.parametrize("cache_size", [None, 0.1])
@pytest.mark.exhaustive_when(
    blocks=["several"], kernel=["poly", "linear", "laplacian", "cosine"], cache_size=[0.1]
)
@pytest.mark.exhaustive_when(
    blocks=["several"],
    kernel=["poly", "linear", "laplacian", "cosine"],
    form=[sp.csr_array, "precomputed", "callable"],
)
def test_equals_lda_in_the_feature_space(blocks, kernel, form, cache_size):
    (X, y), new = blobs(140, density=0.7), blobs(20, seed=1)[0]
    weights, priors = np.random.default_rng(0).integers(4, size=140), np.array([0.2, 0.3, 0.5])

    def function(A, B):
        return pairwise_kernels(A, B, kernel, filter_params=True, **PARAMETERS)

    features, at = in_feature_space(function(X, X), function(new, X))
    expected = lda_probabilities(features, y, 0.7, at, weights, priors)
    if form == "precomputed":
        kernel_given, X, new = form, function(X, X), function(new, X)
    else:
        kernel_given = function if form == "callable" else kernel
        if form is sp.csr_array:  # Empty columns change no kernel, and keep the basis sparse.
            X, new = (form(np.pad(rows, [(0, 0), (0, 100)])) for rows in (X, new))
    model = KernelSRDA(0.7, kernel=kernel_given, calibrate=False, priors=priors, **PARAMETERS)
    model.set_params(tol=1e-10, cache_size=cache_size, random_state=0).fit(X, y, weights)
    assert (model.n_iter_ > 1) == (blocks == "several")
    assert_allclose(model.predict_proba(new), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(90, 6, 3), (50, 70, 4), (90, 2, 5)])
def test_the_linear_kernel_is_the_linear_model(blocks, shape):
    X, y = blobs(*shape)
    ours = KernelSRDA(2.0, kernel="linear", calibrate=False, tol=1e-11).fit(X + 1e4, y)
    linear = SRDAKaczmarz(2.0).fit(X, y)
    assert_allclose(ours.predict_proba(X + 1e4), linear.predict_proba(X), atol=1e-6)
    assert_allclose(ours.transform(X + 1e4), linear.transform(X), atol=1e-6)


@pytest.mark.parametrize("route", ["memory", "iterated", "chunks", "dask"])
def test_landmarks_equal_lda_on_nystroem_features(route, limits):
    (X, y), weights = blobs(400), np.arange(400) % 3
    model = KernelSRDA(0.5, gamma=0.2, n_landmarks=30, calibrate=False, tol=1e-10, random_state=0)
    if route == "iterated":
        limits(negligible_cost=0, memory=50_000)
        model.set_params(cache_size=1)
    if route == "chunks":
        limits(copied_entries=3000)
        model.set_params(cache_size=0)
    rows = da.from_array(X, (150, 4)) if route == "dask" else X
    model.fit(rows, y, weights)
    kernels = (rbf_kernel(A, model.basis_, gamma=0.2) for A in (model.basis_, X))
    _, features = in_feature_space(*kernels)
    assert model.basis_.shape == (30, 6)
    expected = lda_probabilities(features, y, 0.5, features, weights)
    assert_allclose(np.asarray(model.predict_proba(rows)), expected, atol=1e-6)
    calibrated = model.set_params(calibrate=True, gamma="scale").fit(rows, y, weights)
    assert calibrated.gamma_ == pytest.approx(1 / (6 * X.repeat(weights, axis=0).var()))
    assert calibrated.score(X, y) > 0.7


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
@pytest.mark.exhaustive_when(dtype=[np.uint8, np.float64])
def test_defaults_in_single_precision_predict_as_the_exact_solution(limits, dtype):
    (X, y), train, test = DIGITS, slice(1200), slice(1200, None)
    exact = KernelSRDA(0.01, calibrate=False).fit(X[train], y[train])
    limits(block_rows=256, small_entries=0)
    model = KernelSRDA(0.01, calibrate=False, random_state=0).fit(X[train].astype(dtype), y[train])
    assert 0 < model.residual_ < 0.01
    for new in (X[test], X[test] + 0.25):  # On the grid of the training rows, and off it.
        assert np.mean(model.predict(new) == exact.predict(new)) >= 0.995


def test_the_residual_is_true(limits):
    limits(block_rows=128)
    X, y = make_moons(600, noise=0.3, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        model = KernelSRDA(
            0.1, gamma=10, calibrate=False, max_iter=2, tol=1e-9, random_state=0
        ).fit(X, y)
    # With two classes the one response, and its coefficients, are known up to scale.
    b = 2.0 * np.array([y[(row == X).all(axis=1)][0] for row in model.basis_]) - 1
    K, c = rbf_kernel(model.basis_, gamma=model.gamma_), model.dual_coef_[0]
    span = np.column_stack([K @ c + 0.1 * c, np.ones(600)])
    best = np.linalg.norm(b - span @ np.linalg.lstsq(span, b, rcond=None)[0]) / np.sqrt(600)
    assert model.residual_ == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("n_landmarks", [None, 150])
def test_probabilities_are_calibrated(blocks, n_landmarks):
    X, y = blobs(2300, 30, 3, separation=0.25)
    losses = []
    for flag in (True, False):
        model = KernelSRDA(1e-3, calibrate=flag, n_landmarks=n_landmarks, random_state=0)
        losses.append(log_loss(y[300:], model.fit(X[:300], y[:300]).predict_proba(X[300:])))
    # Few landmarks cannot overfit much, so there the Gaussian rule is less wrong to begin with.
    assert losses[0] < min((1 if n_landmarks else 0.75) * losses[1], np.log(3))


@pytest.mark.parametrize("alpha", ["auto", 0.0])
@pytest.mark.parametrize("n_landmarks", [None, 100])
def test_duplicate_rows_fit_quietly(blocks, alpha, n_landmarks):
    X, y = make_moons(60, noise=0.05, random_state=0)
    model = KernelSRDA(alpha, gamma=20, n_landmarks=n_landmarks, random_state=0)
    assert model.fit(np.tile(X, (3, 1)), np.tile(y, 3)).score(X, y) == 1
    discrete = np.eye(3)[np.arange(150) % 3]
    assert model.fit(discrete, np.arange(150) % 3).score(np.eye(3), [0, 1, 2]) == 1


def test_bad_input_names_its_cause(blocks):
    X, y = blobs(100)
    K = rbf_kernel(X)
    for cause, options, data in [
        ("must be square", {"kernel": "precomputed"}, K[:, :50]),
        ("not symmetric", {"kernel": "precomputed"}, np.triu(K)),
        ("not positive definite", {"kernel": "precomputed"}, -K),
        ("not positive definite", {"kernel": lambda A, B: np.tanh(A @ B.T), "n_landmarks": 9}, X),
        ("overflows", {"kernel": "poly", "degree": 300, "gamma": 1}, X),
        ("two matrices", {"kernel": lambda a, b: 1.0}, X),
        ("X contains NaN", {"gamma": 1}, np.where(X > 3, np.nan, X)),
        ("set n_landmarks", {}, da.from_array(X)),
        *((name, {name: -1}, X) for name in ("alpha", "gamma", "cache_size", "n_landmarks", "tol")),
        *((name, {name: "x"}, X) for name in ("kernel", "gamma", "degree", "coef0", "calibrate")),
    ]:
        with pytest.raises(ValueError, match=cause):
            KernelSRDA(**options).fit(data, y)


def test_precomputed_in_cross_validation():
    X, y = make_moons(200, noise=0.2, random_state=0)
    given = cross_val_score(KernelSRDA(kernel="precomputed"), rbf_kernel(X, gamma=2), y)
    assert_allclose(given, cross_val_score(KernelSRDA(gamma=2), X, y))


def test_memory_follows_the_cache(limits, tmp_path):
    limits(tuning_rows=200)
    X, y = blobs(5000, 20, separation=1)
    np.save(tmp_path / "X.npy", X)
    model = KernelSRDA(1.0, cache_size=15, tol=0.2, random_state=0)
    model.fit(X[:2100], y[:2100])  # Load the kernels first.
    tracemalloc.start()
    accuracy = model.fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y).score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.95
    assert peak < 25e6  # The triangle alone has 50e6 bytes.


def test_progress_is_shown_and_ctrl_c_is_heard(limits, capsys):
    limits(block_rows=128)
    model = KernelSRDA(verbose=True, random_state=0).fit(*blobs(500))
    assert "100%" in capsys.readouterr().err
    before, n_tiles = model.dual_coef_, itertools.count()

    def interrupted(A, B):
        if next(n_tiles) == 10:
            raise KeyboardInterrupt
        return rbf_kernel(A, B)

    with pytest.raises(KeyboardInterrupt):
        model.set_params(kernel=interrupted).fit(*blobs(600))
    assert model.dual_coef_ is before


def test_saving():
    X, y = blobs()
    model = KernelSRDA().fit(X, y)
    trusted = [f"{KernelSRDA.__module__}.KernelSRDA", "numpy.dtype"]
    for loaded in pickle.loads(pickle.dumps(model)), skops.io.loads(skops.io.dumps(model), trusted):
        assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
        assert_array_equal(loaded.transform(X), model.transform(X))


@pytest.mark.parametrize(("name", "least"), [("usps", 0.952), ("isolet", 0.967)])
@pytest.mark.exhaustive
def test_accuracy_on_real_data(real_data, name, least):
    X, y, X_test, y_test = load_split(name)
    assert KernelSRDA(random_state=0).fit(X, y).score(X_test, y_test) >= least


@pytest.mark.parametrize(("n_landmarks", "length"), [(None, 1e4), (100, 1e3)])
@pytest.mark.exhaustive_when(blocks=["several"], n_landmarks=[None])
def test_a_long_column_of_noise_does_not_set_alpha(blocks, n_landmarks, length):
    X, y = blobs(900, 10, separation=0.8)
    X[:, 0] = length * np.random.default_rng(1).normal(size=len(y))
    model = KernelSRDA(kernel="linear", n_landmarks=n_landmarks, random_state=0)
    expected = SRDAKaczmarz(0).fit(X[:500], y[:500]).score(X[500:], y[500:])
    assert model.fit(X[:500], y[:500]).score(X[500:], y[500:]) > expected - 0.02


def test_calibration_keeps_a_rare_class_that_comes_up_late(blocks):
    X, y = blobs(400, 10)
    rare = 6 + 0.5 * np.random.default_rng(1).normal(size=(52, 10))
    X[:2], y[:2] = rare[:2], 3
    for seed in range(4):
        assert np.all(KernelSRDA(random_state=seed).fit(X, y).predict(rare[2:]) == 3)


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({}, lambda X: 1e-25 * X),
        ({}, lambda X: 1e21 * X),
        ({"kernel": "laplacian", "gamma": 0.2}, lambda X: X + 1e8),
    ],
)
def test_single_precision_is_not_used_beyond_its_range(options, change):
    X, y = blobs(300)
    model = KernelSRDA(n_landmarks=50, random_state=0, **options)
    expected = model.fit(X, y).predict_proba(X)
    assert_allclose(model.fit(change(X), y).predict_proba(change(X)), expected, atol=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"n_landmarks": 100}, {"margin": 0.5}, {"class_weight": "balanced"}]
)
@pytest.mark.exhaustive_when(options=[{}, {"class_weight": "balanced"}])
def test_every_sample_has_some_of_every_class(options):
    X, y = np.random.default_rng(0).normal(size=(5000, 5)), np.arange(5000) < 5
    X[y] += 5
    model = KernelSRDA(random_state=1, **options).fit(X, y)
    is_in_basis = np.isin(X[:5, 0], model.basis_[:, 0])
    assert is_in_basis.sum() >= 2
    assert model.predict(X[:5][is_in_basis]).all()
    assert not model.predict(X[5:500]).any()


def test_sweeps_that_stall_in_single_precision_go_on_in_double(limits):
    limits(block_rows=64)
    X, y = make_moons(700, noise=0.3, random_state=0)
    model = KernelSRDA(5e-4, calibrate=False, random_state=0).fit(X, y)
    assert model.residual_ < 0.004
    limits(block_rows=2048)
    exact = KernelSRDA(5e-4, calibrate=False).fit(X, y)
    assert np.mean(model.predict(X) == exact.predict(X)) > 0.995


def test_tuned_gamma_has_the_least_leave_one_out_error():
    X = np.random.default_rng(0).uniform(-1, 1, (2400, 2))
    y = np.sin(9 * X[:, 0]) * np.sin(9 * X[:, 1]) > 0
    tuned, plain = (KernelSRDA(gamma=g).fit(X[:400], y[:400]) for g in ("tune", "scale"))
    assert tuned.gamma_ / plain.gamma_ in (8, 16)
    assert tuned.score(X[400:], y[400:]) > plain.score(X[400:], y[400:]) + 0.03
    X, y = blobs(200, 30)  # Gaussian classes want a kernel that is nearly linear.
    assert KernelSRDA(gamma="tune").fit(X, y).gamma_ <= KernelSRDA().fit(X, y).gamma_
    linear = KernelSRDA(kernel="linear").fit(X, y)
    assert_allclose(
        KernelSRDA(kernel="linear", gamma="tune").fit(X, y).dual_coef_, linear.dual_coef_
    )


@pytest.mark.parametrize("alpha", [1e-7, 1e-3])
@pytest.mark.exhaustive_when(alpha=[1e-7])
def test_a_smooth_kernel_takes_few_steps_to_the_exact_model(limits, alpha):
    X, y = make_moons(2000, noise=0.15, random_state=0)
    exact = KernelSRDA(alpha=alpha, calibrate=False).fit(X[:1500], y[:1500])
    limits(block_rows=250, tuning_rows=300)
    model = KernelSRDA(alpha=alpha, calibrate=False, random_state=0).fit(X[:1500], y[:1500])
    assert 1 < model.n_iter_ < 15
    assert np.mean(model.predict(X[1500:]) == exact.predict(X[1500:])) > 0.995
