"""The three estimates of the held-out loss, against real refits."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn.linear_model import Ridge

from srda_kz._spectral.data.groups import with_groups
from srda_kz._spectral.data.labels import encode
from srda_kz._spectral.data.training import TrainingRows, unscaled
from srda_kz._spectral.held_out.choice import choose_validation
from srda_kz._spectral.held_out.criterion import held_out_loss
from srda_kz._spectral.held_out.exact import ExactEstimate
from srda_kz._spectral.held_out.folds import FoldEstimate, Folds
from srda_kz._spectral.held_out.generalised import GeneralisedEstimate
from srda_kz._spectral.held_out.lanczos import shifted_iterates
from tests.oracles import blobs, dense, spectra

pytestmark = pytest.mark.filterwarnings("error")


def read(X, y, groups=None):
    weights = np.random.default_rng(0).uniform(1, 3, len(y))
    return TrainingRows.read(X, with_groups(encode(y, weights), groups), 1)


def refit_predictions(data, alpha, left_out, rows, divisors=1):
    X, responses = dense(data.X) / divisors, data.responses.table[data.labels.codes]
    rest = np.setdiff1d(np.arange(len(X)), left_out)
    weights = data.labels.weights[rest]
    predicted = Ridge(alpha).fit(X[rest], responses[rest], weights).predict(X[rows])
    return predicted.reshape(len(rows), -1) - np.average(responses[rest], 0, weights)


@pytest.mark.parametrize("size", [0.2, 0.8, 3.0, -1.0])
def test_the_loss_is_the_least_squared_error_over_the_allowed_factors(size):
    rng = np.random.default_rng(0)
    responses, weights = rng.choice([-1.0, 1.0], (50, 3)), rng.uniform(1, 2, 50)
    predicted = size * (responses + 0.5 * rng.normal(size=(50, 3)))

    def error(factor):
        return np.average((responses - factor * predicted) ** 2, 0, weights).mean()

    least = minimize_scalar(error, bounds=(0, 2), options={"xatol": 1e-9}).fun
    assert held_out_loss(predicted, responses, weights) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("shape", [(90, 6, 3), (25, 60, 4), (70, 2, 7)])
@pytest.mark.parametrize("n_groups", [None, 12])
@pytest.mark.parametrize("alpha", [0.1, 9.0])
def test_exact_predictions_are_those_of_refits(shape, n_groups, alpha):
    X, y = blobs(*shape)
    groups = n_groups and np.random.default_rng(1).integers(n_groups, size=len(y))
    data = read(X, y, groups)
    estimate = choose_validation(data).estimate(unscaled)
    assert isinstance(estimate, ExactEstimate)
    rows = estimate.held_out(alpha)
    assert len(rows.codes) == len(y)
    for group in np.unique(rows.groups)[:12]:
        own = np.flatnonzero(rows.groups == group)
        assert_allclose(rows.predicted[own], refit_predictions(data, alpha, own, own), atol=1e-10)


@pytest.mark.parametrize("shape", [(300, 40), (60, 150), (40, 1)])
def test_the_generalised_estimate_gives_every_row_the_mean_leverage(shape):
    X, y = blobs(*shape, separation=0.3)
    data, n_samples = TrainingRows.read(X, encode(y, None), 1), len(y)
    estimate = GeneralisedEstimate(data.summarised(), unscaled)
    K, Y = (X - X.mean(axis=0)) @ (X - X.mean(axis=0)).T, data.responses.table[y]
    for alpha in 30.0, 300.0:
        H = np.linalg.solve(K + alpha * np.eye(n_samples), K) + 1 / n_samples
        predicted = Y * n_samples / (n_samples - 1) - (Y - H @ Y) / (1 - H.diagonal().mean())
        expected = held_out_loss(predicted, Y, np.ones(n_samples))
        assert estimate.loss(alpha) == pytest.approx(expected)
        rows = estimate.held_out(alpha)
        assert_allclose(rows.predicted, predicted[rows.groups], atol=1e-10)


def test_lanczos_iterates_reach_every_shifted_solution_and_know_their_residuals():
    rng, alphas = np.random.default_rng(0), np.array([10.0, 1.0, 0.01])
    A, b = rng.normal(size=(40, 15)), rng.normal(size=(15, 3)) * [1, 0, 5]
    G = A.T @ A
    for count, step in enumerate(shifted_iterates(G.__matmul__, np.copy, b, alphas), start=1):
        x = step.predicted.swapaxes(1, 2)
        residuals = b - G @ x - alphas[:, None, None] * x
        assert_allclose(step.residual_squares, np.sum(residuals**2, axis=(1, 2)), atol=1e-10)
        if count == 20:
            break
    assert_allclose(x, [np.linalg.solve(G + alpha * np.eye(15), b) for alpha in alphas], atol=1e-9)


@pytest.mark.parametrize("storage", ["wide", "sparse", "tall", "summarised"])
@pytest.mark.parametrize("is_grouped", [False, True])
@pytest.mark.exhaustive_when(is_grouped=[False], storage=["wide", "sparse", "summarised"])
def test_folds_predict_as_refits_and_find_their_best_alpha(storage, is_grouped):
    n_features = 400 if storage in ("wide", "sparse") else 60
    X, y = blobs(300, n_features, 4, density=0.5, separation=0.35)
    groups = np.arange(300) // 6 if is_grouped else None
    data = read(sp.csr_array(X) if storage == "sparse" else X, y, groups)
    folds = Folds(data.summarised() if storage == "summarised" else data)
    divisors = np.random.default_rng(2).uniform(0.5, 2, n_features)
    estimate = FoldEstimate(folds, lambda _: divisors)

    def expected(alpha):
        return np.vstack([refit_predictions(data, alpha, *f, divisors) for f in folds.splits])

    def expected_loss(alpha):
        return held_out_loss(expected(alpha), estimate.table[estimate.codes], estimate.weights)

    assert_allclose(estimate.held_out(50.0).predicted, expected(50.0), atol=1e-6)
    curve = estimate._whole_curve()
    assert curve.least_loss == pytest.approx(expected_loss(curve.best_alpha), abs=2e-3)
    assert curve.least_loss < min(map(expected_loss, estimate.alphas[:28:2])) + 2e-3
    for left_out, _ in folds.splits if is_grouped else ():
        assert np.all(np.bincount(groups[left_out])[groups[left_out]] == 6)


def test_folds_find_a_faint_signal_under_strong_directions():
    X, y = spectra(900, m=400)[:2]
    assert FoldEstimate(Folds(read(X, y)), unscaled).curve().least_loss < 0.01


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_folds_stop_alike_whatever_the_unit_of_the_weights(unit):
    X, y = blobs(400, 250, separation=0.2)
    X *= np.geomspace(1, 30, 250)

    def curve(unit):
        data = TrainingRows.read(X, encode(y, np.full(400, unit)), 1).summarised()
        estimate = FoldEstimate(Folds(data), unscaled)
        return estimate._lanczos_curve(estimate._systems(False), estimate.alphas)[0]

    assert_allclose(curve(unit).losses, curve(1.0).losses, rtol=1e-4)
