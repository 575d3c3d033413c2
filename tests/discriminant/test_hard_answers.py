"""Inputs on which a plausible method gives a poor answer in silence."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs, spectra, tiny_informative_columns

KINDS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA


def shifted(seed, m, n, columns, shift):
    X, y = np.random.default_rng(seed).normal(size=(m + 500, n)), np.arange(m + 500) % 2
    X[:, :columns] += shift * y[:, None]
    return X[:m], y[:m], X[m:], y[m:]


@pytest.mark.parametrize("seed", [26, 34, 40])
def test_calibration_never_turns_the_classes_round(seed):
    X, y, X_test, y_test = shifted(seed, 30, 300, 10, 0.8)
    calibrated, plain = (SRDAKaczmarzCV(calibrate=flag).fit(X, y) for flag in (True, False))
    assert calibrated.score(X, y) == 1
    assert calibrated.score(X_test, y_test) > max(plain.score(X_test, y_test) - 0.02, 0.6)
    assert abs(calibrated.predict_proba(X_test) - 0.5).mean() < 0.15


@pytest.mark.parametrize("calibrate", [True, False])
def test_ties_are_broken_smoothly_unless_alphas_are_given(calibrate):
    X, y, X_test, y_test = shifted(0, 60, 60, 60, 1.5)
    model = SRDAKaczmarzCV(calibrate=calibrate).fit(X, y)
    assert np.sum(model.cv_results_["rank_test_score"] == 1) > 1
    assert model.score(X_test, y_test) >= 0.99
    assert SRDAKaczmarzCV([2000.0, 100.0]).fit(X, y).alpha_ == 2000


@pytest.mark.parametrize("n", [4096, 4097])
def test_no_jump_with_the_number_of_features(n):
    X, y, X_test, y_test = spectra(n)
    for model in (SRDAKaczmarzCV(), SRDAKaczmarz("auto")):
        assert model.fit(X, y).score(X_test, y_test) == 1


def test_a_best_alpha_at_the_edge_extends_the_grid_or_warns():
    X, y = blobs()
    peaked = SRDAKaczmarzCV(scoring=lambda model, X, y: -abs(np.log(model.alpha / 1e5)))
    assert 5e4 < peaked.fit(X, y).alpha_ < 2e5
    with pytest.warns(UserWarning, match="at the edge"):
        SRDAKaczmarzCV(scoring=lambda model, X, y: -model.alpha).fit(X, y)


def test_the_search_names_the_remedy_for_unequal_scales():
    with pytest.warns(UserWarning, match='StandardScaler.*alpha="auto"'):
        SRDAKaczmarzCV().fit(*tiny_informative_columns()[:2])


@pytest.mark.filterwarnings("ignore:The least populated class", "error:A fold")
def test_a_row_that_no_fold_can_know_is_left_out_of_the_score():
    X, y = load_iris(return_X_y=True)
    y[0] = 3
    model = SRDAKaczmarzCV([1.0], scoring="neg_log_loss").fit(X, y)
    for i, (train, test) in enumerate(StratifiedKFold().split(X, y)):
        fold, test = SRDAKaczmarz().fit(X[train], y[train]), test[test != 0]
        expected = log_loss(y[test], fold.predict_proba(X[test]), labels=fold.classes_)
        assert_allclose(model.cv_results_[f"split{i}_test_score"], -expected)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_one_huge_row_in_a_small_problem(form):
    X, y = np.random.default_rng(0).normal(size=(100, 400)), np.arange(100) % 50
    X[0] *= 1e6
    model = SRDAKaczmarz(0).fit(form(X), y)
    assert model.n_iter_ <= 3
    assert model.score(X, y) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_priors_by_label(kind):
    X, y = blobs()
    names, by_label = np.array(list("abc"))[y], {"c": 0.8, "a": 0.1, "b": 0.1}
    for priors in (by_label, pd.Series(by_label), pd.Series([0.1, 0.1, 0.8])):
        assert_allclose(kind(priors=priors).fit(X, names).priors_, [0.1, 0.1, 0.8])
    for labels, index, expected in (y, [2, 0, 1], [1, 1, 8]), (y + 1, [0, 1, 2], [8, 1, 1]):
        model = kind(priors=pd.Series([0.8, 0.1, 0.1], index)).fit(X, labels)
        assert_allclose(10 * model.priors_, expected)
    with pytest.raises(ValueError, match=r"priors has no entry for the classes \['b'\]"):
        kind(priors={"a": 1, "B": 1, "c": 1}).fit(X, names)


@pytest.mark.parametrize("kind", KINDS)
def test_masks_are_refused_wherever_they_are(kind):
    X, y = blobs()
    with pytest.raises(ValueError, match="y has masked"):
        kind().fit(X, np.ma.masked_equal(y, 2))
    with pytest.raises(ValueError, match="sample_weight has masked"):
        kind().fit(X, y, sample_weight=np.ma.masked_equal(y + 1, 2))


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs NumPy 2")
@pytest.mark.parametrize("kind", KINDS)
def test_labels_of_variable_width(kind):
    X, y = blobs()
    names = np.array(["a", "bb", "ccc"], np.dtypes.StringDType())
    model, plain = kind().fit(X, names[y]), kind().fit(X, y)
    assert_array_equal(model.predict(X), names[plain.predict(X)].tolist())
    assert model.score(X, names[y]) == plain.score(X, y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("library", [pd, pl])
def test_a_callable_scorer_gets_the_frame(library):
    X, y = blobs(n=3)
    frame = library.DataFrame(dict(zip("abc", X.T, strict=True)))

    def by_name(model, X, y):
        return np.average(model.predict(X) == y, weights=np.abs(X["b"].to_numpy()))

    def by_position(model, X, y):
        return np.average(model.predict(X) == y, weights=np.abs(X.T[1]))

    expected = SRDAKaczmarzCV(scoring=by_position).fit(X, y).best_score_
    for scoring in (by_name, by_position):
        assert SRDAKaczmarzCV(scoring=scoring).fit(frame, y).best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("tol", [1e-12, 1e-20])
@pytest.mark.parametrize("path", ["search", "stream", "dask"])
def test_direct_paths_meet_tol_or_say_so(path, tol):
    X, y = blobs(300, 12)
    X = X * np.geomspace(1, 1e-5, 12) @ np.linalg.qr(X[:12])[0]
    model = {
        "search": SRDAKaczmarzCV([0.0], tol=tol),
        "stream": IncrementalSRDA(0, tol=tol),
        "dask": SRDAKaczmarz(0, tol=tol),
    }[path]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(da.from_array(X, (100, -1)) if path == "dask" else X, y)
    warned = any(warning.category is ConvergenceWarning for warning in caught)
    assert warned or model.residual_ <= tol
    assert warned or tol > 1e-16


@pytest.mark.parametrize(
    "model",
    [SRDAKaczmarzCV(), KernelSRDA(kernel="linear"), LassoSRDA(random_state=0)],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore:The features differ")
def test_one_wild_cell_does_not_decide_a_choice(model):
    X, y = blobs(1200, 20, separation=0.45, seed=2)
    X[3, 4] = 99_999
    plain = SRDAKaczmarz(0).fit(X[:200], y[:200]).score(X[200:], y[200:])
    assert model.fit(X[:200], y[:200]).score(X[200:], y[200:]) > plain - 0.03
