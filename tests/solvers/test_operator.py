import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from srda_kz import lstsq
from tests.oracles import SOLVERS, relative_error, ridge, system


def by_vectors(A):
    return LinearOperator(A.shape, lambda v: A @ v, lambda u: A.conj().T @ u, dtype=A.dtype)


@pytest.mark.parametrize("shape", [(60, 10), (10, 60), (90, 50, 8)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("alpha", [0.0, 0.5])
def test_equals_the_closed_form(shape, is_complex, alpha):
    A, b = system(*shape, is_complex=is_complex)
    result = lstsq(by_vectors(A), b + 1j, alpha=alpha)
    assert relative_error(result.x, ridge(A, b + 1j, alpha)) < 1e-8


@pytest.mark.parametrize("alpha", [0.0, 0.1])
@pytest.mark.parametrize("wide", [False, True])
def test_a_large_convolution_equals_lsqr(alpha, wide):
    n, taps = 50_000, np.array([1.0, 0.5, 0.2])
    A = LinearOperator(
        (n + 2, n), lambda v: np.convolve(v, taps), lambda u: np.correlate(u, taps), dtype=float
    )
    A = A.H if wide else A
    b = np.random.default_rng(0).normal(size=A.shape[0])
    expected = lsqr(A, b, damp=np.sqrt(alpha), atol=1e-12, btol=1e-12)[0]
    result = lstsq(A, b, alpha=alpha)
    assert result.n_iter > 1
    assert relative_error(result.x, expected) < 1e-6


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_that_needs_rows_says_so(solver):
    A, b = system(60, 10)
    with pytest.raises(ValueError, match="needs single rows"):
        lstsq(aslinearoperator(A), b, solver=solver, sample_ratio=0.5)


def test_bad_operators_are_named():
    with pytest.raises(ValueError, match="without rmatvec"):
        lstsq(LinearOperator((2, 2), lambda v: v), [1, 1])
    with pytest.raises(ValueError, match="NaN"):
        lstsq(by_vectors(np.full((2, 2), np.nan)), [1, 1])
