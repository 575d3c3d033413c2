"""`typicality`: its p-values against Hotelling's, and the share of new members that it rejects."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz.inspection import typicality

IRIS, KINDS = load_iris(return_X_y=True)


def gaussian(sizes, n_features, seed=0):
    """Training rows and labels, and 600 new ones, in columns of unlike units."""
    rng, k = np.random.default_rng(seed), len(sizes)
    y = np.append(np.repeat(range(k), sizes), np.arange(600) % k)
    X = rng.normal(size=(len(y), n_features))
    X += 4 / np.sqrt(n_features) * rng.normal(size=(k, n_features))[y]
    X *= np.geomspace(0.1, 10, n_features)
    return X[:-600], y[:-600], X[-600:], y[-600:]


def rejected(model, X, y, X_new, y_new, **options):
    return typicality(model, X, y, X_new, **options)[range(len(y_new)), y_new] < 0.05


def test_without_a_penalty_it_is_hotellings_test():
    X, y, X_new, _ = gaussian([1500, 1000, 500], 5)
    means = np.array([X[y == c].mean(axis=0) for c in range(3)])
    inverse = np.linalg.inv((X - means[y]).T @ (X - means[y]))
    squares = cdist(X_new, means, "mahalanobis", VI=inverse) ** 2 / (1 + 1 / np.bincount(y))
    freedom = len(y) - 3 - 5 + 1
    expected = stats.f.sf(squares * freedom / 5, 5, freedom)
    assert_allclose(typicality(SRDAKaczmarz(0).fit(X, y), X, y, X_new), expected, atol=0.04)


@pytest.mark.parametrize(
    ("model", "sizes", "n_features"),
    [
        (SRDAKaczmarz("auto"), [150, 150], 30),
        (SRDAKaczmarz("auto"), [50, 50, 50], 150),
        (SRDAKaczmarz("auto"), [5] * 20, 2000),
        (SRDAKaczmarz(0), [50, 50], 400),
        (SRDAKaczmarz(shrinkage="auto"), [50, 50], 400),
        (SRDAKaczmarzCV([1.0, 10.0]), [10] * 30, 3),
        (LassoSRDA(3), [60, 60], 100),
        (IncrementalSRDA(), [100, 100], 10),
    ],
)
def test_a_twentieth_of_new_members_are_rejected(model, sizes, n_features):
    X, y, X_new, y_new = gaussian(sizes, n_features)
    assert 0.02 <= rejected(model.fit(X, y), X, y, X_new, y_new).mean() <= 0.1


def test_a_small_class_is_not_rejected_for_the_error_of_its_mean():
    X, y, X_new, y_new = gaussian([100, 100, 5], 1000)
    is_rejected = rejected(SRDAKaczmarz("auto").fit(X, y), X, y, X_new, y_new)
    assert is_rejected[y_new == 2].mean() < 0.15


def test_with_groups_it_holds_for_new_specimens():
    specimens, y, X_new, y_new = gaussian([40, 40], 200)
    rng, groups = np.random.default_rng(1), np.repeat(range(80), 3)
    X, y = specimens[groups] + 0.1 * rng.normal(size=(240, 200)), y[groups]
    X_new = X_new + 0.1 * rng.normal(size=X_new.shape)
    model = SRDAKaczmarz("auto").fit(X, y, groups=groups)
    assert 0.02 <= rejected(model, X, y, X_new, y_new, groups=groups).mean() <= 0.1
    assert rejected(model, X, y, X_new, y_new).mean() > 0.5


def test_copies_of_the_training_rows_change_nothing():
    X, y, X_new, _ = gaussian([30, 30], 100)
    model = SRDAKaczmarz(10).fit(X, y)
    twice = typicality(model, np.vstack([X, X]), np.tile(y, 2), X_new)
    assert_allclose(twice, typicality(model, X, y, X_new))


def test_a_row_that_the_embedding_cannot_see_is_found_despite_a_wild_training_row():
    X = IRIS.copy()
    X[0, 0] = 5100
    model = SRDAKaczmarz("auto").fit(IRIS, KINDS)
    unseen = np.linalg.svd(model.scalings_)[0][:, -2:].sum(axis=1)
    rows = model.means_[1] + np.outer([0, 4], unseen)
    assert_allclose(*model.predict_proba(rows))
    for training in (IRIS, X):
        centre, far = typicality(model, training, KINDS, rows)
        assert centre[1] > 0.9
        assert far.max() < 0.001  # The level at which the command notes a row.


def test_sparse_rows_frames_and_other_units_give_the_same_answer():
    expected = typicality(SRDAKaczmarz("auto").fit(IRIS, KINDS), IRIS, KINDS, IRIS)
    for X in (
        sp.csc_matrix(IRIS),
        pd.DataFrame(IRIS, columns=[*"abcd"]),
        IRIS * [1e6, 1, 1e-6, 1] + 9,
    ):
        found = typicality(SRDAKaczmarz("auto").fit(X, KINDS), X, KINDS, X)
        assert_allclose(found, expected, atol=1e-5)


def test_wide_sparse_data_are_served_by_a_few_axes(limits):
    limits(copied_entries=2**17)
    y = np.arange(900) % 3
    rng = np.random.default_rng(0)
    rows, words = np.repeat(range(900), 40), (20_000 ** rng.random(36_000)).astype(int) - 1
    words[::4] += 50 * y[rows[::4]]
    X = sp.csr_array((np.ones(36_000), (rows, words)), shape=(900, 20_100))
    model = SRDAKaczmarz(10).fit(X[:300], y[:300])
    tracemalloc.start()
    share = rejected(model, X[:300], y[:300], X[300:], y[300:]).mean()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.02 <= share <= 0.1
    assert peak < 20e6  # The training rows would take 48 MB if they were dense.


def test_a_class_of_one_row_and_classes_without_spread():
    X, y = IRIS[:101], KINDS[:101]
    found = typicality(SRDAKaczmarz().fit(X, y), X, y, X[[0, 100]])
    assert found.argmax(axis=1).tolist() == [0, 2]
    points = np.eye(3)[KINDS]
    found = typicality(SRDAKaczmarz().fit(points, KINDS), points, KINDS, np.eye(3))
    assert np.array_equal(found > 0.05, np.eye(3))


def test_what_it_cannot_serve_is_refused():
    model = SRDAKaczmarz().fit(IRIS, KINDS)
    for other in (KernelSRDA().fit(IRIS, KINDS), make_pipeline(model)):
        with pytest.raises(TypeError, match="needs one of this package's linear estimators"):
            typicality(other, IRIS, KINDS, IRIS)
    with pytest.raises(NotFittedError):
        typicality(SRDAKaczmarz(), IRIS, KINDS, IRIS)
    with pytest.raises(ValueError, match="Too few rows"):
        typicality(model, IRIS[::50], KINDS[::50], IRIS)
    with pytest.raises(ValueError, match="X_new contains NaN"):
        typicality(model, IRIS, KINDS, IRIS * np.nan)
    with pytest.raises(ValueError, match="3 features"):
        typicality(model, IRIS, KINDS, IRIS[:, :3])
