"""Every step of the compiled methods equals the paper's, whichever shortcuts they take."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz._matrices import centre
from srda_kz._solvers import Problem, Request, solve
from srda_kz._solvers.paper.greedy import GreedyMethod
from srda_kz._solvers.paper.method import Lise, draw_by_weight
from tests.oracles import BASELINES
from tests.solvers.paper import transcription
from tests.solvers.paper.recording import matrix, normal

TALL, WIDE = (40, 9), (10, 50)
FEW_NUMBERS = 400  # A memory of so many holds the iterates on these shapes, but no Gram matrix.

each_shape = pytest.mark.parametrize("shape", [TALL, WIDE], ids=["tall", "wide"])
each_storage = pytest.mark.parametrize("storage", ["dense", "sparse"])
each_dtype = pytest.mark.parametrize("dtype", [float, complex])
each_alpha = pytest.mark.parametrize("alpha", [0, 0.7])


@pytest.mark.parametrize(
    ("method", "draw", "x", "z"),
    [
        ("rek", (1, 0), [0], [0.4, -0.2]),
        ("grak", (0.5,), [0], [0.4, -0.2]),
        ("agrak", (1,), [0.6], [0.4, -0.2]),
        ("srak", (np.array([0, 2]), 0), [0.6], [0.4, -0.2]),
        ("srak", (np.array([0, 1]), 0), [0], [1, 1]),
    ],
)
def test_transcription_takes_the_first_step_worked_out_on_paper(method, draw, x, z):
    xs, zs = transcription.iterates(method, np.array([[1.0], [2.0]]), np.ones(2), [draw])
    assert_allclose(xs[1], x)
    assert_allclose(zs[1], z)


@each_alpha
@each_shape
@each_dtype
@each_storage
@pytest.mark.exhaustive_when(name=BASELINES, storage=["sparse"])
@pytest.mark.exhaustive_when(dtype=[complex])
def test_steps_from_zero(recording, rng, storage, dtype, shape, alpha):
    A, b = matrix(rng, shape, storage, dtype), normal(rng, shape[0], dtype)
    recording.solve(A, b, alpha=alpha)
    assert (recording.method.gram is not None) == (shape == TALL)
    recording.check(A, b, alpha)


@each_alpha
@each_shape
@each_dtype
@each_storage
@pytest.mark.exhaustive_when(name=BASELINES, storage=["sparse"])
@pytest.mark.exhaustive_when(dtype=[complex])
def test_steps_of_several_responses_from_x0(recording, rng, storage, dtype, shape, alpha):
    A = matrix(rng, shape, storage, dtype)
    B, x0 = (normal(rng, (size, 3), dtype) for size in shape)
    recording.solve(A, B, alpha=alpha, x0=x0)
    recording.check(A, B, alpha, x0)


@each_alpha
@each_dtype
@pytest.mark.exhaustive_when(dtype=[complex])
def test_steps_without_memory_for_any_cache(recording, rng, limits, dtype, alpha):
    limits(memory=FEW_NUMBERS * np.dtype(dtype).itemsize)
    A, B = matrix(rng, TALL, dtype=dtype), normal(rng, (TALL[0], 2), dtype)
    recording.solve(A, B, alpha=alpha)
    assert recording.method.gram is None
    if isinstance(recording.method, GreedyMethod):
        assert recording.method.row_gram is None
    recording.check(A, B, alpha)


@each_shape
def test_steps_in_windows_that_take_several_kernel_calls(recording, rng, limits, shape):
    limits(reads_per_call=2000)
    A, B = matrix(rng, shape), normal(rng, (shape[0], 2))
    recording.solve(A, B, n_steps=90, window=30)
    assert list(recording.seen) == [30, 60, 90]
    recording.check(A, B)


@each_alpha
@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("cached", [True, False], ids=["cached", "uncached"])
@each_shape
@each_storage
@pytest.mark.exhaustive_when(name=BASELINES, storage=["sparse"])
def test_steps_on_centred_rows(recording, rng, limits, storage, shape, cached, weighted, alpha):
    limits(memory=None if cached else FEW_NUMBERS * 8)
    m, n = shape
    X = rng.uniform(1, 3, shape) * (rng.random(shape) < 0.5)
    weights = rng.uniform(0.2, 3, m) if weighted else np.ones(m)
    explicit = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights))
    stored = X if storage == "dense" else sp.csr_array(X)
    A = centre(stored, weights if weighted else None, np.zeros(m, np.intp), 1, 1).matrix
    B, x0 = normal(rng, (m, 2)), normal(rng, (n, 2))

    problem = Problem(A, alpha, explicit.T @ B, lambda columns: B[:, columns], np.arange(2), x0)
    solve(problem, Request(**recording.options(80)))
    recording.check(explicit, B, alpha, x0)


@each_alpha
@each_shape
@each_storage
@pytest.mark.parametrize("scale", [0.2, 4])
@pytest.mark.exhaustive_when(name=BASELINES, storage=["sparse"])
def test_steps_at_a_scale_are_the_papers_on_the_scaled_problem(
    recording, rng, storage, shape, alpha, scale
):
    A, B = matrix(rng, shape, storage), normal(rng, (shape[0], 2))
    recording.solve(A, B, alpha=alpha, scale=scale)
    recording.check(A, B, alpha, scale=scale)


@each_alpha
@each_dtype
@each_storage
@pytest.mark.parametrize("scale", [2, 30, 1000])
@pytest.mark.parametrize("name", ["srak"])
@pytest.mark.exhaustive_when(dtype=[complex])
def test_rows_that_are_left_unread_would_not_have_won(recording, rng, storage, dtype, alpha, scale):
    # The bound on the rows decides few steps at the first scale, and most at the last.
    A, B = matrix(rng, TALL, storage, dtype), normal(rng, (TALL[0], 5), dtype)
    recording.solve(A, B, n_steps=200, alpha=alpha, scale=scale, sample_ratio=0.15)
    recording.check(A, B, alpha, scale=scale)


STORED = {
    "float32": lambda levels: (levels / 7).astype(np.float32),
    "uint8": lambda levels: levels.astype(np.uint8),
    "uint8 levels as floats": lambda levels: levels / 255 - 3,
    "float16": lambda levels: levels.astype(np.float16),
    "by columns": lambda levels: np.asfortranarray(np.sqrt(levels)),
}


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("name", ["srak"])
@pytest.mark.exhaustive
def test_steps_on_centred_and_divided_columns_of_any_type(recording, rng, limits, stored):
    limits(small_entries=0)  # So that levels are looked for.
    m, n = 150, 131
    X, divisors = STORED[stored](rng.integers(256, size=(m, n))), rng.uniform(20, 200, n)
    explicit = (X - X.mean(axis=0, dtype=float)) / divisors
    A = centre(X, None, np.zeros(m, np.intp), 1, 1).matrix.divide_columns(divisors)
    B = normal(rng, (m, 7))

    problem = Problem(A, 0.7, explicit.T @ B, lambda columns: B[:, columns], np.arange(7))
    solve(problem, Request(**recording.options(80)))
    recording.check(explicit, B, 0.7)


@each_alpha
@each_shape
@pytest.mark.parametrize(("storage", "dtype"), [("dense", complex), ("sparse", float)])
@pytest.mark.exhaustive_when(name=BASELINES)
@pytest.mark.exhaustive_when(dtype=[complex])
def test_lise_of_each_window_is_the_move_of_z_and_x(
    recording, rng, monkeypatch, storage, dtype, shape, alpha
):
    values, lise = [], Lise.__call__

    def keep(measure):
        values.append(lise(measure))
        return values[-1]

    monkeypatch.setattr(Lise, "__call__", keep)
    A = matrix(rng, shape, storage, dtype)
    b, x0 = (normal(rng, size, dtype) for size in shape)
    recording.solve(A, b, 100, window=25, stop="lise", alpha=alpha, x0=x0)
    _, expected = recording.lise(A, b, 25, alpha, x0)
    assert_allclose(np.ravel(values), expected, rtol=1e-8)


def test_extreme_uniforms_never_draw_a_weight_of_zero():
    cumulative = np.cumsum([0.0, 1, 0, 1, 0])
    assert_array_equal(draw_by_weight(cumulative, np.array([0, 0.5, 1 - 2**-53])), [3, 1, 1])
