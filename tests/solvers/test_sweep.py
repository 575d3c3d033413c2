import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from srda_kz import lstsq
from srda_kz._matrices import centre, to_csr
from srda_kz._solvers import SOLVERS
from srda_kz._solvers.sweep_passes import Equations, Sweeper
from tests.oracles import blobs, relative_error, ridge


def documents(m, n, seed=0):
    """Rows of length 1 whose columns are as unevenly used as words are."""
    rng = np.random.default_rng(seed)
    X = rng.random((m, n)) * (rng.random((m, n)) < 4 / np.arange(4, n + 4) + 0.01)
    return sp.csr_array(X / np.linalg.norm(X, axis=1, keepdims=True)), rng.normal(size=(m, 5))


def centred_example():
    X, y = blobs(12, 9, density=0.4)
    weights = np.linspace(0, 2, 12)
    A = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights))
    return A, centre(to_csr(sp.csr_array(X), "X"), weights, y, 3, 1).matrix


@pytest.mark.parametrize("k", [1, 3, 7, 16, 19])
def test_visits_equal_plain_kaczmarz_projections(k):
    A, matrix = centred_example()
    rng = np.random.default_rng(0)
    b, order = rng.normal(size=(12, k)), rng.integers(12, size=30)
    rows, iterate = np.hstack([np.sqrt(0.3) * np.eye(12), A]), np.zeros((21, k))
    for i in order:
        iterate += np.outer(rows[i], b[i] - rows[i] @ iterate) / (rows[i] @ rows[i])
    sweeper = Sweeper(Equations(matrix, 0.3, float), b)
    sweeper.visit(order)
    assert_allclose(sweeper.x(), iterate[12:], atol=1e-12)


def test_symmetric_sweep_is_symmetric_gauss_seidel():
    A, matrix = centred_example()
    equations = Equations(matrix.H, 0.3, float)
    order, c = equations.longest_first, np.random.default_rng(0).normal(size=(9, 2))
    G = (A.T @ A + 0.3 * np.eye(9))[np.ix_(order, order)]
    expected = solve_triangular(G, np.diag(G)[:, None] * solve_triangular(G, c[order], lower=True))
    assert_allclose(equations.symmetric_sweep(c)[order], expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(300, 700), (700, 200)])
@pytest.mark.parametrize("alpha", [100, 1, 0.01, 1e-4, 1e-10, 0])
def test_the_answer_is_close_at_every_alpha(shape, alpha):
    """On wide data a tiny alpha hides errors outside the row space from the residual."""
    A, b = documents(*shape)
    result = lstsq(A, b, alpha=alpha, solver="sweep", tol=1e-5, random_state=0)
    assert relative_error(result.x, ridge(A, b, alpha)) < 1e-2


def test_a_few_very_long_rows():
    A, b = documents(300, 700)
    A = sp.diags_array(np.where(np.arange(300) < 5, 1000.0, 3.0)) @ A
    result = lstsq(A, b, alpha=1.0, solver="sweep", random_state=0)
    assert relative_error(result.x, ridge(A, b, 1.0)) < 1e-3


def test_a_start_from_a_nearby_alpha_saves_sweeps():
    A, b = documents(300, 700)
    options = {"alpha": 0.05, "solver": "sweep", "tol": 1e-4, "random_state": 0}
    warm = lstsq(A, b, x0=ridge(A, b, 0.055), **options)
    assert warm.n_iter < lstsq(A, b, **options).n_iter


@pytest.mark.parametrize("alpha", [0.05, 2.0])
def test_a_start_at_the_solution_is_kept(alpha):
    A, b = documents(300, 700)
    options = {"alpha": alpha, "solver": "sweep", "tol": 1e-4, "random_state": 0}
    assert lstsq(A, b, x0=ridge(A, b, alpha), **options).n_iter == 1


def test_auto_sweeps_large_sparse_data_and_factors_small():
    rng = np.random.default_rng(0)
    A = sp.csr_array((np.ones(30_000), rng.integers(6000, size=(2, 30_000))), shape=(6000, 6000))
    b = rng.normal(size=6000)
    assert lstsq(A, b, alpha=1.0).solver == "sweep"
    assert lstsq(A[:, :100], b, alpha=1.0).solver == "block"


def test_many_tiny_steps_all_reach_the_centring_term():
    X, b = documents(20_000, 30)
    matrix = centre(to_csr(X, "X"), None, np.zeros(20_000, np.intp), 1, 1).matrix
    sweeper = Sweeper(Equations(matrix, 1.0, np.float32), 1e-7 * b)
    sweeper.v[:], sweeper.centring[0] = matrix.right[:, None], 1  # Another way to hold x = 0.
    sweeper.visit(np.arange(20_000))
    assert_allclose(sweeper.centring[0], 1 + sweeper.y.sum(axis=0, dtype=float), rtol=0, atol=2e-7)


@pytest.mark.parametrize(("n_responses", "workers"), [(9, 1), (19, 2), (40, 1), (60, 2)])
def test_neutral_workers_leave_the_result_as_it_is(n_responses, workers):
    assert SOLVERS["sweep"].neutral_workers(n_responses, most=2) == workers
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(60, 90)) * (rng.random((60, 90)) < 0.1))
    B = rng.normal(size=(60, n_responses))
    options = {"alpha": 5, "solver": "sweep", "tol": 1e-2, "random_state": 0}
    alone, together = (lstsq(A, B, n_jobs=n_jobs, **options).x for n_jobs in (1, workers))
    assert np.array_equal(alone, together)
