import os
import time
import tracemalloc

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from experiments.data import generate_documents
from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs, relative_error

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("class_weight", [None, "balanced", {"b": 0.0, "c": 3.0}])
@pytest.mark.exhaustive_when(class_weight=[None])
def test_equals_the_local_fit(client, class_weight):
    X, y = blobs(300, 8, 4)
    X, y = X[np.argsort(y)] + 1e5, np.array(list("abcd"))[np.sort(y)]
    weights = np.random.default_rng(0).integers(3, size=300) * (np.arange(300) > 40)
    local = SRDAKaczmarz(class_weight=class_weight).fit(X, y, sample_weight=weights)
    lazy = da.from_array(X, ((40, 0, 1, 59, 50, 50, 100), (5, 3)))
    model = SRDAKaczmarz(class_weight=class_weight).fit(lazy, da.from_array(y, 70), weights)
    assert_array_equal(model.predict(lazy).compute(), local.predict(X))
    for method in ("predict_proba", "decision_function", "transform"):
        result, expected = getattr(model, method)(lazy), getattr(local, method)(X)
        assert isinstance(result, da.Array)
        assert result.shape == expected.shape
        assert_allclose(result.compute(), expected, rtol=1e-8, atol=1e-8)


def test_sparse_blocks_and_unknown_chunk_sizes(client):
    X, y = blobs(k=2, density=0.5)
    lazy, keep = da.from_array(X, (20, -1)), X[:, 0] < 1
    sparse = lazy.map_blocks(sp.csr_matrix)
    expected = SRDAKaczmarz().fit(X, y).decision_function(X)
    assert_allclose(SRDAKaczmarz().fit(sparse, y).decision_function(sparse).compute(), expected)
    filtered = lazy[lazy[:, 0] < 1]
    model, local = SRDAKaczmarz().fit(filtered, y[keep]), SRDAKaczmarz().fit(X[keep], y[keep])
    assert_array_equal(model.predict(filtered).compute(), local.predict(X[keep]))
    labels, weights = da.from_array(y, 20)[lazy[:, 0] < 1], np.arange(keep.sum())
    assert model.score(filtered, labels) == local.score(X[keep], y[keep])
    assert model.score(filtered, labels, weights) == local.score(X[keep], y[keep], weights)


def test_blocks_of_the_package_sparse(client):
    X, y = blobs(density=0.5)
    lazy = da.from_array(X, (20, 4)).map_blocks(pytest.importorskip("sparse").COO)
    expected = SRDAKaczmarz().fit(X, y).predict_proba(X)
    assert_allclose(SRDAKaczmarz().fit(lazy, y).predict_proba(lazy).compute(), expected)


def hashed(m=240, n=10**6):
    X, y = generate_documents(m, 2000, 12)[:2]
    columns = np.sort(np.random.default_rng(0).choice(n, 2000, replace=False))
    return sp.csr_matrix((X.data, columns[X.indices], X.indptr), (m, n)), y


def in_blocks(X, load=lambda block, start: block):
    blocks = [
        dask.delayed(load)(X[start : start + 80], start) for start in range(0, X.shape[0], 80)
    ]
    return da.concatenate([da.from_delayed(b, (80, X.shape[1]), meta=X[:0, :0]) for b in blocks])


@pytest.mark.exhaustive
def test_a_million_sparse_features_and_a_worker_that_dies(client, tmp_path):
    def load(block, start):
        if start == 80:
            with (tmp_path / "reads").open("a") as reads:
                reads.write("x")
            if (tmp_path / "reads").stat().st_size == 4:  # Part of the way through the solve.
                os._exit(1)
        return block

    (X, y), weights = hashed(), np.arange(240) % 4
    model = SRDAKaczmarz(tol=1e-8).fit(in_blocks(X, load), y, weights)
    local = SRDAKaczmarz().fit(X, y, weights)
    assert (tmp_path / "reads").stat().st_size > 4
    assert_allclose(model.coef_, local.coef_, atol=1e-5)
    assert_array_equal(model.predict(in_blocks(X)).compute(), local.predict(X))


def test_the_penalty_is_chosen_on_the_cluster():
    X, y = blobs(3000, 100, separation=0.1)
    for options in ({"alpha": "auto"}, {"shrinkage": 0.2}):
        model, local = (SRDAKaczmarz(**options).fit(rows, y) for rows in (da.from_array(X, 800), X))
        assert_allclose(model.coef_, local.coef_)
    X, y, X_test, y_test = generate_documents(240, 20_000, 12)
    with dask.config.set(scheduler="synchronous"):
        model = SRDAKaczmarz("auto", tol=1e-8).fit(in_blocks(X), y)
    assert (
        relative_error(model.coef_, SRDAKaczmarz(model.alpha_, calibrate=True).fit(X, y).coef_)
        < 1e-6
    )
    local = SRDAKaczmarz("auto").fit(X, y)
    assert model.score(X_test, y_test) > local.score(X_test, y_test) - 0.02


@pytest.mark.parametrize("options", [{}, {"class_weight": "balanced", "scoring": "neg_log_loss"}])
def test_the_search_equals_the_local_one(options):
    (X, y), weights = blobs(150), np.arange(150) % 3
    local = SRDAKaczmarzCV(cv=3, **options).fit(X, y, weights)
    lazy = (da.from_array(values, 40) for values in (X, y, weights))
    with dask.config.set(scheduler="synchronous"):
        model = SRDAKaczmarzCV(cv=3, **options).fit(*lazy)
    assert_allclose(model.cv_results_["mean_test_score"], local.cv_results_["mean_test_score"])
    assert_allclose(model.predict_proba(X), local.predict_proba(X), atol=1e-6)


@pytest.mark.exhaustive
def test_the_client_never_holds_the_data(client):
    X = da.random.default_rng(0).normal(size=(400_000, 50), chunks=(20_000, -1))
    y = (X[:, 0] > 0).astype(int)
    tracemalloc.start()
    model = SRDAKaczmarz().fit(X, y)
    accuracy = (model.predict(X) == y).mean().compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.99
    assert peak < X.nbytes / 10


@pytest.mark.exhaustive
def test_a_worker_may_die_part_way(client, tmp_path):
    X, y = blobs(400)
    died = tmp_path / "died"

    def load(block, block_id=None):
        time.sleep(0.02)
        if block_id[0] == 12 and not died.exists():
            died.touch()
            os._exit(1)
        return block

    model = SRDAKaczmarz().fit(da.from_array(X, (20, -1)).map_blocks(load, meta=X[:0]), y)
    assert died.exists()
    assert_allclose(model.coef_, SRDAKaczmarz().fit(X, y).coef_)


@pytest.mark.parametrize("solver", ["sweep", "srak"])
@pytest.mark.exhaustive
def test_responses_are_solved_on_the_cluster(client, solver):
    X, y = blobs(k=5, density=0.5)
    model = SRDAKaczmarz(solver=solver, n_jobs=2, random_state=0)
    expected = model.fit(X, y).coef_
    client.wait_for_workers(2)
    with distributed.get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        model.fit(X, y)
    assert stream.data
    assert_allclose(model.coef_, expected, rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_the_default_alpha_is_judged_on_a_cluster_too(client):
    X, y = blobs(400, 10)
    with pytest.warns(UserWarning, match="too strong"):
        SRDAKaczmarz().fit(da.from_array(X * np.geomspace(1e-4, 1e-2, 10), (100, -1)), y)
    X, y = blobs(120, 110, 12)
    with pytest.warns(UserWarning, match="too weak"):
        expected = SRDAKaczmarz().fit(X, y).coef_
    with pytest.warns(UserWarning, match="too weak"):
        model = SRDAKaczmarz().fit(da.from_array(X, (40, -1)), y)
    assert relative_error(model.coef_, expected) < 1e-6


def test_what_cannot_run_on_dask_says_so(client):
    X, y = blobs()
    lazy = da.from_array(X, (20, -1))
    for model, data, labels, cause in [
        (SRDAKaczmarz(solver="srak"), lazy, y, "needs single rows"),
        (SRDAKaczmarzCV(solver="sweep"), lazy, y, "needs single rows"),
        (SRDAKaczmarz(shrinkage="auto"), lazy, y, "shrinkage='auto' needs the rows in memory"),
        (SRDAKaczmarz(), da.ma.masked_greater(lazy, 2), y, "X has masked"),
        (SRDAKaczmarz(), lazy, da.ma.masked_equal(da.from_array(y), 2), "y has masked"),
        (IncrementalSRDA(), lazy, y, "Use SRDAKaczmarz"),
        (SRDAKaczmarz(), lazy, y[1:], "y has shape"),
        (SRDAKaczmarz(), lazy, 0 * y, "one class"),
        (SRDAKaczmarz(), lazy, X[:, 0], "continuous"),
        (SRDAKaczmarz(), da.where(lazy > 2, np.nan, lazy), y, "NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.fit(data, labels)
