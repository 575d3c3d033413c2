import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from srda_kz import SRDAKaczmarz
from srda_kz.inspection import leave_one_out, permutation_test
from tests.oracles import blobs


def assert_equals_refits(model, X, y, rows=None):
    ours = leave_one_out(model.fit(X, y), X, y)
    for row in range(len(y)) if rows is None else rows:
        rest = np.arange(len(y)) != row
        refit = clone(model).set_params(alpha=model.alpha_).fit(X[rest], y[rest])
        expected = np.zeros(len(model.classes_))
        expected[refit.classes_] = refit.predict_proba(X[[row]])[0]
        assert_allclose(ours[row], expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(40, 5, 3), (20, 45, 4), (30, 2, 5), (24, 23, 2)])
@pytest.mark.parametrize("alpha", [0, 30.0, "auto", "vector"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_leave_one_out_equals_refits(shape, alpha, form):
    X, y = blobs(*shape, density=0.7, separation=0.3)
    alpha = np.linspace(1, 50, shape[1]) if alpha == "vector" else alpha
    assert_equals_refits(SRDAKaczmarz(alpha), form(X), y)


@pytest.mark.parametrize(
    "options", [{"priors": [0.6, 0.3, 0.1]}, {"class_weight": {0: 3}}, {"class_weight": "balanced"}]
)
@pytest.mark.parametrize("n", [5, 50])
def test_with_priors_and_class_weights(options, n):
    assert_equals_refits(SRDAKaczmarz(20.0, **options), *blobs(30, n, separation=0.3))


@pytest.mark.parametrize("alpha", [0, 2.0])
def test_a_class_of_one_row_and_a_feature_of_one_row(alpha):
    X, y = blobs(30)
    y[5], X[:, 0], X[9, 0] = 3, 0, 1
    assert_equals_refits(SRDAKaczmarz(alpha), X, y)
    assert leave_one_out(SRDAKaczmarz(alpha).fit(X, y), X, y)[5, 3] == 0


def test_columns_of_very_different_scale():
    assert_equals_refits(SRDAKaczmarz(0), *load_breast_cancer(return_X_y=True), range(0, 569, 19))


@pytest.mark.parametrize("shape", [(60, 5), (30, 80)])
def test_the_score_is_the_leave_one_out_accuracy(shape):
    X, y = blobs(*shape)
    model = SRDAKaczmarz(10.0).fit(X, y)
    first, second = (
        permutation_test(model, X, y, n_permutations=199, random_state=0) for _ in "ab"
    )
    assert first.score == np.mean(leave_one_out(model, X, y).argmax(axis=1) == y)
    assert first.p_value == 1 / 200
    assert first.permutation_scores.shape == (199,)
    assert_array_equal(first.permutation_scores, second.permutation_scores)


@pytest.mark.parametrize("alpha", [1.0, "auto"])
@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.exhaustive_when(alpha=["auto"])
def test_on_noise_it_rejects_no_more_often_than_its_level(alpha, n):
    rng, y, model = np.random.default_rng(0), np.arange(24) % 2, SRDAKaczmarz(alpha)
    tests = (
        permutation_test(model, rng.normal(size=(24, n)), y, n_permutations=39, random_state=rng)
        for _ in range(150)
    )
    # Three standard errors above a level of 0.2.
    assert np.mean([test.p_value <= 0.2 for test in tests]) < 0.3


def test_shuffling_within_groups_sees_through_a_batch_effect():
    rng, batch = np.random.default_rng(0), np.arange(80) // 40
    X, y = rng.normal(size=(80, 5)) + 3 * batch[:, None], batch ^ (np.arange(80) % 8 == 0)
    options = {"n_permutations": 199, "random_state": 0}
    assert permutation_test(SRDAKaczmarz(), X, y, **options).p_value < 0.01
    assert permutation_test(SRDAKaczmarz(), X, y, groups=batch, **options).p_value > 0.2
    with pytest.raises(ValueError, match="Each group holds one class"):
        permutation_test(SRDAKaczmarz(), X, y, groups=y)


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_wide_data_beside_which_alpha_is_tiny(monkeypatch, unit):
    X, y = blobs(30, 200, separation=0.15)
    model = SRDAKaczmarz().fit(unit * X, y)
    expected = cross_val_predict(model, unit * X, y, cv=LeaveOneOut())
    monkeypatch.setattr(SRDAKaczmarz, "fit", lambda *args: pytest.fail("a refit"))
    assert_array_equal(leave_one_out(model, unit * X, y).argmax(axis=1), expected)
    assert permutation_test(model, unit * X, y, n_permutations=9).score == np.mean(expected == y)


@pytest.mark.parametrize("shrinkage", [0.9, 1.0, "auto"])
def test_shrinkage_keeps_its_factor_on_the_covariance(shrinkage):
    X, y = blobs(150, 5)
    model = SRDAKaczmarz(shrinkage=shrinkage).fit(X, y)
    # These refits take their target, and for "auto" their weights, from one row less.
    expected = cross_val_predict(model, X, y, cv=LeaveOneOut(), method="predict_proba")
    assert_allclose(leave_one_out(model, X, y), expected, atol=0.04)


@pytest.mark.parametrize("shape", [(48, 5, 3), (36, 70, 4), (40, 36, 2)])
@pytest.mark.parametrize("options", [{"alpha": 0}, {"class_weight": "balanced"}, {"alpha": 1e-4}])
@pytest.mark.parametrize("grouping", ["specimens", "subjects", "a class in one group"])
def test_with_groups_it_equals_refits_without_each_group(shape, options, grouping):
    X, y = blobs(*shape, separation=0.3)
    groups = np.random.default_rng(0).integers(6, size=len(y))
    if grouping == "specimens":
        groups += 6 * y
    elif grouping == "a class in one group":
        y[np.flatnonzero(groups == 0)[:2]] = y.max() + 1
    model = SRDAKaczmarz(**{"alpha": 20.0} | options).fit(X, y)
    ours = leave_one_out(model, X, y, groups=groups)
    for is_out in (groups == group for group in np.unique(groups)):
        refit, expected = clone(model).fit(X[~is_out], y[~is_out]), np.zeros_like(ours[is_out])
        expected[:, refit.classes_] = refit.predict_proba(X[is_out])
        assert_allclose(ours[is_out], expected, atol=1e-7)


@pytest.mark.parametrize("alpha", [5.0, "auto"])
@pytest.mark.exhaustive
def test_replicates_are_shuffled_and_left_out_as_whole_groups(alpha):
    rng, groups = np.random.default_rng(0), np.arange(16).repeat([2, 3, 4, 3] * 4)
    y, model, options = groups % 2, SRDAKaczmarz(alpha), {"n_permutations": 39, "groups": groups}

    def draw():
        return rng.normal(size=(16, 30))[groups] + 0.05 * rng.normal(size=(48, 30))

    tests = [permutation_test(model, draw(), y, random_state=rng, **options) for _ in range(60)]
    assert np.mean([test.score for test in tests]) < 0.6
    assert np.mean([test.p_value <= 0.2 for test in tests]) < 0.35  # Three standard errors.
    assert permutation_test(model, draw() + 1.5 * y[:, None], y, **options).p_value < 0.1


def test_the_grouped_score_is_that_of_leave_one_out():
    X, y = blobs(60, 8)
    groups, model = 10 * y + np.arange(60) % 7, SRDAKaczmarz(3.0).fit(X, y)
    expected = np.mean(leave_one_out(model, X, y, groups=groups).argmax(axis=1) == y)
    assert permutation_test(model, X, y, groups=groups, n_permutations=9).score == expected


def test_balanced_accuracy_sees_a_rare_class_and_accuracy_warns():
    X, y = np.random.default_rng(0).normal(size=(200, 5)), np.arange(200) < 10
    X[y] += 0.8
    options = {"n_permutations": 199, "random_state": 0}
    result = permutation_test(SRDAKaczmarz(), X, y, scoring="balanced_accuracy", **options)
    predicted = cross_val_predict(SRDAKaczmarz(priors=[1, 1]), X, y, cv=LeaveOneOut())
    assert result.score == pytest.approx(balanced_accuracy_score(y, predicted))
    assert result.p_value < 0.05
    with pytest.warns(UserWarning, match="balanced_accuracy"):
        permutation_test(SRDAKaczmarz(), X, y, **options)
    with pytest.raises(ValueError, match="scoring"):
        permutation_test(SRDAKaczmarz(), X, y, scoring="f1")


@pytest.mark.parametrize("priors", [None, [0.0, 0.3, 0.7]])
def test_large_groups_are_refitted_with_the_same_shrinkage(priors, limits):
    (X, y), groups = blobs(90), np.arange(90) // 10
    model = SRDAKaczmarz(shrinkage=0.9, priors=priors).fit(X, y)
    by_formula = leave_one_out(model, X, y, groups=groups)
    limits(group_rows=5)
    assert_allclose(leave_one_out(model, X, y, groups=groups), by_formula, atol=1e-8)
