import numpy as np
import pytest
import scipy.sparse as sp

from srda_kz import lstsq
from tests.oracles import relative_error, ridge


def documents(m, n, seed=0):
    """Rows of length 1 whose columns are as unevenly used as words are."""
    rng = np.random.default_rng(seed)
    X = rng.random((m, n)) * (rng.random((m, n)) < 4 / np.arange(4, n + 4) + 0.01)
    return sp.csr_array(X / np.linalg.norm(X, axis=1, keepdims=True)), rng.normal(size=(m, 5))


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
    assert lstsq(A, b, alpha=1.0, random_state=0).solver == "sweep"
    assert lstsq(A[:, :100], b, alpha=1.0, random_state=0).solver == "block"


@pytest.mark.parametrize(("n_responses", "workers"), [(9, 1), (19, 2), (40, 1), (60, 2)])
@pytest.mark.exhaustive_when(n_responses=[40, 60])
def test_workers_with_the_batches_of_one_leave_the_result_as_it_is(n_responses, workers):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(60, 90)) * (rng.random((60, 90)) < 0.1))
    B = rng.normal(size=(60, n_responses))
    options = {"alpha": 5, "solver": "sweep", "tol": 1e-2, "random_state": 0}
    alone, together = (lstsq(A, B, n_jobs=n_jobs, **options).x for n_jobs in (1, workers))
    assert np.array_equal(alone, together)
