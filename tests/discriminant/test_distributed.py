import os
import time
import tracemalloc

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs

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
def test_responses_are_solved_on_the_cluster(client, solver):
    X, y = blobs(k=5, density=0.5)
    model = SRDAKaczmarz(solver=solver, n_jobs=2, random_state=0)
    expected = model.fit(X, y).coef_
    client.wait_for_workers(2)
    with distributed.get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        model.fit(X, y)
    assert stream.data
    assert_allclose(model.coef_, expected, rtol=1e-9)


def test_what_cannot_run_on_dask_says_so(client):
    X, y = blobs()
    lazy = da.from_array(X, (20, -1))
    for model, data, labels, cause in [
        (SRDAKaczmarz(solver="srak"), lazy, y, "needs single rows"),
        (SRDAKaczmarzCV(solver="sweep"), lazy, y, "needs single rows"),
        (SRDAKaczmarz(shrinkage="auto"), lazy, y, "each class's rows"),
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
