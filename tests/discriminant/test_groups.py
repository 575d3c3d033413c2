"""Replicates: `groups` in `fit`, and the warning without them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_digits, load_iris
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, cross_val_score

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error")
MODELS = [SRDAKaczmarz("auto"), KernelSRDA(random_state=0), LassoSRDA(random_state=0)]
models = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def replicates(noise, n_specimens=90, n_features=100, separation=0.3):
    """Three rows of each specimen, with labels and groups; then the specimens and new ones."""
    X, y = blobs(n_specimens + 1500, n_features, separation=separation)
    rng = np.random.default_rng(1)
    groups = rng.permutation(np.arange(n_specimens).repeat(3))
    rows = X[groups] + noise * rng.normal(size=(len(groups), n_features))
    specimens, new = slice(n_specimens), slice(n_specimens, None)
    return (rows, y[groups], groups), (X[specimens], y[specimens]), (X[new], y[new])


def assert_as_good_as_on_the_specimens(model, noise, form=np.asarray, **sizes):
    (X, y, groups), specimens, (X_test, y_test) = replicates(noise, **sizes)
    grouped, plain = clone(model).fit(form(X), y, groups=groups), clone(model).fit(*specimens)
    assert grouped.score(X_test, y_test) > plain.score(X_test, y_test) - 0.04
    ours, theirs = (log_loss(y_test, each.predict_proba(X_test)) for each in (grouped, plain))
    assert ours < theirs + 0.1


@pytest.mark.parametrize("model", MODELS[:2], ids=["linear", "kernel"])
@pytest.mark.parametrize("noise", [1e-6, 0.03, 0.3])
def test_with_groups_replicates_do_no_harm(model, noise):
    assert_as_good_as_on_the_specimens(model, noise)


@pytest.mark.exhaustive
def test_the_lasso_holds_out_whole_groups():
    assert_as_good_as_on_the_specimens(MODELS[2], 1e-6)


@pytest.mark.parametrize("n_features", [60, 400])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda X: da.from_array(X, (100, -1))])
def test_large_problems_hold_out_whole_groups_by_folds(limits, n_features, form):
    limits(leave_out_cost=0, calibration_rows=0)
    assert_as_good_as_on_the_specimens(MODELS[0], 0.1, form, n_features=n_features)


@pytest.mark.parametrize(
    "options", [{}, {"n_landmarks": 200}, {"n_landmarks": 200, "cache_size": 0}]
)
def test_large_kernel_fits_hold_out_whole_groups(limits, options):
    limits(block_rows=128)
    model = KernelSRDA(random_state=0, **options)
    assert_as_good_as_on_the_specimens(model, 0.03, n_specimens=300, separation=0.2)


@models
@pytest.mark.parametrize("noise", [1e-6, 0.3])
def test_near_copies_without_groups_warn(model, noise):
    X, y, _ = replicates(noise)[0]
    with pytest.warns(UserWarning, match="near copies.*groups") as caught:
        clone(model).fit(X, y)
    assert len(caught) == 1


def test_rows_that_are_declared_independent_get_no_warning():
    X, y, _ = replicates(0.01)[0]
    assert SRDAKaczmarz("auto").fit(X, y, groups=np.arange(len(y))).score(X, y) > 0.9


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_near_copies_are_found_in_any_units_and_nowhere_else(form):
    X, y, _ = replicates(0.1)[0]
    with pytest.warns(UserWarning, match="near copies"):
        SRDAKaczmarz("auto").fit(form(X * np.geomspace(1e-4, 1e4, 100)), y)
    for load in load_iris, load_digits, load_breast_cancer:
        rows, labels = load(return_X_y=True)
        assert KernelSRDA().fit(form(rows[:600]), labels[:600]).score(rows, labels) > 0.9


@models
def test_bad_groups_are_named(model):
    X, y = blobs()
    for groups in y[1:], np.where(y, 1.0, np.nan), pd.Series(["a", None] * 45), [["a", "b"]] * 90:
        with pytest.raises(ValueError, match="groups has"):
            clone(model).fit(X, y, groups=groups)
    with pytest.warns(UserWarning, match="groups is ignored"):
        ignored = clone(model).fit(X, y, groups=y)
    assert_allclose(ignored.predict_proba(X), clone(model).fit(X, y).predict_proba(X))


@models
def test_with_routing_groups_go_to_the_fit_only_on_request(model):
    (X, y), groups = blobs(), np.arange(90) // 3
    expected = cross_val_score(model, X, y, groups=groups, cv=GroupKFold(2))
    options = {"params": {"groups": groups}, "cv": GroupKFold(2), "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(cross_val_score(model, X, y, **options), expected)
        options["params"] = {"groups": y}
        options["cv"] = [(np.arange(60), np.arange(60, 90))]
        with pytest.warns(UserWarning, match="groups is ignored"):
            cross_val_score(clone(model).set_fit_request(groups=True), X, y, **options)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_huge_column_does_not_make_rows_look_like_copies(form):
    X, y = blobs(200, 5)
    X[:, 0] = 1.7e18 + 8.64e13 * (np.arange(200) % 40)  # Dates in nanoseconds, which repeat.
    for rows in np.r_[:200], np.r_[:200, :10]:  # A kernel model holds each distinct row once.
        assert KernelSRDA(gamma="tune").fit(form(X[rows]), y[rows]).basis_.shape[0] == 200


@pytest.mark.parametrize("n_landmarks", [20, 30])
def test_landmarks_come_from_as_many_classes_as_they_can(n_landmarks):
    y = np.arange(300) % 30
    X = np.column_stack([y, np.random.default_rng(0).normal(size=300)])
    model = KernelSRDA(n_landmarks=n_landmarks, random_state=0).fit(X, y)
    assert len(np.unique(model.basis_[:, 0])) == n_landmarks
