import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from srda_kz import IncrementalSRDA, SRDAKaczmarz
from tests.oracles import blobs


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("alpha", [0.0, 2.0])
def test_batches_in_any_order_equal_one_fit(seed, alpha):
    rng = np.random.default_rng(seed)
    X, y = blobs(200, 8, 5, seed, density=0.6)
    X[:, 0], X[:, 1] = 0.1, X[:, 1] + 1e6
    y, weights = np.array(["e", "dd", "ccc", "b", "a"])[y], rng.integers(3, size=200)
    # Sorted by class, so that classes appear late. One batch is a single row, and one is void.
    batches = np.split(np.argsort(y), [1, *np.sort(rng.choice(np.arange(2, 200), 8, False))])
    weights[batches[0]], weights[batches[3]] = 1, 0
    model = IncrementalSRDA(alpha)
    for i in rng.permutation(len(batches)):
        rows, form = batches[i], sp.csc_matrix if i % 2 else np.asarray
        model.partial_fit(form(X[rows]), y[rows], sample_weight=weights[rows])
        model = pickle.loads(pickle.dumps(model))
    whole = SRDAKaczmarz(alpha).fit(X, y, sample_weight=weights)
    assert_array_equal(model.classes_, whole.classes_)
    assert_allclose(model.predict_proba(X), whole.predict_proba(X), atol=1e-7)
    assert_allclose(model.transform(X), whole.transform(X), atol=1e-7)
    assert_allclose(model.means_, whole.means_)


def test_a_batch_costs_no_solve_and_no_memory():
    X, y = blobs()
    model = IncrementalSRDA(1e9)  # Each solve warns of this alpha.
    with warnings.catch_warnings(record=True, action="always") as caught:
        sizes = {len(pickle.dumps(model.partial_fit(X, y))) for _ in range(20)}
        assert (len(sizes), len(caught)) == (1, 0)
        model.predict(X)
        assert all(
            hasattr(model, name) for name in vars(SRDAKaczmarz(2.0).fit(X, y)) if name[-1] == "_"
        )
        assert len(caught) == 1


def test_declared_classes_have_probability_zero_until_seen():
    X, y = blobs()
    seen = y != 1
    model = IncrementalSRDA().partial_fit(X[seen], y[seen], classes=[0, 1, 2])
    expected = np.insert(SRDAKaczmarz().fit(X[seen], y[seen]).predict_proba(X), 1, 0, axis=1)
    assert_allclose(model.predict_proba(X), expected, atol=1e-12)
    model.partial_fit(X[~seen], y[~seen])
    assert_allclose(model.predict_proba(X), SRDAKaczmarz().fit(X, y).predict_proba(X), atol=1e-12)


def test_one_class_is_not_yet_a_model():
    X, y = blobs()
    with pytest.raises(NotFittedError, match="one class"):
        IncrementalSRDA().partial_fit(X[y == 0], y[y == 0]).predict(X)


def test_a_bad_batch_loses_nothing():
    X, y = blobs()
    model = IncrementalSRDA().partial_fit(X[:50], y[:50])
    for cause, change in {
        "NaN": {"X": np.where(X > 2, np.nan, X), "y": y + 5},
        "features": {"X": X[:, :3]},
        "text labels": {"y": y.astype(str)},
        "continuous": {"y": X[:, 0]},
        "negative": {"sample_weight": -1.0 * y},
        "not in classes": {"classes": [0, 1]},
    }.items():
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(**{"X": X, "y": y} | change)
    model.partial_fit(X[50:], y[50:])
    assert_allclose(model.predict_proba(X), SRDAKaczmarz().fit(X, y).predict_proba(X), atol=1e-12)


def test_fit_forgets_earlier_batches():
    X, y = blobs()
    model = IncrementalSRDA().partial_fit(X[:, :2], y + 7).fit(X, y)
    assert_array_equal(model.coef_, IncrementalSRDA().fit(X, y).coef_)


def test_too_many_features_name_the_alternative():
    with pytest.raises(MemoryError, match="Use SRDAKaczmarz"):
        IncrementalSRDA().partial_fit(sp.eye_array(4, 10**7, format="csr"), [0, 1, 0, 1])


def test_parameters_may_wait_for_classes_yet_to_come():
    X, y = blobs()
    model = IncrementalSRDA(priors=[0.2, 0.3, 0.5], n_components=2)
    model.partial_fit(X, y, sample_weight=np.zeros(90)).partial_fit(X[y < 2], y[y < 2])
    assert not hasattr(model, "coef_")
    assert model.partial_fit(X[y == 2], y[y == 2]).transform(X).shape == (90, 2)
    with pytest.raises(ValueError, match="priors"):
        IncrementalSRDA(priors=[1, -1]).partial_fit(X, y)
    unseen = IncrementalSRDA(priors=[1, 0, 0]).partial_fit(X[y > 0], y[y > 0], classes=[0, 1, 2])
    with pytest.raises(NotFittedError, match="priors"):
        unseen.predict(X)


def test_classes_may_be_any_array_like():
    class Tensor:
        """As in PyTorch, `size` is a method."""

        def __array__(self, dtype=None, copy=None):
            return np.arange(4)

        def size(self):
            return (4,)

    for classes in Tensor(), range(4), {0, 1, 2, 3}, (0, 1, 2, 3):
        assert_array_equal(IncrementalSRDA().partial_fit(*blobs(), classes).classes_, range(4))
