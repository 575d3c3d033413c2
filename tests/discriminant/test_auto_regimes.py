"""The automatic choices, on the shapes of data where a plausible rule fails in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import log_loss

from experiments.data import generate_documents, generate_features, load_split
from experiments.regimes import choices
from experiments.regimes.__main__ import loss, measure
from experiments.regimes.problems import Regime
from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error")


def many_classes(n_samples, n_features, n_classes):
    rng = np.random.default_rng(0)
    means, y = (
        0.4 * rng.normal(size=(n_classes, n_features)),
        np.arange(n_samples + 2000) % n_classes,
    )
    X = means[y] + rng.normal(size=(len(y), n_features))
    return X[:n_samples], y[:n_samples], X[n_samples:], y[n_samples:]


def wide_and_unequal():
    rng, shares = np.random.default_rng(0), np.linspace(1, 3, 6)
    y = rng.choice(6, 1600, p=shares / shares.sum())
    X = 0.13 * rng.normal(size=(6, 3000))[y] + rng.normal(size=(1600, 3000))
    return X[:100], y[:100], X[100:], y[100:]


@pytest.mark.parametrize(
    "regime",
    [
        pytest.param(
            Regime(2, 0.1, "factors", "weak", is_balanced=False), marks=pytest.mark.exhaustive
        ),
        pytest.param(
            Regime(5, 0.9, "units", "strong", is_balanced=True), marks=pytest.mark.exhaustive
        ),
        pytest.param(
            Regime(20, 1.0, "white", "strong", is_balanced=False), marks=pytest.mark.exhaustive
        ),
        Regime(50, 1.1, "decaying", "strong", is_balanced=True),
        Regime(5, 10.0, "decaying", "weak", is_balanced=False),
    ],
    ids=str,
)
def test_a_slice_of_the_map_of_regimes(regime):
    scores = measure(choices.linear, regime)
    assert loss(scores, "auto") < 0.05
    assert scores["auto"].log_loss < scores["SRDAKaczmarzCV"].log_loss + 0.05


@pytest.mark.parametrize("shape", [(250, 256, 50), *((m, 120, 20) for m in (96, 114, 120, 132))])
def test_many_classes_and_about_as_many_rows_as_features(shape):
    X, y, X_test, y_test = many_classes(*shape)
    best = max(SRDAKaczmarz(10.0**p).fit(X, y).score(X_test, y_test) for p in range(1, 5))
    kernels = (KernelSRDA(kernel=name) for name in ("linear", "cosine"))
    for model in SRDAKaczmarz("auto"), IncrementalSRDA("auto"), *kernels:
        assert model.fit(X, y).score(X_test, y_test) > best - 0.04


def test_wide_data_with_unequal_classes_get_honest_probabilities():
    X, y, X_test, y_test = wide_and_unequal()
    auto, search = (model.fit(X, y) for model in (SRDAKaczmarz("auto"), SRDAKaczmarzCV()))
    accuracy, probabilities = auto.score(X_test, y_test), auto.predict_proba(X_test)
    assert accuracy > search.score(X_test, y_test) - 0.02
    assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.05)
    assert log_loss(y_test, probabilities) < 0.3


@pytest.mark.parametrize("shape", [(90, 6), (40, 90), (9000, 150)])
def test_calibration_moves_the_rule_and_not_the_embedding(shape):
    X, y = blobs(*shape, separation=0.2)
    auto, plain = (SRDAKaczmarz("auto", calibrate=flag).fit(X, y) for flag in (None, False))
    assert_array_equal(auto.transform(X), plain.transform(X))
    assert not np.allclose(auto.coef_, plain.coef_)
    assert_allclose(SRDAKaczmarz(auto.alpha_).fit(X, y).coef_, plain.coef_, atol=1e-9)
    again = SRDAKaczmarz(auto.alpha_, calibrate=True).fit(X, y)
    assert_allclose(again.predict_proba(X), auto.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"shrinkage": "auto"}, {"shrinkage": 0.3}])
def test_any_penalty_can_be_calibrated(options):
    X, y, X_test, y_test = wide_and_unequal()
    model = SRDAKaczmarz(calibrate=True, **options).fit(X, y)
    assert log_loss(y_test, model.predict_proba(X_test)) < 0.35


def test_calibration_keeps_the_priors_apart():
    X, y = blobs()
    own, equal = (SRDAKaczmarz("auto", priors=p).fit(X, y) for p in (None, np.ones(3)))
    assert_allclose(own.coef_, equal.coef_)
    assert_allclose(own.intercept_ - equal.intercept_, np.log(3 * own.priors_))


def test_calibration_that_was_asked_for_and_cannot_be_had_warns():
    with pytest.warns(UserWarning, match="Not calibrated"):
        SRDAKaczmarz(2.0, calibrate=True).fit(np.eye(3), [0, 1, 2])
    with pytest.raises(ValueError, match="calibrate"):
        SRDAKaczmarz(calibrate="yes").fit(*blobs())


def test_a_default_alpha_that_is_too_weak_warns():
    X, y = many_classes(250, 256, 50)[:2]
    counts, topics = generate_documents(1500, 5000, 30)[:2]
    for rows, labels in (X, y), (X[:, :150], y), (300 * counts[:, :1200], topics):
        with pytest.warns(UserWarning, match='too weak.*alpha="auto"'):
            SRDAKaczmarz().fit(rows, labels)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_alpha_warns_on_very_wide_data_in_unlike_units(seed):
    X, y = Regime(2, 0.01, "units", "strong", is_balanced=True).draw(seed)[:2]
    with pytest.warns(UserWarning, match='alpha="auto"'):
        SRDAKaczmarz().fit(X, y)


def test_the_default_alpha_is_quiet_on_very_wide_data_in_like_units():
    assert SRDAKaczmarz().fit(*generate_features(600, 3000, 10)[:2]).alpha_ == 1


def test_the_lasso_keeps_adding_features_while_they_help():
    X, y, X_test, y_test = many_classes(242, 220, 45)
    model = LassoSRDA(random_state=0).fit(X, y)
    assert model.support_.sum() > 100
    assert model.score(X_test, y_test) > SRDAKaczmarz("auto").fit(X, y).score(X_test, y_test) - 0.1


@pytest.mark.parametrize("size", [200, 600, 2000])
def test_auto_keeps_up_with_ridge_on_text(real_data, size):
    X, y, X_test, y_test = load_split("news")
    rows = np.random.default_rng(0).permutation(len(y))[:size]
    ours, ridge = (m.fit(X[rows], y[rows]) for m in (SRDAKaczmarz("auto"), RidgeClassifier()))
    assert ours.score(X_test, y_test) > ridge.score(X_test, y_test) - 0.02


def test_no_jump_with_the_number_of_rows(real_data):
    X, y, X_test, y_test = load_split("isolet")
    for size in 600, 635, 660:
        rows = np.random.default_rng(3).permutation(len(y))[:size]
        assert SRDAKaczmarz("auto").fit(X[rows], y[rows]).score(X_test, y_test) >= 0.91
