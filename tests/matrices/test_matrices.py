import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz._matrices import as_matrix, centre, to_csr
from srda_kz._matrices import dense_passes as fused
from tests.oracles import relative_error

FORMS = {
    "float64": np.asarray,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "uint8": lambda X: X.astype(np.uint8),
    "int64": lambda X: X.astype(np.int64),
    "sparse": lambda X: to_csr(sp.csr_array(X), "X"),
}


@pytest.fixture(params=["small", "large"], autouse=True)
def size(request, limits):
    """Send the same data down the paths of small matrices, and down those of large ones."""
    if request.param == "large":
        limits(small_entries=0, cached_entries=2**13, small_gram=100, largest_syrk=120)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n", [7, 131])
@pytest.mark.exhaustive_when(
    size=["large"], form=["fortran", "strided", "int64", "float32", "uint8"]
)
def test_centred_matrix_equals_the_one_formed(form, weighted, n):
    rng, m = np.random.default_rng(0), 2203
    X = rng.integers(256, size=(m, n)) * (rng.random((m, n)) < 0.3).astype(float)
    X[:, 0], X[:, 1], X[:, 2] = 0, 255, 250 + rng.integers(2, size=m)
    groups, weights = rng.integers(4, size=m), rng.integers(3, size=m) / 2
    w = weights if weighted else np.ones(m)
    matrix, mean, sums = centre(FORMS[form](X), weights if weighted else None, groups, 4, 2)

    assert_allclose(mean, np.average(X, axis=0, weights=w), rtol=1e-13)
    assert_allclose(sums, np.eye(4)[groups].T * w @ (X - mean), atol=1e-8)
    assert_array_equal(matrix.column_squares[:2], 0)
    formed = np.sqrt(w)[:, None] * (X - mean)
    divisors = rng.uniform(0.1, 10, n)
    divided = matrix.divide_columns(divisors)
    assert relative_error(divided.gram(), formed.T @ formed / np.outer(divisors, divisors)) < 1e-13
    for M, A in (
        (matrix, formed),
        (matrix.H, formed.T),
        (divided, formed / divisors),
        (divided.H, (formed / divisors).T),
    ):
        V, U = rng.normal(size=(A.shape[1], 5)), rng.normal(size=(len(A), 5))
        rows = np.arange(0, len(A), 3)
        assert_allclose(M.column_squares, (A**2).sum(axis=0), rtol=1e-10)
        assert relative_error(M.times(V), A @ V) < 1e-13
        assert relative_error(M.adjoint_times(U), A.T @ U) < 1e-13
        assert relative_error(M.gram_times(V), A.T @ (A @ V)) < 1e-13
        assert relative_error(M.gram_times(V, rough=True), A.T @ (A @ V)) < 1e-5
        assert relative_error(M.sampled_gram(rows, rough=True), A[rows].T @ A[rows]) < 1e-5
    assert_allclose(matrix.gram(), formed.T @ formed, rtol=1e-12, atol=1e-7)


@pytest.mark.parametrize("register_bytes", [16, 32, 64])
@pytest.mark.exhaustive_when(register_bytes=[16, 32])
def test_fused_products_on_any_processor(monkeypatch, register_bytes):
    monkeypatch.setattr(fused, "register_lanes", lambda t: (0,) * (register_bytes // t.itemsize))
    rng = np.random.default_rng(0)
    for m, n, k in (1, 1, 1), (16, 64, 3), (17, 65, 4), (300, 63, 48):
        A, V = rng.normal(size=(m, n)), rng.normal(size=(n, k))
        product = fused.gram_times(A, None, None, V, np.dtype(np.float32), 1)
        assert relative_error(product, A.T @ A @ V) < 1e-5


def test_gram_of_bytes_is_exact_at_its_limit():
    X = np.zeros((5000, 130), np.uint8)
    X[::7, ::2], X[3::11] = 255, 1
    assert_array_equal(as_matrix(X, float, 2).gram(), X.T.astype(np.int64) @ X)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_rough_products_survive_extreme_scales(scale):
    rng = np.random.default_rng(0)
    A, V = scale * rng.normal(size=(300, 5)), rng.normal(size=(5, 2))
    assert relative_error(as_matrix(A, float, 1).gram_times(V, rough=True), A.T @ A @ V) < 1e-5


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_complex_gram(form):
    A = np.random.default_rng(0).normal(size=(1100, 110, 2)) @ [1, 1j]
    matrix = as_matrix(form(A), complex, 2)
    assert relative_error(matrix.gram(), A.conj().T @ A) < 1e-13
    assert relative_error(matrix.H.gram(), A @ A.conj().T) < 1e-13
