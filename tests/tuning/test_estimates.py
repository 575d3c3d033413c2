"""The three estimates of the held-out loss, against real refits.

No fitted attribute shows the held-out predictions, so these tests ask `Validation` for them.
"""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn.linear_model import Ridge

from srda_kz import SRDAKaczmarz
from srda_kz._lda.labels import encode
from srda_kz._lda.training import TrainingRows, unscaled
from srda_kz._tuning.holding_out import observations, validation_folds
from srda_kz._tuning.penalty import Validation
from tests.oracles import blobs, dense, spectra

pytestmark = pytest.mark.filterwarnings("error")


def validate(X, y, groups=None, weights=None):
    weights = np.random.default_rng(0).uniform(1, 3, len(y)) if weights is None else weights
    labels = encode(y, weights)
    return Validation(TrainingRows.read(X, labels, 1), observations(X, labels, groups))


def refit_predictions(data, alpha, weights, rows, divisors=1):
    X, responses = dense(data.X) / divisors, data.all_responses[data.labels.codes]
    predicted = Ridge(alpha).fit(X, responses, weights).predict(X[rows])
    return predicted.reshape(len(rows), -1) - np.average(responses, 0, weights)


def least_error(predicted, responses, weights):
    """The squared error at the best factor from 0 to 2, over that of predicting zero.

    A factor below 1 must gain more than chance would.
    """

    def error(factor):
        return weights @ np.sum((responses - factor * predicted) ** 2, axis=1)

    best = minimize_scalar(error, bounds=(0, 2), options={"xatol": 1e-9})
    n_values = weights.sum() ** 2 / (weights @ weights) * responses.shape[1]
    if best.x < 1 and 1 - best.fun / error(0) < 10 / n_values:
        return min(error(1) / error(0), 1)
    return best.fun / error(0)


@pytest.mark.parametrize("separation", [0, 0.3, 2])
def test_the_loss_is_the_least_squared_error_over_the_allowed_factors(separation):
    validation = validate(*blobs(60, 30, separation=separation))
    curve = validation.curve(unscaled)
    for alpha, loss in zip(curve.alphas[::3], curve.losses[::3], strict=True):
        predicted, rows, _ = validation.held_out(alpha)
        responses = validation.data.all_responses[rows.codes]
        assert loss == pytest.approx(least_error(predicted, responses, rows.weights), rel=1e-6)


@pytest.mark.parametrize("shape", [(90, 6, 3), (25, 60, 4), (70, 2, 7)])
@pytest.mark.parametrize("n_groups", [None, 12])
@pytest.mark.parametrize("alpha", [0.1, 9.0])
def test_exact_predictions_are_those_of_refits(shape, n_groups, alpha):
    X, y = blobs(*shape)
    validation = validate(X, y, n_groups and np.random.default_rng(1).integers(12, size=len(y)))
    (predicted, rows, _), data = validation.held_out(alpha), validation.data
    assert rows.n_rows == len(y)
    for is_out in (rows.groups == group for group in np.unique(rows.groups)[:12]):
        expected = refit_predictions(data, alpha, rows.weights * ~is_out, rows.rows[is_out])
        assert_allclose(predicted[is_out], expected, atol=1e-10)


@pytest.mark.parametrize("leave_out_cost", [np.inf, 0], ids=["exact", "generalised"])
def test_of_a_frequency_table_one_observation_is_left_out(leave_out_cost, limits):
    limits(leave_out_cost=leave_out_cost)
    X, y = blobs(400, 3)
    table, counts = np.unique(np.column_stack([X > 0.5, y]), axis=0, return_counts=True)
    validation = validate(table[:, :-1], table[:, -1], weights=counts.astype(float))
    predicted, rows, _ = validation.held_out(2.0)
    for place, row in enumerate(rows.rows):
        one_less = counts - (np.arange(len(counts)) == row)
        expected = refit_predictions(validation.data, 2.0, one_less, [row])
        assert_allclose(predicted[[place]], expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(300, 40), (60, 150), (40, 1), (200, 3, 20)])
def test_the_generalised_estimate_gives_every_row_the_mean_leverage(shape):
    X, y = blobs(*shape, separation=0.3)
    data, n_samples = TrainingRows.read(X, encode(y, None), 1), len(y)
    validation = Validation(data.summarised())
    K, Y = (X - X.mean(axis=0)) @ (X - X.mean(axis=0)).T, data.all_responses[y]
    curve = validation.curve(unscaled)
    for alpha, loss in zip(curve.alphas[::2], curve.losses[::2], strict=True):
        H = np.linalg.solve(K + alpha * np.eye(n_samples), K) + 1 / n_samples
        predicted = Y * n_samples / (n_samples - 1) - (Y - H @ Y) / (1 - H.diagonal().mean())
        assert loss == pytest.approx(least_error(predicted, Y, np.ones(n_samples)))


def test_a_sample_of_tall_data_has_its_small_classes_whole_and_is_predicted_exactly(limits):
    X, y = blobs(300, 10)
    y[:4] = 3
    exact = validate(X, y).held_out(5.0)
    limits(leave_out_cost=0, calibration_rows=100)
    predicted, rows, _ = validate(X, y).held_out(5.0)
    assert np.bincount(rows.codes).tolist() == [32, 32, 32, 4]
    assert_allclose(rows.counts(4), exact.rows.counts(4))
    assert_allclose(predicted, exact.predicted[rows.rows], atol=1e-10)


@pytest.mark.parametrize(("n_features", "form"), [(400, dense), (400, sp.csr_array), (90, dense)])
@pytest.mark.parametrize("is_grouped", [False, True])
@pytest.mark.exhaustive_when(is_grouped=[False])
@pytest.mark.exhaustive_when(form=[sp.csr_array])
def test_folds_predict_as_refits_and_find_their_best_alpha(n_features, form, is_grouped, limits):
    limits(leave_out_cost=0)
    X, y = blobs(300, n_features, 4, density=0.5, separation=0.35)
    groups = np.arange(300) // (6 if is_grouped else 1)
    validation = validate(form(X), y, groups)
    data, folds = validation.data, validation_folds(validation.rows)
    divisors = np.random.default_rng(2).uniform(0.5, 2, n_features)

    def expected(alpha, divisors=1):
        refits = ((np.bincount(a.rows, a.weights, 300), b.rows) for a, b in folds)
        return np.vstack([refit_predictions(data, alpha, *each, divisors) for each in refits])

    predicted, rows, _ = validation.held_out(50 * divisors**2)
    assert_allclose(predicted, expected(50, divisors), atol=1e-6)
    for train, test in folds:
        assert not np.isin(groups[test.rows], groups[train.rows]).any()

    def expected_loss(alpha):
        return least_error(expected(alpha), data.all_responses[rows.codes], rows.weights)

    curve = validation.curve(unscaled)
    assert curve.least_loss == pytest.approx(
        expected_loss(curve.alphas[curve.losses.argmin()]), abs=2e-3
    )
    least = min(map(expected_loss, np.geomspace(1e-1, 1e5, 13)))
    assert curve.least_loss < least + 5e-3


@pytest.mark.parametrize("streamed_entries", [0, np.inf])
def test_folds_find_a_faint_signal_under_strong_directions(limits, streamed_entries):
    limits(leave_out_cost=0, streamed_entries=streamed_entries)
    X, y = spectra(900, m=400)[:2]
    assert validate(X, y).curve(unscaled).least_loss < 0.01


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_folds_stop_alike_whatever_the_unit_of_the_weights(unit, limits):
    limits(leave_out_cost=0)
    X, y = blobs(400, 250, separation=0.2)
    X *= np.geomspace(1, 30, 250)
    plain, weighted = (SRDAKaczmarz("auto").fit(X, y, np.full(400, each)) for each in (1, unit))
    assert_allclose(weighted.alpha_, unit * plain.alpha_)
    assert_allclose(weighted.predict_proba(X), plain.predict_proba(X), atol=1e-6)
