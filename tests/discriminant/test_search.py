"""How SRDAKaczmarzCV lays out its grid, scores its folds and breaks ties."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.datasets import load_iris
from sklearn.metrics import accuracy_score, log_loss, make_scorer
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs, spectra, tiny_informative_columns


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
    peaked = SRDAKaczmarzCV(scoring=lambda model, X, y: -abs(np.log(np.max(model.alpha) / 1e5)))
    assert 5e4 < np.max(peaked.fit(X, y).alpha_) < 2e5
    with pytest.warns(UserWarning, match="at the edge"):
        SRDAKaczmarzCV(scoring=lambda model, X, y: -np.max(model.alpha)).fit(X, y)


@pytest.mark.filterwarnings("error")
def test_the_default_grid_gives_one_model_in_any_units():
    X, y, X_test, y_test = tiny_informative_columns()
    model, units = SRDAKaczmarzCV().fit(X, y), np.geomspace(1e-3, 1e3, 120)
    assert model.score(X_test, y_test) > 0.8
    assert_allclose(SRDAKaczmarz(model.alpha_).fit(X, y).transform(X), model.transform(X))
    other = SRDAKaczmarzCV().fit(units * X, y)
    assert_allclose(other.predict_proba(units * X), model.predict_proba(X), atol=1e-5)


@pytest.mark.filterwarnings("ignore:The least populated class", "error:A fold")
def test_a_row_that_no_fold_can_know_is_left_out_of_the_score():
    X, y = load_iris(return_X_y=True)
    y[0] = 3
    model = SRDAKaczmarzCV([1.0], scoring="neg_log_loss").fit(X, y)
    for i, (train, test) in enumerate(StratifiedKFold().split(X, y)):
        fold, test = SRDAKaczmarz().fit(X[train], y[train]), test[test != 0]
        expected = log_loss(y[test], fold.predict_proba(X[test]), labels=fold.classes_)
        assert_allclose(model.cv_results_[f"split{i}_test_score"], -expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_callable_scorer_gets_the_frame(make):
    X, y = blobs(n=3)
    frame = make(dict(zip("abc", X.T, strict=True)))

    def by_name(model, X, y):
        return np.average(model.predict(X) == y, weights=np.abs(X["b"].to_numpy()))

    def by_position(model, X, y):
        return np.average(model.predict(X) == y, weights=np.abs(X.T[1]))

    expected = SRDAKaczmarzCV(scoring=by_position).fit(X, y).best_score_
    for scoring in (by_name, by_position):
        assert SRDAKaczmarzCV(scoring=scoring).fit(frame, y).best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("wants_weights", [True, False])
def test_under_routing_a_scorer_gets_weights_only_if_it_wants_them(wants_weights):
    (X, y), weights = blobs(), np.random.default_rng(0).uniform(0.1, 3, 90)
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight=wants_weights)
        ours = SRDAKaczmarzCV([2.0], scoring=scorer).fit(X, y, sample_weight=weights)
        plain = SRDAKaczmarz().set_fit_request(sample_weight=True)
        theirs = GridSearchCV(plain, {"alpha": [2.0]}, scoring=scorer)
        assert ours.best_score_ == theirs.fit(X, y, sample_weight=weights).best_score_
