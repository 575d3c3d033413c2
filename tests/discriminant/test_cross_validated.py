import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedStratifiedKFold,
    ShuffleSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs

ALPHAS = [30.0, 0.0, 0.01, 1.0, 3.0, 10.0, 300.0]


def assert_same_search(X, y, groups=None, alphas=ALPHAS, atol=1e-9, **options):
    search = {name: options.pop(name) for name in ("cv", "scoring") if name in options}
    ours = SRDAKaczmarzCV(alphas, calibrate=False, **search, **options).fit(X, y, groups=groups)
    theirs = GridSearchCV(SRDAKaczmarz(**options), {"alpha": alphas}, **search)
    theirs.fit(X, y, groups=groups)
    assert ours.alpha_ == theirs.best_params_["alpha"]
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for key in filter(lambda key: key.endswith("score"), ours.cv_results_):
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=atol)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=atol)


@pytest.mark.parametrize("shape", [(120, 10, 3), (40, 90, 3), (90, 2, 5), (60, 5, 2)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.exhaustive_when(scoring=[None], form=[sp.csr_array])
def test_equals_grid_search(shape, form, scoring):
    X, y = blobs(*shape, density=0.6)
    assert_same_search(form(X), y, scoring=scoring)


@pytest.mark.parametrize(
    "cv",
    [
        ShuffleSplit(3, test_size=0.3, random_state=0),
        ShuffleSplit(3, test_size=0.3, train_size=0.5, random_state=0),
        RepeatedStratifiedKFold(n_splits=3, n_repeats=2, random_state=0),
        TimeSeriesSplit(3),
        GroupKFold(3),
        LeaveOneOut(),
    ],
)
def test_any_splitter(cv):
    X, y = blobs(45)
    assert_same_search(X, y, np.arange(45) % 7 if isinstance(cv, GroupKFold) else None, cv=cv)


@pytest.mark.parametrize(
    "options",
    [{"class_weight": "balanced"}, {"class_weight": {0: 4.0}}, {"priors": [0.1, 0.1, 0.8]}],
)
def test_class_weights_and_priors(options):
    assert_same_search(*blobs(), scoring="neg_log_loss", **options)


def test_a_path_by_sweeps():
    X, y = blobs(80, 150, density=0.1)
    options = {"solver": "sweep", "tol": 1e-9, "random_state": 0, "scoring": "neg_log_loss"}
    assert_same_search(sp.csr_array(X), y, alphas=[0.3, 3.0, 30.0], atol=1e-6, **options)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("background", [0, 1e-9])
def test_a_column_whose_scatter_is_all_held_out(form, background):
    X, y = blobs()
    X[:, 0] *= background
    X[40, 0] = 5.0
    assert_same_search(form(X), y, scoring="neg_log_loss", atol=1e-7)


def test_a_class_missing_from_a_training_fold():
    X, y = blobs(60)
    y[:4] = 3
    assert_same_search(X, y, cv=KFold(4))
    assert SRDAKaczmarzCV(cv=KFold(4)).fit(X, y).predict_proba(X).shape == (60, 4)


def test_weights_reach_the_fits_and_the_scores():
    X, y = blobs()
    weights, scorer = np.random.default_rng(0).uniform(0, 3, 90), get_scorer("neg_log_loss")
    model = SRDAKaczmarzCV([2.0], scoring="neg_log_loss").fit(X, y, sample_weight=weights)
    for i, (train, test) in enumerate(StratifiedKFold().split(X, y)):
        fold = SRDAKaczmarz(2.0).fit(X[train], y[train], sample_weight=weights[train])
        expected = scorer(fold, X[test], y[test], sample_weight=weights[test])
        assert_allclose(model.cv_results_[f"split{i}_test_score"], [expected])
    with pytest.warns(UserWarning, match="unweighted"):
        SRDAKaczmarzCV(scoring=lambda model, X, y: 0.0).fit(X, y, sample_weight=weights)


def test_groups_are_kept_together_by_default():
    (X, y), groups = blobs(), np.arange(90) // 6
    default, explicit = (
        SRDAKaczmarzCV(cv=cv).fit(X, y, groups=groups) for cv in (5, StratifiedGroupKFold(5))
    )
    np.testing.assert_equal(default.cv_results_, explicit.cv_results_)


@pytest.mark.parametrize(("unit", "weight"), [(1e-6, 1), (1e6, 1), (1, 1e10)])
def test_defaults_do_not_depend_on_units(unit, weight):
    X, y = blobs(150, 30)
    plain = SRDAKaczmarzCV().fit(X, y)
    scaled = SRDAKaczmarzCV().fit(unit * X, y, sample_weight=np.full(150, weight))
    assert scaled.alpha_ == pytest.approx(plain.alpha_ * unit**2 * weight)
    assert_allclose(scaled.predict_proba(unit * X), plain.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("k", [2, 5])
def test_calibration_mends_overconfidence_and_stays_linear(k):
    X, y = blobs(3200, 150, k, separation=0.15)
    train, test = slice(200), slice(200, None)
    calibrated = SRDAKaczmarzCV([10.0]).fit(X[train], y[train])
    gaussian = clone(calibrated).set_params(calibrate=False).fit(X[train], y[train])
    losses = [log_loss(y[test], model.predict_proba(X[test])) for model in (calibrated, gaussian)]
    assert losses[0] < 0.5 * losses[1]
    assert_array_equal(calibrated.transform(X), gaussian.transform(X))
    scores = X @ calibrated.coef_.T + calibrated.intercept_
    scores = np.hstack([0 * scores, scores]) if k == 2 else scores
    assert_allclose(calibrated.predict_proba(X), softmax(scores, axis=1), atol=1e-12)


def test_calibration_agrees_with_the_gaussian_rule_where_that_is_right():
    X, y = blobs(20_000, 4, 3)
    options = {"alphas": [1.0], "priors": [0.6, 0.3, 0.1]}
    a, b = (SRDAKaczmarzCV(calibrate=flag, **options).fit(X + 50, y) for flag in (True, False))
    assert abs(a.predict_proba(X + 50) - b.predict_proba(X + 50)).mean() < 0.01


def test_calibration_survives_degenerate_data():
    y = np.arange(30) % 3
    for X, accuracy in ((np.eye(3)[y], 1), (np.ones((30, 2)), 1 / 3), (y[:, None] + 1e8, 1)):
        model = SRDAKaczmarzCV().fit(X, y)
        assert np.isfinite(model.predict_log_proba(X)).all()
        assert model.score(X, y) == accuracy


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": []}, "alphas"),
        ({"alphas": [1.0, np.nan]}, "alphas"),
        ({"cv": 1}, "cv"),
        ({"cv": []}, "cv"),
        ({"scoring": ["accuracy"]}, "scoring"),
        ({"scoring": lambda *args: np.nan}, "NaN"),
        ({"calibrate": "yes"}, "calibrate"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        SRDAKaczmarzCV(**options).fit(*blobs())


@pytest.mark.parametrize("per_class", [2, 5, 20])
@pytest.mark.exhaustive
def test_calibration_does_not_overfit_small_classes(per_class):
    X, y = load_digits(return_X_y=True)
    rng, gains = np.random.default_rng(0), []
    for _ in range(4):
        rows = np.concatenate(
            [rng.choice(np.flatnonzero(y == c), per_class, False) for c in range(10)]
        )
        a, b = (SRDAKaczmarzCV(calibrate=flag).fit(X[rows], y[rows]) for flag in (True, False))
        gains.append(a.score(X, y) - b.score(X, y))
    assert np.mean(gains) > -0.02


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_calibration_keeps_a_class_that_cannot_be_held_out():
    X, y = load_iris(return_X_y=True)
    X, y = np.vstack([X, np.full(4, 20)]), np.append(y, 3)
    model = SRDAKaczmarzCV().fit(X, y)
    assert model.predict(X[-1:]) == 3
    assert model.score(X, y) > 0.95


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_folds_that_cannot_be_fitted_or_scored_are_left_out():
    X, y = [[0.0], [1], [1]], [0, 1, 1]
    with pytest.warns(match="only one class"):
        assert_array_equal(SRDAKaczmarzCV().fit(X, y).predict(X), y)
    X, y = blobs()
    y[:3] = 3

    def unweighted_log_loss(model, X, y):
        return -log_loss(y, model.predict_proba(X))

    with pytest.warns(UserWarning, match="could not be scored"):
        model = SRDAKaczmarzCV([1.0], scoring=unweighted_log_loss).fit(X, y)
    scores = [model.cv_results_[f"split{i}_test_score"][0] for i in range(5)]
    assert np.isnan(scores).sum() == 2
    assert model.best_score_ == pytest.approx(np.nanmean(scores))


def test_groups_are_routed_through_a_pipeline():
    (X, y), groups = blobs(), np.arange(90) % 3
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(SRDAKaczmarzCV()).fit(X, y, groups=groups)
    assert "split2_test_score" in pipeline[0].cv_results_
    assert "split3_test_score" not in pipeline[0].cv_results_
