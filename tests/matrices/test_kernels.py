"""The compiled passes over matrices, beside plain NumPy. An iteration would hide their faults."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_triangular
from sklearn.metrics.pairwise import rbf_kernel

from srda_kz._kernel.functions import ByteKernel
from srda_kz._matrices import as_matrix, centre, dense_passes, levels, simd, to_csr
from srda_kz._solvers.sweep_passes import Equations, Sweeper
from tests.oracles import blobs, relative_error
from tests.solvers.test_sweep import documents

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
needs_bytes = pytest.mark.skipif(not levels.has_byte_products(), reason="needs AVX2 or VNNI")


@pytest.fixture(params=["small", "large", "first fit"])
def size(request, limits):
    """Send the same data down the paths of small matrices, and down those of large ones."""
    if request.param == "first fit":
        limits(reads_to_expect_more=2**62, reads_to_repay_compiling=2**62)
    if request.param != "small":
        limits(small_entries=0, cached_entries=2**13, small_gram=100, largest_syrk=120)


@pytest.fixture(params=["this processor", "one without"])
def processor(request, monkeypatch, limits):
    limits(small_entries=0)
    if request.param == "one without":
        monkeypatch.setattr(simd, "has_feature", lambda name: False)


def pixels(m=2501, n=131):
    return np.random.default_rng(0).integers(256, size=(m, n), dtype=np.uint8)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n", [7, 131])
@pytest.mark.exhaustive_when(
    size=["large", "first fit"], form=["fortran", "strided", "int64", "float32", "uint8"]
)
@pytest.mark.exhaustive_when(size=["large", "first fit"], n=[131])
def test_centred_matrix_equals_the_one_formed(size, form, weighted, n):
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
    monkeypatch.setattr(
        dense_passes, "register_lanes", lambda t: (0,) * (register_bytes // t.itemsize)
    )
    rng = np.random.default_rng(0)
    for m, n, k in (1, 1, 1), (16, 64, 3), (17, 65, 4), (300, 63, 48), (70, 2500, 5):
        A, V = rng.normal(size=(m, n)), rng.normal(size=(n, k))
        product = dense_passes.gram_times(A, None, None, V.astype(np.float32), 1)
        assert relative_error(product, A.T @ A @ V) < 1e-5


def test_gram_of_bytes_is_exact_at_its_limit(size):
    X = np.zeros((5000, 130), np.uint8)
    X[::7, ::2], X[3::11] = 255, 1
    assert_array_equal(as_matrix(X, float, 2).gram(), X.T.astype(np.int64) @ X)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_rough_products_survive_extreme_scales(size, scale):
    rng = np.random.default_rng(0)
    A, V = scale * rng.normal(size=(300, 5)), rng.normal(size=(5, 2))
    assert relative_error(as_matrix(A, float, 1).gram_times(V, rough=True), A.T @ A @ V) < 1e-5


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_complex_gram(size, form):
    A = np.random.default_rng(0).normal(size=(1100, 110, 2)) @ [1, 1j]
    matrix = as_matrix(form(A), complex, 2)
    assert relative_error(matrix.gram(), A.conj().T @ A) < 1e-13
    assert relative_error(matrix.H.gram(), A @ A.conj().T) < 1e-13


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, np.float32, lambda X: X / 255, lambda X: X / 127.5 - 1]
)
@pytest.mark.parametrize("stray", [None, 0.3, 300])
def test_the_gram_matrix_is_exact_on_a_grid_and_off_it(processor, form, stray):
    X = form(pixels())
    if stray and X.dtype != np.uint8:
        X[1, 5] = stray  # In a row that the guess does not look at.
    matrix = centre(X, None, np.zeros(len(X), np.intp), 1, 2).matrix
    assert relative_error(matrix.gram(), (len(X) - 1) * np.cov(X.astype(float).T)) < 1e-13


@pytest.mark.parametrize("value", [0, 255])
def test_sums_do_not_overflow(processor, value):
    X = np.full((140_000, 128), 255, np.uint8)
    X[:, ::2] = value
    assert_array_equal(as_matrix(X, float, 1).gram(), 140_000 * np.outer(X[0] * 1.0, X[0]))


@needs_bytes
def test_rounding_is_to_the_nearest_of_256_levels(limits):
    limits(small_entries=0)
    X = np.random.default_rng(0).normal(size=(2501, 131)) * np.geomspace(1e-5, 1e5, 131)
    step = np.ptp(X, axis=0) / 255
    rounded = X.min(axis=0) + step * np.rint((X - X.min(axis=0)) / step)
    gram, errors = as_matrix(X, float, 2).rounded_gram()
    assert_allclose(gram / np.outer(step, step), (rounded / step).T @ (rounded / step), atol=1e-3)
    assert_allclose(errors, np.sum((X - rounded) ** 2, axis=0))


@needs_bytes
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("gamma", [1e-9, 1e-6, 2e-5, 1.0])
def test_the_gaussian_kernel_of_bytes(dtype, rtol, gamma):
    X = pixels(203)
    kernel = ByteKernel(gamma, levels.guess_grid(X))
    tile = kernel.fill(kernel.points(X[:70]), kernel.points(X), np.empty((70, 203), dtype))
    assert_allclose(tile, rbf_kernel(X[:70] * 1.0, X * 1.0, gamma), rtol=rtol, atol=1e-21)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")], ids=["AVX2", "none"]
)
@pytest.mark.skipif(not simd.has_feature("avx512f"), reason="needs a processor that has more")
def test_the_same_with_fewer_instructions(tmp_path, name, features):
    older = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    environment = os.environ | older | {"NUMBA_CACHE_DIR": str(tmp_path)}
    files = __file__, Path(__file__).parents[1] / "solvers/test_block.py"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        *files,
        "-k",
        "grid or overflow or round or bytes",
    ]
    subprocess.run(command, env=environment, check=True)


def centred_example():
    X, y = blobs(12, 9, density=0.4)
    weights = np.linspace(0, 2, 12)
    A = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights))
    return A, centre(to_csr(sp.csr_array(X), "X"), weights, y, 3, 1).matrix


@pytest.mark.parametrize("k", [1, 3, 7, 16, 19])
@pytest.mark.exhaustive_when(k=[7, 16])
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


def test_many_tiny_steps_all_reach_the_centring_term():
    X, b = documents(20_000, 30)
    matrix = centre(to_csr(X, "X"), None, np.zeros(20_000, np.intp), 1, 1).matrix
    sweeper = Sweeper(Equations(matrix, 1.0, np.float32), 1e-7 * b)
    sweeper.v[:], sweeper.centring[0] = matrix.right[:, None], 1  # Another way to hold x = 0.
    sweeper.visit(np.arange(20_000))
    assert_allclose(sweeper.centring[0], 1 + sweeper.y.sum(axis=0, dtype=float), rtol=0, atol=2e-7)
