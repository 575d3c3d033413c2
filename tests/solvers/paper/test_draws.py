"""The draws, which the tests of the steps take as given, have the paper's distributions."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from tests.solvers.paper.recording import matrix, normal
from tests.solvers.paper.transcription import with_ridge

N_STEPS = 100_000
LEVEL = 1e-3
ROW = {"rek": 0, "prek": 0, "agrak": 0, "srak": 1}  # The place of the row among a step's draws.


def draw(recording, rng, shape, alpha=0, n_steps=N_STEPS, **options):
    """The squared entries of a matrix, ridge rows included, and an array for each kind of draw."""
    A, b = matrix(rng, shape), normal(rng, shape[0])
    recording.solve(A, b, n_steps, window=n_steps, alpha=alpha, **options)
    squares = with_ridge(A, b, alpha)[0] ** 2
    return squares, [np.array(part) for part in zip(*recording.draws, strict=True)]


def assert_drawn_by(weights, indices):
    counts, possible = np.bincount(indices, minlength=weights.size), weights.ravel() > 0
    assert not counts[~possible].any()
    expected = len(indices) * weights.ravel() / weights.sum()
    assert stats.chisquare(counts[possible], expected[possible]).pvalue > LEVEL


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("name", ROW)
def test_rows_follow_their_squared_norms(recording, rng, name, alpha):
    squares, draws = draw(recording, rng, (12, 5), alpha)
    assert_drawn_by(squares.sum(axis=1), draws[ROW[name]])


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("name", ["rek"])
def test_columns_follow_their_squared_norms_whatever_the_row(recording, rng, alpha):
    squares, (rows, columns) = draw(recording, rng, (12, 5), alpha)
    assert_drawn_by(np.outer(squares.sum(axis=1), squares.sum(axis=0)), 5 * rows + columns)


@pytest.mark.parametrize("name", ["prek"])
def test_columns_come_in_turn_across_windows_and_skip_zero_ones(recording, rng):
    recording.solve(matrix(rng, (12, 5)), normal(rng, 12), n_steps=12, window=3)
    assert [j for _, j in recording.draws] == [0, 2, 3, 4] * 3


@pytest.mark.parametrize("name", ["grak", "rgrak"])
def test_greedy_choice_is_made_by_a_uniform_number(recording, rng):
    _, (uniforms,) = draw(recording, rng, (12, 5))
    assert stats.kstest(uniforms, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("name", ["srak"])
def test_every_sample_is_as_likely_whatever_came_before_and_whatever_the_row(recording, rng):
    squares, (samples, rows) = draw(recording, rng, (4, 3), sample_ratio=0.3)
    codes = {pair: code for code, pair in enumerate(combinations(range(7), 2))}
    drawn = np.array([codes[tuple(sorted(sample))] for sample in samples])
    assert_drawn_by(np.ones(21**2), 21 * drawn[::2] + drawn[1::2])
    assert_drawn_by(np.outer(squares.sum(axis=1), np.ones(21)), 21 * rows + drawn)


@pytest.mark.parametrize(
    ("ratio", "alpha", "size"),
    [(0.119, 0, 11), (0.119, 1, 14), (1e-6, 0, 1), (1, 0, 100), (None, 0, 10)],
)
@pytest.mark.parametrize("name", ["srak"])
def test_sample_size_is_rounded_down_but_not_to_zero(recording, rng, ratio, alpha, size):
    _, (samples, _) = draw(recording, rng, (80, 20), alpha, n_steps=50, sample_ratio=ratio)
    assert Counter(len(set(sample)) for sample in samples) == {size: 50}
    assert samples.shape == (50, size)


@pytest.mark.parametrize(
    ("n_equations", "n_columns", "size"),
    [(22, 20, 3), (800, 10, 160), (801, 10, 161), (10**6, 2, 256)],
)
@pytest.mark.parametrize("name", ["srak"])
def test_the_default_sample_holds_two_columns_up_to_a_limit(
    recording, rng, n_equations, n_columns, size
):
    A = normal(rng, (n_equations - n_columns, n_columns))
    recording.solve(A, normal(rng, len(A)), n_steps=1, sample_ratio=None)
    [(sample, _)] = recording.draws
    assert len(sample) == size
