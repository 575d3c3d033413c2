import dataclasses
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from srda_kz import lstsq
from tests.oracles import BASELINES, SOLVERS, relative_error, ridge, system, true_residual

every_solver = pytest.mark.parametrize("solver", ["auto", *SOLVERS])
SHAPES = {"tall": (60, 10), "wide": (10, 60), "deficient": (40, 30, 8)}


@every_solver
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 0.5])
@pytest.mark.exhaustive_when(solver=[*BASELINES, "srak"], is_complex=[True])
@pytest.mark.exhaustive_when(solver=BASELINES, form=[sp.csr_array])
def test_equals_closed_form(solver, shape, is_complex, form, alpha):
    A, b = system(*SHAPES[shape], is_complex=is_complex)
    result = lstsq(form(A), b, alpha=alpha, solver=solver, tol=1e-10, random_state=0)
    assert result.converged
    assert relative_error(result.x, ridge(A, b, alpha)) < 1e-8
    assert result.residual == pytest.approx(true_residual(A, b, result.x, alpha), abs=1e-13)
    assert result.residual <= 1e-10


@every_solver
@pytest.mark.parametrize("stop", ["residual", "lise"])
@pytest.mark.exhaustive_when(solver=[*BASELINES, "srak"])
def test_two_equations_in_one_unknown(solver, stop):
    result = lstsq([[1], [2]], [1, 1], solver=solver, stop=stop, random_state=0)
    assert result.converged
    assert_allclose(result.x, [0.6], rtol=1e-5)


@every_solver
def test_right_hand_sides_with_nothing_to_fit(solver):
    A, b = system(30, 6)
    b[:, 0] = 0
    b[:, 1] = scipy.linalg.null_space(A.T) @ np.ones(25)
    for columns in (0, 1, [0, 1]):
        result = lstsq(A, b[:, columns], solver=solver, random_state=0)
        assert result.converged
        assert_array_equal(result.x, np.zeros((6, 3))[:, columns], strict=True)
    mixed = lstsq(A, b, solver=solver, random_state=0)
    assert_allclose(mixed.x, ridge(A, b, 0), atol=1e-4)
    assert not lstsq(0 * A, b, solver=solver).x.any()


@every_solver
@pytest.mark.parametrize("stop", ["residual", "lise"])
@pytest.mark.parametrize(("a", "c"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_scaling_is_harmless_or_reported(solver, stop, a, c):
    A, b = system(200, 40, k=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lstsq(a * A, c * b, solver=solver, stop=stop, max_iter=40_000, random_state=0)
    assert result.converged == (not caught)
    if result.converged:
        assert relative_error(result.x * a / c, ridge(A, b, 0)) < 1e-3
    else:
        assert caught[0].category is ConvergenceWarning
        assert stop == "lise" or solver not in ("auto", "block", "sweep")


@every_solver
@pytest.mark.parametrize("shape", SHAPES)
def test_start_does_not_change_a_ridge_solution(solver, shape):
    A, b = system(*SHAPES[shape])
    x0 = np.random.default_rng(1).normal(size=(A.shape[1], 3))
    kept = x0.copy()
    result = lstsq(A, b, alpha=2.0, x0=x0, solver=solver, tol=1e-10, random_state=0)
    assert relative_error(result.x, ridge(A, b, 2.0)) < 1e-8
    assert_array_equal(x0, kept)


@every_solver
@pytest.mark.parametrize("shape", SHAPES)
def test_without_ridge_the_solution_is_nearest_to_the_start(solver, shape):
    A, b = system(*SHAPES[shape])
    x0 = np.random.default_rng(1).normal(size=(A.shape[1], 3))
    result = lstsq(A, b, x0=x0, solver=solver, tol=1e-10, random_state=0)
    assert relative_error(result.x, x0 + ridge(A, b - A @ x0, 0)) < 1e-8


@every_solver
@pytest.mark.exhaustive_when(solver=[*BASELINES, "srak"])
def test_real_matrix_with_complex_right_hand_side(solver):
    A, b = system(30, 6)[0], system(30, 6, is_complex=True)[1]
    result = lstsq(A, b, solver=solver, tol=1e-10, random_state=0)
    assert relative_error(result.x, ridge(A, b, 0)) < 1e-8


@every_solver
def test_short_columns_are_not_overlooked(solver):
    rng = np.random.default_rng(0)
    scales = np.array([1e6, 1, 1e-6])
    A, b = rng.normal(size=(40, 3)), rng.normal(size=40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = lstsq(A * scales, b, solver=solver, max_iter=4000, random_state=0)
    assert result.converged == (relative_error(result.x * scales, ridge(A, b, 0)) < 1e-3)
    assert result.converged or solver not in ("auto", "block")


@every_solver
def test_callback_sees_the_run_and_history_records_it(solver):
    A, b = system(60, 10, k=1)
    seen = []
    result = lstsq(
        A, b[:, 0], solver=solver, random_state=0, callback=lambda *state: seen.append(state)
    )
    step, x, z = seen[-1]
    assert step == result.n_iter == result.history_steps[-1]
    assert_array_equal(x, result.x)
    assert_allclose(z, (b - A @ ridge(A, b, 0))[:, 0], atol=1e-3)
    assert result.history[-1] == result.residual
    assert np.all(np.diff(result.history_steps) > 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.x = None


@pytest.mark.parametrize("solver", SOLVERS)
def test_callback_or_limit_ends_the_run(solver):
    A, b = system(200, 40)
    options = {"solver": solver, "sample_ratio": 0.3, "window": 5, "random_state": 0}
    stopped = lstsq(A, b, callback=lambda *state: True, **options)
    assert (stopped.n_iter, stopped.converged) == (1 if solver in ("block", "sweep") else 5, False)
    with pytest.warns(ConvergenceWarning, match=r"residual of \d.*Raise max_iter"):
        limited = lstsq(A, b, max_iter=1, **options)
    assert (limited.n_iter, limited.converged) == (1, False)
    assert limited.residual == pytest.approx(true_residual(A, b, limited.x))


@every_solver
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_seed_fixes_the_result_and_global_state_is_untouched(solver, n_jobs):
    A, b = system(60, 10, k=20)
    before = np.random.get_state()[1:3]  # noqa: NPY002
    options = {"alpha": 1.0, "solver": solver, "sample_ratio": 0.5, "n_jobs": n_jobs}
    first, second = (lstsq(A, b, random_state=3, **options) for _ in range(2))
    assert_array_equal(first.x, second.x)
    assert relative_error(first.x, ridge(A, b, 1.0)) < 1e-4
    lstsq(A, b, callback=lambda *state: True, **options)  # Without a seed, and for one window.
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_verbose_draws_a_bar(capsys):
    A, b = system(60, 10)
    lstsq(A, b, solver="srak", n_jobs=2, random_state=0)
    assert not capsys.readouterr().err
    lstsq(A, b, solver="srak", n_jobs=2, random_state=0, verbose=True)
    assert "srak: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones(3)}, "A must be a matrix"),
        ({"A": np.ones((3, 0))}, "A must be a matrix"),
        ({"A": [["a"]] * 3}, "A must be an array of numbers"),
        ({"A": np.full((3, 2), np.nan)}, "A contains NaN"),
        ({"A": sp.csr_array(np.full((3, 2), np.inf))}, "A contains infinity"),
        ({"A": np.full((3, 2), 1e200)}, "too large"),
        ({"A": np.full((3, 2), 1e-200)}, "too little"),
        ({"A": np.ma.masked_equal(np.eye(3, 2), 1)}, "masked"),
        ({"b": np.ones(4)}, "b must have shape"),
        ({"b": [1, np.nan, 1]}, "b contains NaN"),
        ({"b": np.full(3, 1e200)}, "too extreme"),
        ({"x0": np.ones(3)}, "x0 must have the shape"),
        ({"alpha": -1}, "alpha"),
        ({"solver": "lsqr"}, "solver must be one of"),
        ({"stop": "never"}, "stop"),
        ({"tol": np.nan}, "tol"),
        ({"window": 0}, "window"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"sample_ratio": 0}, "sample_ratio"),
        *(({"scale": bad}, "scale must be") for bad in (0, -1, np.inf, np.nan, True, None, "one")),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "seed"}, "random_state"),
        ({"callback": 1}, "callback"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        lstsq(**{"A": np.eye(3, 2), "b": np.ones(3)} | change)


def test_illc1033(real_data):
    A, b = (
        scipy.io.mmread(real_data / f"suitesparse/illc1033{end}.mtx.gz") for end in ("", "_rhs1")
    )
    result = lstsq(A, b.ravel(), tol=1e-12)
    assert relative_error(result.x, scipy.linalg.lstsq(A.toarray(), b.ravel())[0]) < 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("start", [False, True])
@pytest.mark.parametrize(
    "options", [{"solver": name} for name in SOLVERS] + [{"sample_ratio": 0.5}]
)
def test_a_tiny_alpha_hides_no_error_in_the_null_space(shape, start, options):
    A, b = system(*SHAPES[shape])
    A, x0 = 1000 * A, np.random.default_rng(1).normal(size=(A.shape[1], 3)) / 1000
    x0[2] = 0  # The zero column.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = lstsq(
            A, b, alpha=1.0, x0=x0 if start else None, max_iter=20_000, random_state=0, **options
        )
    assert result.converged or options["solver"] not in ("block", "sweep")
    assert not result.converged or relative_error(result.x, ridge(A, b, 1.0)) < 2e-3
