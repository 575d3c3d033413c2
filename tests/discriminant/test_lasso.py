import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orth
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import MultiTaskElasticNet

from srda_kz import LassoSRDA, SRDAKaczmarz
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error")


def markers(k, n=800):
    """Six features tell the classes apart, and all are in units of their own."""
    rng, y = np.random.default_rng(0), np.arange(120) % k
    X = rng.normal(size=(120, n))
    X[:, :6] += 1.6 * (np.arange(6) % k == y[:, None])
    return X * rng.lognormal(0, 3, n), y


def test_a_costly_path_is_left_and_the_nearest_features_make_up_the_number(limits):
    X, y = blobs(120, 200, 6)
    X[:, 30:] = np.random.default_rng(1).normal(size=(120, 170))  # Only 30 features matter.
    limits(lasso_pass_cost=0, lasso_features=10)
    support = LassoSRDA(60).fit(X, y).support_
    assert support.sum() == 60
    assert support[:30].sum() >= 27


@pytest.mark.parametrize("count", [5, 20, 35])
def test_the_features_are_the_first_on_the_path_of_the_elastic_net(count):
    X, y = blobs(40, 300, 4)
    A, indicators = (X - X.mean(axis=0)) / X.std(axis=0) / np.sqrt(40), np.eye(4)[y]
    targets = orth(indicators - indicators.mean(axis=0))
    greatest = np.linalg.norm(A.T @ targets, axis=1).max()
    for penalty in greatest * np.geomspace(1, 1e-3, 61):
        net = MultiTaskElasticNet(penalty / 36, l1_ratio=0.9, tol=1e-9, max_iter=10**5)
        sizes = np.linalg.norm(net.fit(A, targets).coef_, axis=0)
        if np.count_nonzero(sizes) >= count:
            break
    chosen = LassoSRDA(count, alpha=2.0).fit(X, y).get_support(indices=True)
    assert_array_equal(chosen, np.sort(np.argsort(-sizes)[:count]))


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_it_finds_the_markers_and_uses_nothing_else(k, form):
    X, y = markers(k)
    model = LassoSRDA(6).fit(form(X), y)
    assert_array_equal(np.flatnonzero(model.support_), range(6))
    assert not model.coef_[:, 6:].any()
    alone = SRDAKaczmarz("auto").fit(X[:, :6], y)
    fixed, same = LassoSRDA(6, alpha=model.alpha_), SRDAKaczmarz(alone.alpha_).fit(X[:, :6], y)
    assert_allclose(fixed.fit(form(X), y).predict_proba(X), same.predict_proba(X[:, :6]), atol=1e-9)
    assert_allclose(model.transform(X), alone.transform(X[:, :6]), atol=1e-9)


def test_auto_keeps_few():
    support = LassoSRDA(random_state=0).fit(*markers(3)).support_
    assert support[:6].sum() >= 5
    assert support.sum() <= 10


@pytest.mark.parametrize("count", [1, 60, 90])
def test_any_count_is_met_even_beyond_the_rows(count):
    X, y = blobs(20, 90)
    X[:, :10] = 1
    assert LassoSRDA(count).fit(X, y).support_.sum() == count


@pytest.mark.parametrize("count", [0, 7, "all", 0.5])
def test_a_bad_count_is_named(count):
    with pytest.raises(ValueError, match="n_features_to_select"):
        LassoSRDA(count).fit(*blobs())


def test_a_column_that_is_there_twice_is_chosen_once():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    X = rng.normal(size=(300, 20))
    X[:, 0] += 3.5 * (y == 0)
    X[:, 1] += 2.5 * (y == 1)
    X[:, 2] = (2.54 * X[:, 0]).round(1)
    assert sorted(LassoSRDA(2).fit(X, y).get_support(indices=True) % 2) == [0, 1]


def test_a_fitted_alpha_is_a_valid_alpha():
    X, y = markers(3, 40)
    fitted = LassoSRDA(5).fit(X, y)
    assert fitted.alpha_.shape == (40,)
    assert_allclose(LassoSRDA(5, alpha=fitted.alpha_).fit(X, y).transform(X), fitted.transform(X))
    assert LassoSRDA(9, alpha=fitted.alpha_).fit(X, y).score(X, y) > 0.8


def test_get_support_is_that_of_a_selector():
    with pytest.raises(NotFittedError):
        LassoSRDA().get_support()
    model = LassoSRDA(6).fit(*markers(3))
    assert_array_equal(model.get_support(), np.arange(800) < 6)
    assert_array_equal(model.get_support(indices=True), range(6))
