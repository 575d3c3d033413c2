import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier

from srda_kz import SRDAKaczmarz
from srda_kz._benchmark import protocol
from srda_kz._benchmark.methods import PEERS, Method, choose_methods
from srda_kz._benchmark.protocol import Protocol, run
from srda_kz._files import LabelledData

IRIS = LabelledData.from_labels(*load_iris(return_X_y=True))
ONCE = Protocol(repeats=1)


class Wasteful(RidgeClassifier):
    def fit(self, X, y):
        np.ones(5_000_000)
        warnings.warn("that was\nwasteful", stacklevel=1)
        return super().fit(X, y)


class FailsOnSeedOne(RidgeClassifier):
    def fit(self, X, y):
        if self.random_state == 1:
            raise MemoryError
        return super().fit(X, y)


def test_every_measure_is_that_of_a_direct_fit_on_the_same_split(monkeypatch):
    monkeypatch.setattr(protocol, "_PREDICT_SCORES", 20)
    plan = Protocol(repeats=2, seed=7)
    ours, lda, ridge = run(IRIS, choose_methods(["sweep"], PEERS[:2], {"alpha": 30.0}), plan)
    for repeat in range(2):
        X, y, *test = plan.make_split(IRIS, repeat)
        model = SRDAKaczmarz(30.0, solver="sweep", random_state=7 + repeat).fit(X, y)
        fit = ours.fits[repeat]
        assert (fit.seed, fit.solver, fit.steps) == (7 + repeat, "sweep", model.n_iter_)
        assert (fit.accuracy, fit.residual) == (model.score(*test), model.residual_)
        assert lda.fits[repeat].accuracy == LinearDiscriminantAnalysis().fit(X, y).score(*test)
        assert ridge.fits[repeat].accuracy == RidgeClassifier(30.0).fit(X, y).score(*test)


def test_peak_memory_and_warnings_are_recorded():
    (outcome,) = run(IRIS, [Method("wasteful", Wasteful())], Protocol(repeats=2))
    assert outcome.peak_bytes == pytest.approx(40e6, rel=0.02)
    assert outcome.warnings == ["that was wasteful"]
    assert not tracemalloc.is_tracing()


def test_lda_is_listed_with_its_reason_on_sparse_data():
    data = replace(IRIS, X=sparse.csr_matrix(IRIS.X))
    lda, ridge = run(data, choose_methods([], PEERS[:2], {"alpha": 1.0}), ONCE)
    assert "only dense data" in lda.failure
    assert (len(lda.fits), len(ridge.fits)) == (0, 1)


def test_a_peer_that_would_outgrow_memory_is_not_started(limits):
    limits(memory=1000)
    outcomes = run(IRIS, choose_methods([], PEERS[:2], {"alpha": 1.0}), ONCE)
    assert [outcome.failure.endswith("It was not started.") for outcome in outcomes] == [True] * 2


def test_a_late_failure_leaves_no_partial_mean():
    (outcome,) = run(IRIS, [Method("flaky", FailsOnSeedOne())], Protocol(repeats=3))
    assert (outcome.fits, outcome.failure) == ([], "MemoryError")
