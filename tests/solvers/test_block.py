import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from srda_kz import lstsq
from srda_kz._matrices import DenseMatrix, as_matrix, to_csr
from srda_kz._solvers import Problem, costs
from srda_kz._solvers import linalg as factor
from srda_kz._solvers.costs import Form, Plan
from tests.oracles import relative_error, ridge, system


def plan(A, n_vectors, alpha):
    problem = Problem(A, alpha, None, None, np.arange(n_vectors))
    return costs.plan_block(problem, A.short_side(), tol=1e-4)


def graded(m, n, condition, seed=0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.normal(size=(size, n)))[0] for size in (m, n))
    return U * np.geomspace(1, 1 / condition, n) @ V.T, rng.normal(size=(m, 2))


@pytest.mark.parametrize("shape", [(400, 30), (30, 400), (300, 40, 12), (40, 300, 12)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
@pytest.mark.parametrize("ratio", [0.02, 0.4])
def test_sampled_projections_reach_the_solution(shape, is_complex, form, alpha, ratio):
    A, b = system(*shape, is_complex=is_complex)
    options = {"solver": "block", "sample_ratio": ratio, "tol": 1e-11, "random_state": 0}
    result = lstsq(form(A), b, alpha=alpha, **options)
    assert result.n_iter > 1
    assert relative_error(result.x, ridge(A, b, alpha)) < 1e-8


def test_steps_do_not_depend_on_the_conditioning():
    steps = [
        lstsq(*graded(4000, 100, condition), alpha=1e-9, sample_ratio=0.5, random_state=0).n_iter
        for condition in (1, 100)
    ]
    assert max(steps) <= 15


def test_columns_that_the_sample_misses():
    rng = np.random.default_rng(0)
    A = np.hstack([rng.normal(size=(3000, 20)), rng.random((3000, 40)) < 0.001])
    b = rng.normal(size=(3000, 4))
    for alpha in (0, 1e-4):
        result = lstsq(A, b, alpha=alpha, sample_ratio=0.2, tol=1e-11, random_state=0)
        assert relative_error(result.x, ridge(A, b, alpha)) < 1e-7


@pytest.mark.parametrize("shape", [(300, 200), (200, 300), (300, 200, 50)])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_without_room_for_a_gram_matrix(monkeypatch, limits, shape, alpha):
    A, b = system(*shape)
    limits(memory=200**2 * 8)
    monkeypatch.delattr(DenseMatrix, "gram")
    result = lstsq(A, b, alpha=alpha, tol=1e-11)
    assert result.solver == "block"
    assert relative_error(result.x, ridge(A, b, alpha)) < 1e-8
    with pytest.raises(MemoryError, match="Leave sample_ratio at None"):
        lstsq(A, b, sample_ratio=1)


def test_a_poor_choice_of_ratio_ends_in_the_exact_projection(monkeypatch):
    A, b = graded(2000, 400, 1e4)
    monkeypatch.setattr(costs, "plan_block", lambda *args: Plan(Form.DIAGONAL, max_steps=10))
    result = lstsq(A, b)
    assert 1 < result.n_iter < 20
    assert relative_error(result.x, ridge(A, b, 0)) < 1e-9


@pytest.mark.parametrize("condition", [1.5, 1e4])
def test_a_trial_iterates_only_where_that_is_quick(condition):
    A, b = graded(1700, 900, condition)
    result = lstsq(A, b[:, 0])
    assert (result.residual > 1e-11) == (condition < 2)  # Else it ended in the direct solve.
    assert 1 < result.n_iter < 15
    assert relative_error(result.x, ridge(A, b[:, 0], 0)) < 1e-7


def test_refinement_recovers_the_digits_of_the_normal_equations():
    A, b = graded(200, 20, 1e5)
    assert relative_error(lstsq(A, b).x, ridge(A, b, 0)) < 1e-9


def test_singular_values_below_the_cutoff_are_reported():
    with pytest.warns(ConvergenceWarning, match="cannot tell from zero"):
        assert not lstsq(*graded(200, 5, 1e9)).converged


@pytest.mark.parametrize("is_complex", [False, True])
def test_cholesky_by_panels(limits, is_complex):
    limits(panel_columns=7)
    A, b = system(80, 45, is_complex=is_complex)
    x = factor.Factor(A.conj().T @ A, 0.5)(A.conj().T @ b)
    assert relative_error(x, ridge(A, b, 0.5)) < 1e-12


@pytest.mark.parametrize(
    ("shape", "n_vectors", "sampled"),
    [((60_000, 800), 9, True), ((2000, 300), 9, False), ((60_000, 800), 500, False)],
)
def test_cost_model_samples_large_data_with_few_responses(shape, n_vectors, sampled):
    A = as_matrix(np.empty(shape, np.float32), float, 1)
    A.column_squares = np.ones(shape[1])
    chosen = plan(A, n_vectors, alpha=1.0)
    assert chosen.form is (Form.SAMPLED if sampled else Form.EXACT)
    assert (0 < chosen.sample_ratio < 1) == sampled


def test_cost_model_does_not_iterate_on_stiff_sparse_data(monkeypatch):
    monkeypatch.setattr(costs, "gram_fits", lambda M: True)
    rng, (m, n), length = np.random.default_rng(0), (30_000, 10_000), 30
    stored = np.ones(m * length), rng.integers(n, size=m * length), length * np.arange(m + 1)
    M = as_matrix(to_csr(sp.csr_array(stored, shape=(m, n)), "A"), float, 1)
    mean_square = M.column_squares.sum() / n
    forms = [plan(M.H, 19, mean_square / stiffness).form for stiffness in (1, 1e4)]
    assert forms == [Form.DIAGONAL, Form.EXACT]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(400, 30), (30, 400)])
def test_one_right_hand_side_of_large_plain_data(monkeypatch, limits, order, shape):
    limits(small_entries=0)
    monkeypatch.setattr(costs, "gram_fits", lambda M: False)
    rng = np.random.default_rng(0)
    A, b = np.asarray(rng.normal(size=shape), order=order), rng.normal(size=shape[0])
    result = lstsq(A, b, n_jobs=2)
    assert result.n_iter > 1
    assert relative_error(result.x, np.linalg.pinv(A) @ b) < 1e-7
