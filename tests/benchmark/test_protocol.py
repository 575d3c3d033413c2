"""What the benchmark measures, and what it does with a method that fails."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier

from srda_kz import SRDAKaczmarz
from tests.cli.running import X, y


@pytest.fixture
def after_ridge_fit(monkeypatch):
    """Have a function called with each `RidgeClassifier` that has been fitted."""

    def after_ridge_fit(action):
        fit = RidgeClassifier.fit
        monkeypatch.setattr(RidgeClassifier, "fit", lambda self, X, y: action(fit(self, X, y)))

    return after_ridge_fit


def test_every_measure_is_that_of_a_direct_fit_on_the_same_split(results, splits):
    ours, lda, ridge = results("iris.npz --solvers sweep --alpha 30 --repeats 2 --seed 7")
    label_of = dict(zip(map(tuple, X), y, strict=True))
    assert len(splits) == 2
    for repeat, split in enumerate(splits[:]):
        train = split.X_train, split.y_train
        test = split.X_test, [label_of[tuple(row)] for row in split.X_test]
        model = SRDAKaczmarz(30.0, solver="sweep", random_state=7 + repeat).fit(*train)
        fit = ours["fits"][repeat]
        assert (fit["seed"], fit["solver"], fit["steps"]) == (7 + repeat, "sweep", model.n_iter_)
        assert (fit["accuracy"], fit["residual"]) == (model.score(*test), model.residual_)
        for result, peer in ((lda, LinearDiscriminantAnalysis()), (ridge, RidgeClassifier(30.0))):
            assert result["fits"][repeat]["accuracy"] == peer.fit(*train).score(*test)


def test_a_model_of_very_many_classes_is_scored_in_batches(results, splits, after_ridge_fit):
    command = "iris.npz --alpha 1 --peers ridge --repeats 1"
    (at_once,) = results(command)[1]["fits"]
    splits.clear()

    def add_classes(model):
        # In older versions of scikit-learn, `classes_` is a property that cannot be set.
        model.__class__ = type("Ridge", (RidgeClassifier,), {"classes_": None})
        model.classes_ = np.arange(2**21)

    after_ridge_fit(add_classes)
    (in_batches,) = results(command)[1]["fits"]
    assert in_batches["accuracy"] == at_once["accuracy"]
    assert len(splits) > 1


def test_peak_memory_and_warnings_are_recorded(results, after_ridge_fit):
    def waste(model):
        np.ones(5_000_000)
        warnings.warn("that was\nwasteful", stacklevel=1)

    after_ridge_fit(waste)
    _, ridge = results("iris.npz --alpha 1 --peers ridge --repeats 2")
    assert ridge["peak_bytes"] == pytest.approx(40e6, rel=0.02)
    assert ridge["warnings"] == ["that was wasteful"]
    assert not tracemalloc.is_tracing()


def test_lda_is_listed_with_its_reason_on_sparse_data(results, save):
    save(sparse.csr_matrix(X), y=y)
    _, lda, ridge = results("data.npz --alpha 1 --repeats 1")
    assert "only dense data" in lda["failure"]
    assert (len(lda["fits"]), len(ridge["fits"])) == (0, 1)


def test_a_peer_that_would_outgrow_memory_is_not_started(results, limits):
    limits(memory=3 * X.nbytes)
    _, *peers = results("iris.npz --alpha 1 --repeats 1")
    assert [peer["failure"].endswith("It was not started.") for peer in peers] == [True] * 2


def test_a_late_failure_leaves_no_partial_mean(results, after_ridge_fit):
    def fail_on_seed_one(model):
        if model.random_state == 1:
            raise MemoryError

    after_ridge_fit(fail_on_seed_one)
    _, ridge = results("iris.npz --alpha 1 --peers ridge --repeats 3")
    assert (ridge["fits"], ridge["failure"]) == ([], "MemoryError")
