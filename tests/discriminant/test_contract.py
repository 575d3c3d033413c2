"""The fitted model is LDA with a ridge, and changes only with what should change it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from srda_kz import SRDAKaczmarz
from tests.oracles import BASELINES, blobs, lda_probabilities

seeds = pytest.mark.parametrize("seed", range(3))


def assert_same_model(a, b, X, X_b=None):
    X_b = X if X_b is None else X_b
    assert_allclose(a.predict_proba(X), b.predict_proba(X_b), atol=1e-6)
    assert_allclose(a.transform(X), b.transform(X_b), atol=1e-5)


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
@pytest.mark.parametrize("solver", ["lsqr", "eigen"])
def test_equals_scikit_learn_at_alpha_zero(load, solver):
    X, y = load(return_X_y=True)
    ours, theirs = SRDAKaczmarz(0).fit(X, y), LinearDiscriminantAnalysis(solver).fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert_allclose(ours.means_, theirs.means_)
    assert_allclose(ours.priors_, theirs.priors_)
    assert (ours.coef_.shape, ours.intercept_.shape) == (
        theirs.coef_.shape,
        theirs.intercept_.shape,
    )
    if solver == "eigen":
        assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_)


@pytest.mark.parametrize("shape", [(90, 6, 3), (20, 45, 4), (60, 2, 7), (40, 5, 2)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_equals_the_closed_form(make, shape, form):
    X, y = blobs(*shape, density=0.6)
    new, weights = blobs(*shape, seed=1)[0], np.random.default_rng(0).uniform(0.2, 3, len(y))
    priors = np.arange(1, shape[2] + 1) / np.arange(1, shape[2] + 1).sum()
    model = make(3.0, priors=priors).fit(form(X), y, sample_weight=weights)
    expected = lda_probabilities(X, y, 3.0, new, weights, priors)
    assert_allclose(model.predict_proba(form(new)), expected, atol=1e-6)
    assert_allclose(np.exp(model.predict_log_proba(new)), expected, atol=1e-6)
    assert_array_equal(model.predict(new), expected.argmax(axis=1))


def test_directions_solve_the_generalised_eigenproblem(make):
    X, y = blobs(120, 6, 4)
    model = make(2.0).fit(X, y)
    spread, offsets = X - model.means_[y], (model.means_ - X.mean(axis=0))[y]
    ratios, vectors = scipy.linalg.eigh(offsets.T @ offsets, spread.T @ spread + 2 * np.eye(6))
    assert_allclose(abs(model.scalings_), abs(vectors[:, :2:-1]) * np.sqrt(120), atol=1e-6)
    assert_allclose(model.explained_variance_ratio_, ratios[:2:-1] / ratios.sum(), atol=1e-8)
    assert_allclose(model.transform(X), (X - X.mean(axis=0)) @ model.scalings_, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.0, 5.0])
def test_directions_span_the_least_norm_ridge_weights(make, alpha):
    X, y = blobs(15, 40)
    indicators = np.eye(3)[y][:, :2]
    if alpha:
        W = Ridge(alpha).fit(X, indicators).coef_.T
    else:
        W = np.linalg.pinv(X - X.mean(axis=0), 1e-10) @ indicators
    assert scipy.linalg.subspace_angles(make(alpha).fit(X, y).scalings_, W).max() < 1e-6


def test_an_inexact_solution_is_still_whitened():
    X, y = blobs(300, 20, 4)
    model = SRDAKaczmarz(2.0, solver="srak", tol=0.2, window=10, random_state=0).fit(X, y)
    spread, S = X - model.means_[y], model.scalings_
    assert model.residual_ > 0.01
    assert_allclose(S.T @ (spread.T @ spread + 2 * np.eye(20)) @ S / 300, np.eye(3), atol=1e-10)


def test_priors_move_the_offsets_only(make):
    X, y = blobs()
    plain, moved = make().fit(X, y), make(priors=[0.7, 0.2, 0.1]).fit(X, y)
    assert_array_equal(plain.coef_, moved.coef_)
    assert_array_equal(plain.transform(X), moved.transform(X))
    assert_allclose(moved.intercept_ - plain.intercept_, np.log(moved.priors_ / plain.priors_))


def test_n_components_cuts_the_embedding_only(make):
    X, y = blobs(k=4)
    whole, cut = make().fit(X, y), make(n_components=2).fit(X, y)
    assert_allclose(cut.transform(X), whole.transform(X)[:, :2])
    assert_array_equal(cut.predict_proba(X), whole.predict_proba(X))


@seeds
def test_row_order_does_not_matter(make, seed):
    X, y = blobs(seed=seed)
    order = np.random.default_rng(seed).permutation(len(y))
    assert_same_model(make().fit(X, y), make().fit(X[order], y[order]), X)


@seeds
def test_label_names_do_not_matter(make, seed):
    X, y = blobs(seed=seed)
    names = np.array(["pear", "apple", "fig"])
    numbered, named = make().fit(X, y), make().fit(X, names[y])
    assert_array_equal(named.predict(X), names[numbered.predict(X)])
    assert_allclose(named.predict_proba(X), numbered.predict_proba(X)[:, [1, 2, 0]], atol=1e-6)
    assert_allclose(named.transform(X), numbered.transform(X), atol=1e-5)


@seeds
def test_a_shift_does_not_matter(make, seed):
    X, y = blobs(seed=seed)
    shifted = X + np.random.default_rng(seed).normal(scale=100, size=6)
    assert_same_model(make().fit(X, y), make().fit(shifted, y), X, shifted)


@seeds
def test_sparse_equals_dense(make, seed):
    X, y = blobs(seed=seed, density=0.4)
    assert_same_model(make().fit(X, y), make().fit(sp.csr_array(X), y), X, sp.csr_array(X))


@seeds
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_weights_equal_repeats(make, seed, form):
    X, y = blobs(k=4, seed=seed, density=0.7)
    repeats = np.random.default_rng(seed).integers(4, size=len(y)) * (y != 1)
    rows = np.repeat(np.arange(len(y)), repeats)
    for options in [{}, {"class_weight": "balanced"}, {"class_weight": {0: 3}}]:
        if set(options) <= set(make().get_params()):
            weighted = make(**options).fit(form(X), y, sample_weight=repeats)
            assert_same_model(weighted, make(**options).fit(X[rows], y[rows]), X)


def test_balanced_class_weights_give_each_class_the_same_total():
    X, y = blobs()
    weights = (len(y) / 3 / np.bincount(y))[y]
    model = SRDAKaczmarz(class_weight="balanced").fit(X, y)
    assert_allclose(model.predict_proba(X), lda_probabilities(X, y, 1, X, weights), atol=1e-12)


def test_weights_and_alpha_scale_together(make):
    X, y = blobs()
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    scaled = make(1e10).fit(X, y, sample_weight=1e10 * weights)
    assert_same_model(make(1.0).fit(X, y, sample_weight=weights), scaled, X)


@pytest.mark.parametrize("solver", ["sweep", "srak", "rek"])
@pytest.mark.exhaustive_when(solver=BASELINES)
def test_default_tolerance_resolves_classes_that_nearly_collapse(solver):
    X, y = blobs(560, 300, 4, separation=0.2)
    exact, model = (SRDAKaczmarz(0, solver=name, random_state=0) for name in ("block", solver))
    assert_array_equal(model.fit(X[:60], y[:60]).predict(X), exact.fit(X[:60], y[:60]).predict(X))


def test_wide_data_on_a_large_scale_keep_their_tiny_within_class_scatter():
    X, y = blobs(400, 2000, 5, separation=0.1)
    # As alpha over the squared scale goes to zero, the predictions settle.
    moderate, large = (SRDAKaczmarz().fit(s * X[:50], y[:50]).predict(s * X) for s in (10, 1e4))
    assert np.mean(moderate == large) > 0.99
