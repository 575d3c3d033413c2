"""SRAK's screen saves reading rows, and never changes the equation that is chosen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from srda_kz import lstsq
from srda_kz._matrices import centre
from srda_kz._solvers import Problem, Request, solve
from srda_kz._solvers.paper import screen
from srda_kz._solvers.paper.method import Run
from srda_kz._solvers.paper.srak import Srak
from tests.solvers.paper import transcription
from tests.solvers.paper.recording import matrix, normal

SHAPE = (150, 37)

pytestmark = pytest.mark.parametrize("name", ["srak"])


@pytest.fixture(autouse=True)
def screen_small_matrices(monkeypatch):
    monkeypatch.setattr(screen, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(screen, "_LEAST_COLUMNS", 0)


def twins(rng):
    """Rows that differ by less than a level, so that the screen cannot rank them."""
    return np.tile(normal(rng, (SHAPE[0] // 10, SHAPE[1])), (10, 1)) + 1e-5 * normal(rng, SHAPE)


def outlier(rng):
    """One row takes up nearly all the levels."""
    A = normal(rng, SHAPE)
    A[0] *= 1e4
    return A


DATA = {
    "float64": lambda rng: matrix(rng, SHAPE),
    "float32": lambda rng: matrix(rng, SHAPE).astype(np.float32),
    "uint8": lambda rng: rng.integers(0, 256, SHAPE, np.uint8),
    "unequal columns": lambda rng: matrix(rng, SHAPE) * np.logspace(-2, 2, SHAPE[1]),
    "twins": twins,
    "outlier": outlier,
    "wide": lambda rng: matrix(rng, (30, 130)),
}


@pytest.mark.parametrize("alpha", [0, 0.7])
@pytest.mark.parametrize("data", DATA)
def test_screened_steps(recording, rng, data, alpha):
    A = DATA[data](rng)
    B = normal(rng, (len(A), 3))
    recording.solve(A, B, n_steps=200, alpha=alpha)
    assert recording.method.screen.levels.shape == A.shape
    recording.check(A, B, alpha)


@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("data", ["float32", "uint8"])
def test_screened_steps_on_centred_rows(recording, rng, data, weighted):
    X, B = DATA[data](rng), normal(rng, (SHAPE[0], 2))
    weights = rng.uniform(0.2, 3, len(X)) if weighted else np.ones(len(X))
    explicit = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights))
    A = centre(X, weights if weighted else None, np.zeros(len(X), np.intp), 1, 1).matrix

    problem = Problem(A, 0.7, explicit.T @ B, lambda columns: B[:, columns], np.arange(2))
    solve(problem, Request(**recording.options(200)))
    assert recording.method.screen.levels.shape == X.shape
    recording.check(explicit, B, 0.7)


@pytest.mark.parametrize(
    ("data", "fewest", "most"), [("float64", 1, 1.2), ("twins", 1.2, 10), ("outlier", 1.2, 150)]
)
def test_bounds_hold_and_leave_few_rows_to_read(recording, rng, data, fewest, most):
    A, b = DATA[data](rng), normal(rng, SHAPE[0])
    x0, bounds = normal(rng, SHAPE[1]), []

    def keep_bounds(step, x, z):
        work = recording.run.kept[1].workspace
        bounds.append((work.reaches[0].copy(), work.floors[0]))
        return step == 100

    recording.solve(A, b, x0=x0, callback=keep_bounds)
    xs, zs = transcription.iterates("srak", A, b, recording.draws, x0=x0)
    survivors = []
    for k, (reaches, floor) in enumerate(bounds):
        sample = recording.draws[k][0]
        exact = transcription.distances(A, b, xs[k], zs[k])[sample[sample < len(A)]]
        assert np.all(exact <= reaches[: len(exact)])
        assert floor <= exact.max()
        survivors.append(np.sum(reaches[: len(exact)] >= floor))
    assert fewest <= np.mean(survivors) <= most


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_rebasing_does_not_move_the_iterate(recording, rng, monkeypatch, alpha):
    A, B, advance = matrix(rng, SHAPE), normal(rng, (SHAPE[0], 2)), Srak.advance

    def rebase_first(method, run, n_steps):
        run.rebase(run.active)
        advance(method, run, n_steps)

    monkeypatch.setattr(Srak, "advance", rebase_first)
    recording.solve(A, B, n_steps=200, alpha=alpha)
    recording.check(A, B, alpha)


def test_a_blurred_screen_is_renewed_unseen_by_lise(name, rng, monkeypatch):
    rebase, renewals = Run.rebase, []
    monkeypatch.setattr(Run, "rebase", lambda *args: renewals.append(rebase(*args)))
    A, b, lise, movements = twins(rng), normal(rng, SHAPE[0]), Run.lise, []
    monkeypatch.setattr(Run, "lise", lambda *args: movements.append(lise(*args)) or movements[-1])
    options = {"stop": "lise", "tol": 0, "window": 50, "max_iter": 500, "sample_ratio": 0.9}
    for least_entries in (0, np.inf):
        monkeypatch.setattr(screen, "_LEAST_ENTRIES", least_entries)
        with pytest.warns(ConvergenceWarning):
            lstsq(A, b, solver=name, random_state=0, **options)
    assert renewals
    assert_allclose(movements[:10], movements[10:], rtol=1e-6)
