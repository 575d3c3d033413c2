"""Threads, interrupts and memory."""

import os
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from srda_kz import SRDAKaczmarz, lstsq
from tests.machine.process import python
from tests.oracles import SOLVERS, blobs


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.parametrize("solver", ["block", "sweep", "srak"])
def test_two_threads_fit_two_models_at_once(solver):
    def fit(seed):
        model = SRDAKaczmarz(solver=solver, n_jobs=2, random_state=seed)
        return model.fit(*blobs(500, 30, 5, seed)).coef_

    before = blas_threads()
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(fit, range(8)))
    assert_allclose(together, [fit(seed) for seed in range(8)], atol=1e-12)
    assert blas_threads() == before


def test_the_last_of_two_overlapping_solves_restores_the_threads_of_blas():
    (X, y), before, seen = blobs(), blas_threads(), []
    first_inside, second_inside = threading.Event(), threading.Event()

    def wait_for_second(*state):
        first_inside.set()
        assert second_inside.wait(30)

    def outlast_first(*state):
        second_inside.set()
        first.result(30)
        seen.extend(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(lstsq, X, y, callback=wait_for_second)
        assert first_inside.wait(30)
        lstsq(X, y, callback=outlast_first)
    assert set(seen) == {1}
    assert blas_threads() == before


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "block"])
@pytest.mark.exhaustive_when(solver=["agrak", "grak", "rgrak", "rek", "prek"])
def test_ctrl_c_ends_the_workers(solver, request):
    # A process started in the background inherits a SIGINT that is ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    rng = np.random.default_rng(0)
    A, b = (
        rng.normal(size=(1000, 900)) * np.geomspace(1, 1e-3, 1000)[:, None],
        rng.random((1000, 2)),
    )
    endless = {"solver": solver, "tol": 0, "max_iter": 10**12, "n_jobs": 2, "random_state": 0}
    with pytest.warns(UserWarning, match="max_iter"):
        lstsq(A, b, **endless | {"max_iter": 1})  # Compile first.
    before, blas = set(threading.enumerate()), blas_threads()
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        lstsq(A, b, **endless)
    deadline = time.monotonic() + 30  # Only a bound on waiting; the run would never end by itself.
    while (set(threading.enumerate()) - before) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not set(threading.enumerate()) - before
    assert blas_threads() == blas


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("sample_ratio", [0.2, 1])
@pytest.mark.exhaustive_when(order=["F"])
@pytest.mark.exhaustive_when(dtype=[np.uint8])
@pytest.mark.exhaustive_when(sample_ratio=[0.2])
def test_a_memory_map_is_streamed(tmp_path, dtype, order, sample_ratio):
    rng, (m, n) = np.random.default_rng(0), (100_000, 200)
    y = rng.integers(4, size=m)
    X = rng.integers(200, size=(m, n), dtype=np.uint8) + (y[:, None] * (np.arange(n) % 3)).astype(
        dtype
    )
    np.save(tmp_path / "X.npy", np.asarray(X, order=order))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = SRDAKaczmarz(sample_ratio=sample_ratio, n_jobs=2, random_state=0)
    expected = model.fit(np.asarray(X, order=order), y).predict(X)
    tracemalloc.start()
    predicted, embedded = model.fit(mapped, y).predict(mapped), model.transform(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(predicted, expected)
    assert embedded.shape == (m, 3)
    assert peak < 0.15 * 8 * m * n


def test_a_small_fit_loads_no_compiler_and_no_extra():
    loaded = python(
        "import sys, sklearn.datasets as sets, srda_kz.datasets, srda_kz.plotting, srda_kz._cli\n"
        "srda_kz.SRDAKaczmarz().fit(*sets.load_iris(return_X_y=True))\n"
        "print(*sys.modules)"
    )
    heavy = {"numba", "matplotlib", "h5py", "dask", "torch", "datasets", "PIL"}
    assert "srda_kz" in loaded.split()
    assert not heavy & set(loaded.split())


def test_the_callers_limit_holds_during_a_fit_and_after_it():
    def from_another_thread():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, 2).result()
        return blas_threads()

    (X, y), seen = blobs(), []
    with threadpool_limits(1):
        lstsq(X, y, n_jobs=2, callback=lambda *_: seen.extend(from_another_thread()))
        SRDAKaczmarz("auto", n_jobs=2, random_state=0).fit(X, y)
        assert set(seen + from_another_thread()) == {1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.exhaustive
def test_a_fork_beside_a_fit_and_a_fit_in_a_pool():
    code = """
import multiprocessing, threading, warnings
from threadpoolctl import threadpool_info
from srda_kz import SRDAKaczmarz
from tests.oracles import blobs
warnings.simplefilter("error", UserWarning)

def fit(solver):
    SRDAKaczmarz(solver=solver, n_jobs=2, random_state=0).fit(*blobs())
    return [pool["num_threads"] for pool in threadpool_info()]

def keep_fitting():
    while not done.is_set():
        SRDAKaczmarz().fit(*blobs())

before, done = fit("sweep"), threading.Event()
threading.Thread(target=keep_fitting, daemon=True).start()
for _ in range(10):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(fit, ["block", "sweep"]).get(60) == [before, before]
done.set()
print("done")
"""
    assert python(code) == "done\n"
