"""Probabilities on rows that are not independent, of equal weight and in well-filled classes."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.metrics import log_loss

from experiments.regimes import rows
from experiments.regimes.rows import Cell
from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz.inspection import permutation_test
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error")
models = pytest.mark.parametrize("model", rows.MODELS.values(), ids=lambda m: type(m).__name__)


def loss_on(model, X, y):
    return log_loss(y, model.predict_proba(X), labels=model.classes_)


@pytest.mark.parametrize("kind", rows.KINDS)
@pytest.mark.parametrize("n_features", rows.WIDTHS)
@pytest.mark.exhaustive_when(n_features=[100])
@pytest.mark.exhaustive_when(kind=["1 in 1000", "3 groups", "5 groups"])
def test_a_slice_of_the_map(kind, n_features):
    linear = {name: model for name, model in rows.MODELS.items() if "Lasso" not in name}
    scores = rows.measure(Cell(kind, n_features, "weak"), n_seeds=2, models=linear)
    for name in linear:
        assert rows.loss(scores, name) < rows.ACCURACY_SLACK, name
        assert rows.excess(scores, name) < 2 * rows.LOG_LOSS_SLACK, name  # For only two draws.


@models
@pytest.mark.parametrize("shape", [(60, 5), (30, 70)])
def test_whole_weights_are_repeated_rows_in_any_order(model, shape):
    (X, y), rng = blobs(*shape), np.random.default_rng(0)
    counts = rng.integers(1, 4, len(y))
    weighted = clone(model).fit(X, y, sample_weight=counts).predict_proba(X)
    repeated = np.arange(len(y)).repeat(counts)
    # The search deals its folds in the order of the rows, as scikit-learn does.
    order = repeated if isinstance(model, SRDAKaczmarzCV) else rng.permutation(repeated)
    assert_allclose(clone(model).fit(X[order], y[order]).predict_proba(X), weighted, atol=1e-4)


@models
def test_a_frequency_table_is_its_rows_written_out(model):
    X, y = blobs(900, 3, 2, separation=1)
    X = (X > 0.5).astype(float)
    table, counts = np.unique(np.column_stack([X, y]), axis=0, return_counts=True)
    weighted = clone(model).fit(table[:, :-1], table[:, -1].astype(int), sample_weight=counts)
    assert_allclose(weighted.predict_proba(X), clone(model).fit(X, y).predict_proba(X), atol=0.05)


@models
def test_a_common_row_of_one_class_is_not_taken_for_one_specimen(model):
    X, y = blobs(900, 5, 2, separation=1)
    X[(y == 0) & (np.arange(900) % 3 > 0)] = 0
    expected = LDA().fit(X[:300], y[:300]).score(X[300:], y[300:])
    assert clone(model).fit(X[:300], y[:300]).score(X[300:], y[300:]) > expected - 0.02


@pytest.mark.parametrize("model", [SRDAKaczmarz("auto"), KernelSRDA(), LassoSRDA()], ids=str)
def test_a_single_pair_is_enough_to_beat_a_guess(model):
    X, y = blobs(1100, 40, 10, separation=1)
    model = clone(model).set_params(priors=np.ones(10)).fit(X[:11], y[:11])
    assert loss_on(model, X[100:], y[100:]) < np.log(10)


@pytest.mark.parametrize(
    "model", [*rows.MODELS.values(), SRDAKaczmarz(0.1, calibrate=True)], ids=str
)
def test_noise_in_more_classes_than_features_is_no_worse_than_a_guess(model):
    X, y = blobs(1120, 8, 40, separation=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # From the search's folds.
        model = clone(model).fit(X[:120], y[:120])
    assert loss_on(model, X[120:], y[120:]) < np.log(40) + 0.1


@pytest.mark.parametrize("leave_out_cost", [np.inf, 0])
@pytest.mark.parametrize("groups", [None, np.arange(1200) // 300], ids=["rows", "sessions"])
def test_hundreds_of_small_classes_come_near_the_bayes_rule(leave_out_cost, groups, limits):
    limits(leave_out_cost=leave_out_cost)
    X, y = blobs(3000, 12, 300, separation=0.8)
    model = SRDAKaczmarz("auto", priors=np.ones(300)).fit(X[:1200], y[:1200], groups=groups)
    # The posterior of each class's mean, if the prior that drew the means is known.
    sizes = np.bincount(y[:1200])
    precisions = sizes + 1 / 0.8**2
    means = 0.5 + (model.means_ - 0.5) * (sizes / precisions)[:, None]
    variances = 1 + 1 / precisions
    scores = -(cdist(X[1200:], means, "sqeuclidean") / variances + 12 * np.log(variances)) / 2
    best = log_loss(y[1200:], softmax(scores, axis=1), labels=model.classes_)
    assert loss_on(model, X[1200:], y[1200:]) < best + 0.1


@pytest.mark.parametrize("shape", [(100, 1, 3), (100, 2, 2)])
def test_a_kernel_on_few_features_does_not_chase_noise(shape):
    (n_rows, n_features, n_classes), losses = shape, []
    for seed in range(10):
        X, y = blobs(n_rows + 1000, n_features, n_classes, separation=0, seed=seed)
        losses.append(loss_on(KernelSRDA().fit(X[:n_rows], y[:n_rows]), X[n_rows:], y[n_rows:]))
    assert np.mean(losses) < np.log(n_classes) + rows.LOG_LOSS_SLACK


@pytest.mark.parametrize(
    "model", [model for model in rows.MODELS.values() if not isinstance(model, SRDAKaczmarzCV)]
)
def test_with_nothing_to_hold_out_every_estimator_says_so_in_the_same_words(model):
    X, y = blobs(20, 6, 4)
    with pytest.warns(UserWarning, match="Not calibrated or tuned.*Add a second specimen"):
        assert clone(model).fit(X[:4], y[:4]).predict_proba(X).shape == (20, 4)


@pytest.mark.parametrize("shape", [(600, 20), (300, 150)], ids=["mean leverage", "folds"])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_quality_does_not_jump_where_the_method_changes(shape, class_weight, limits):
    n_rows, n_features = shape
    X, y = blobs(n_rows + 2000, n_features, 4, separation=2 / np.sqrt(n_features))
    model, losses = SRDAKaczmarz("auto", class_weight=class_weight), []
    for cost in np.inf, 0:
        limits(leave_out_cost=cost)
        losses.append(loss_on(model.fit(X[:n_rows], y[:n_rows]), X[n_rows:], y[n_rows:]))
    assert losses[1] == pytest.approx(losses[0], abs=0.03)


@pytest.mark.parametrize("model", [SRDAKaczmarz("auto"), IncrementalSRDA("auto"), LassoSRDA(3)])
def test_an_ordinary_table_gives_one_model_in_any_units(model):
    (X, y), units = blobs(150, 6), np.geomspace(1e-3, 1e3, 6)
    expected = clone(model).fit(X, y).predict_proba(X)
    assert_allclose(clone(model).fit(units * X, y).predict_proba(units * X), expected, atol=1e-6)


def test_columns_that_rest_on_one_row_stay_raw():
    rng = np.random.default_rng(0)
    X, y = blobs(2030, 200, 5)
    X *= (rng.random(X.shape) < rng.uniform(0.02, 1, 200)) * rng.random(X.shape)
    model = SRDAKaczmarz("auto").fit(X[:30], y[:30])
    assert np.ndim(model.alpha_) == 0
    confidence = model.predict_proba(X[30:]).max(axis=1).mean()
    assert confidence < model.score(X[30:], y[30:]) + 0.1


@pytest.mark.parametrize(
    "model", [SRDAKaczmarz("auto"), SRDAKaczmarz(shrinkage="auto"), IncrementalSRDA("auto")]
)
def test_a_column_that_varies_by_rounding_alone_is_constant(model):
    X, y = blobs(200, 5)
    wobble = 1 + np.finfo(np.float32).eps * np.random.default_rng(0).integers(2, size=200)
    X = np.column_stack([X * np.geomspace(0.1, 100, 5), wobble]).astype(np.float32)
    model = clone(model).fit(X, y)
    assert_allclose(model.predict_proba(X + 1e-3 * np.eye(6)[5]), model.predict_proba(X), atol=1e-3)


def test_without_calibration_classes_in_a_row_do_not_follow_the_priors():
    draw = rows.Source(np.random.default_rng(0), 5, 1.3).draw(
        [1200, 300, 300, 300, 900], means=np.outer(np.arange(5), np.ones(5))
    )
    expected = LDA().fit(draw.X, draw.y).score(draw.X_test, draw.y_test)
    model = IncrementalSRDA("auto").fit(draw.X, draw.y)
    assert model.score(draw.X_test, draw.y_test) > expected - 0.02


def test_rows_that_depend_on_each_other_get_a_warning():
    rng, model = np.random.default_rng(0), SRDAKaczmarz("auto")
    batches = rng.normal(size=(3, 15, 100))
    centred = (batches - batches.mean(axis=1, keepdims=True)).reshape(45, 100)
    with pytest.warns(UserWarning, match="centred.*groups"):
        model.fit(rng.permutation(centred), np.arange(45) % 2)
    signal = rng.normal(size=(400, 50))
    windows = np.array([signal[start : start + 20].mean(axis=0) for start in range(0, 380, 4)])
    with pytest.warns(UserWarning, match="overlapping windows.*groups"):
        model.fit(windows, np.arange(95) // 48)


def test_the_score_of_the_default_search_is_that_of_its_calibrated_model():
    rng, shares = np.random.default_rng(0), np.linspace(1, 4, 6)
    y = rng.choice(6, 1150, p=shares / shares.sum())
    X = 0.15 * rng.normal(size=(6, 1000))[y] + rng.normal(size=(1150, 1000))
    model = SRDAKaczmarzCV().fit(X[:150], y[:150])
    assert model.best_score_ == pytest.approx(model.score(X[150:], y[150:]), abs=0.08)


def test_the_lasso_is_not_too_sure_of_features_that_it_chose_from_noise():
    X, y = np.random.default_rng(0).normal(size=(1060, 1000)), np.arange(1060) % 2
    assert loss_on(LassoSRDA(10).fit(X[:60], y[:60]), X[60:], y[60:]) < np.log(2) + 0.05


def test_gamma_on_columns_whose_means_lie_far_apart():
    Z = np.random.default_rng(0).uniform(-1, 1, (1300, 2))
    X, y = 0.05 * Z + [40, -70], np.sin(4 * Z[:, 0]) * np.sin(4 * Z[:, 1]) > 0
    with pytest.warns(UserWarning, match='gamma="scale".*gamma="tune"'):
        KernelSRDA().fit(X[:300], y[:300])
    assert KernelSRDA(gamma="tune").fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.9


def test_more_classes_than_the_kernel_can_tune_on(limits):
    X, y = blobs(360, 20, 120, separation=1.5)
    expected = KernelSRDA().fit(X[:240], y[:240]).score(X[240:], y[240:])
    limits(tuning_rows=100, block_rows=128)
    model = KernelSRDA(random_state=0).fit(X[:240], y[:240])
    assert model.score(X[240:], y[240:]) > expected - 0.04


def test_one_specimen_with_two_labels_leaves_the_permutation_test_as_it_is():
    X, y = blobs(30, 5, 2, separation=2)
    groups = np.arange(30).repeat(3)
    X, y = X[groups] + 0.1 * np.random.default_rng(1).normal(size=(90, 5)), y[groups]
    y[0] = 1 - y[0]
    assert permutation_test(SRDAKaczmarz(), X, y, groups=groups, random_state=0).p_value < 0.01


@pytest.mark.parametrize("kept", [4000, 300])
def test_a_calibrated_stream_has_the_probabilities_of_one_fit(kept, limits):
    X, y = blobs(2600, 100, 8, separation=0.25)
    expected = SRDAKaczmarz("auto").fit(X[:600], y[:600])
    limits(calibration_rows=kept)
    stream = IncrementalSRDA("auto", calibrate=True)
    for batch in np.array_split(np.argsort(y[:600]), 7):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(X[batch], y[batch])))
    ours, theirs = (loss_on(each, X[600:], y[600:]) for each in (stream, expected))
    assert ours == pytest.approx(theirs, abs=1e-5 if kept > 600 else 0.03)
    assert len(pickle.dumps(stream)) < 8 * 100 * (min(kept, 600) + 200)


def test_a_stream_cannot_start_to_calibrate_halfway():
    model = IncrementalSRDA().partial_fit(*blobs())
    expected = model.coef_
    with pytest.raises(ValueError, match="earlier ones kept no rows"):
        model.set_params(calibrate=True).partial_fit(*blobs())
    assert_allclose(model.coef_, expected)


@pytest.mark.parametrize("kept", [4000, 40])
def test_a_calibrated_stream_gives_a_declared_class_no_probability(kept, limits):
    limits(calibration_rows=kept)
    X, y = blobs(separation=2)
    model = IncrementalSRDA("auto", calibrate=True).partial_fit(X, y + 1, classes=range(4))
    assert not model.predict_proba(X)[:, 0].any()
    assert model.score(X, y + 1) > 0.9


def test_a_rare_heavy_class_is_tuned_for_among_very_many_rows():
    rng, y, y_new = np.random.default_rng(0), np.arange(100_000) < 10, np.arange(1000) % 2 == 0
    X, X_new = (rng.normal(size=(len(c), 30)) + 0.8 * c[:, None] for c in (y, y_new))
    assert SRDAKaczmarz("auto", class_weight="balanced").fit(X, y).score(X_new, y_new) > 0.93
