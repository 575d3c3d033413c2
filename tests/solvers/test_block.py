import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from srda_kz import SRDAKaczmarz, lstsq
from tests.oracles import blobs, lda_probabilities, relative_error, ridge, system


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
def test_without_room_for_a_gram_matrix(limits, shape, alpha):
    A, b = system(*shape)
    limits(memory=200**2 * 8)
    result = lstsq(A, b, alpha=alpha, tol=1e-11)
    assert result.solver == "block"
    assert result.n_iter > 1
    assert relative_error(result.x, ridge(A, b, alpha)) < 1e-8
    with pytest.raises(MemoryError, match="Leave sample_ratio at None"):
        lstsq(A, b, sample_ratio=1)


def test_a_poor_trial_ends_in_the_exact_projection(limits):
    limits(negligible_cost=0)
    A, b = graded(2000, 400, 1e4)
    result = lstsq(aslinearoperator(A), b)  # For an operator, a direct solve costs many steps.
    assert 1 < result.n_iter < 20
    assert relative_error(result.x, ridge(A, b, 0)) < 1e-9


def test_an_operator_that_defeats_iteration_gets_the_exact_projection(limits):
    limits(negligible_cost=0)
    values, b = np.geomspace(1, 1e-4, 500), np.random.default_rng(0).normal(size=500)
    A = LinearOperator(
        (500, 500),
        lambda v: values * scipy.fft.dct(v, norm="ortho"),
        lambda u: scipy.fft.idct(values * u, norm="ortho"),
    )
    result = lstsq(A, b)
    assert 1 < result.n_iter < 1500  # Conjugate gradients alone would reach `max_iter`.
    assert relative_error(result.x, scipy.fft.idct(b / values, norm="ortho")) < 1e-9


@pytest.mark.parametrize("condition", [1.5, 1e4])
@pytest.mark.exhaustive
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
    result = lstsq(A, b, alpha=0.5)
    assert result.n_iter == 1  # Further steps would mend a wrong factor.
    assert relative_error(result.x, ridge(A, b, 0.5)) < 1e-12


@pytest.mark.parametrize(
    ("shape", "n_classes", "iterates"),
    [((20_000, 300), 3, True), ((1000, 300), 3, False), ((20_000, 300), 200, False)],
)
@pytest.mark.exhaustive_when(n_classes=[200])
@pytest.mark.exhaustive_when(iterates=[True])
def test_tall_data_with_few_classes_are_sampled(limits, shape, n_classes, iterates):
    limits(negligible_cost=0)
    X, y = blobs(*shape, n_classes, separation=0.05)
    weights = 1.0 + np.arange(len(y)) % 3  # Weighted rows are never rounded to bytes.
    model = SRDAKaczmarz(2.0, random_state=0).fit(X, y, sample_weight=weights)
    assert (model.n_iter_ > 1) == iterates
    expected = lda_probabilities(X, y, 2.0, X[:100], weights)
    assert relative_error(model.predict_proba(X[:100]), expected) < 1e-4


@pytest.mark.parametrize("alpha", [5.0, 5e-4])
def test_wide_sparse_data_are_not_iterated_on_for_long(limits, alpha):
    limits(negligible_cost=0)
    rng, (m, n), length = np.random.default_rng(0), (2000, 2500), 5
    stored = np.ones(m * length), rng.integers(n, size=m * length), length * np.arange(m + 1)
    X, y = sp.csr_array(stored, shape=(m, n)), np.arange(m) % 2
    model = SRDAKaczmarz(alpha, solver="block", tol=1e-4, random_state=0).fit(X, y)
    assert 1 < model.n_iter_ < 100
    # With two classes, the direction is that of ridge regression on the labels.
    A = X.toarray() - X.mean(axis=0)
    expected = A.T @ np.linalg.solve(A @ A.T + alpha * np.eye(m), y - y.mean())
    found = model.coef_.ravel()
    assert relative_error(found / np.linalg.norm(found), expected / np.linalg.norm(expected)) < 1e-3


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(400, 30), (30, 400), (300, 150), (150, 300)])
@pytest.mark.exhaustive_when(order=["F"], shape=[(400, 30), (30, 400)])
def test_one_right_hand_side_of_large_plain_data(limits, order, shape):
    # There is no room for a Gram matrix. Only the squarer data fit easily, and are left to BLAS.
    limits(small_entries=0, memory=64 * min(shape) ** 2)
    rng = np.random.default_rng(0)
    A, b = np.asarray(rng.normal(size=shape), order=order), rng.normal(size=shape[0])
    result = lstsq(A, b, n_jobs=2)
    assert result.n_iter > 1
    assert relative_error(result.x, np.linalg.pinv(A) @ b) < 1e-7


@pytest.mark.parametrize("kind", ["normal", "heavy tails", "smooth", "float32 pixels"])
@pytest.mark.parametrize(("m", "n", "sample_ratio"), [(3000, 500, None), (6000, 130, 0.5)])
@pytest.mark.exhaustive_when(kind=["heavy tails", "float32 pixels"])
def test_the_solution_does_not_depend_on_rounding_or_sampling(limits, kind, m, n, sample_ratio):
    """Where the processor multiplies bytes, the first of these shapes is rounded to them."""
    limits(small_entries=0, negligible_cost=0)
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(m, n)), rng.normal(size=(m, 2))
    if kind == "heavy tails":
        A /= np.abs(rng.normal(size=(m, 1))) ** 0.5
    if kind == "smooth":
        A = A * np.geomspace(1, 1e-4, n) @ np.linalg.qr(A[:n])[0]
    if kind == "float32 pixels":
        A = rng.integers(256, size=(m, n), dtype=np.uint8) / np.float32(255)
    alpha = 2e-4 * float((A**2).sum(axis=0).max())
    result = lstsq(A, b, alpha=alpha, sample_ratio=sample_ratio, tol=1e-10, random_state=0)
    assert relative_error(result.x, ridge(A.astype(float), b, alpha)) < 1e-7
    assert result.n_iter < 40
