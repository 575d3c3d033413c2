"""Gram matrices from products of bytes, and the same results on a processor without them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import rbf_kernel

from srda_kz import lstsq
from srda_kz._kernel.functions import ByteKernel
from srda_kz._matrices import as_matrix, centre, levels, simd
from srda_kz._solvers import costs
from tests.oracles import relative_error, ridge

needs_bytes = pytest.mark.skipif(not levels.has_byte_products(), reason="needs AVX2 or VNNI")


@pytest.fixture(params=["this processor", "one without"])
def processor(request, monkeypatch, limits):
    limits(small_entries=0)
    if request.param == "one without":
        monkeypatch.setattr(simd, "has_feature", lambda name: False)


def pixels(m=2501, n=131):
    return np.random.default_rng(0).integers(256, size=(m, n), dtype=np.uint8)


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


@pytest.mark.parametrize("kind", ["normal", "heavy tails", "smooth", "float32 pixels"])
def test_the_solution_does_not_depend_on_the_rounding(processor, monkeypatch, limits, kind):
    limits(negligible_cost=0)
    monkeypatch.setattr(costs, "exact_cost", lambda *args: 1e12)
    monkeypatch.setattr(costs, "_DIAGONAL_STEPS", 1e6)
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(6000, 130)), rng.normal(size=(6000, 2))
    if kind == "heavy tails":
        A /= np.abs(rng.normal(size=(6000, 1))) ** 0.5
    if kind == "smooth":
        A = A * np.geomspace(1, 1e-4, 130) @ np.linalg.qr(A[:130])[0]
    if kind == "float32 pixels":
        A = pixels(6000, 130) / np.float32(255)
    alpha = 2e-4 * float((A**2).sum(axis=0).max())
    result = lstsq(A, b, alpha=alpha, tol=1e-10, random_state=0)
    assert relative_error(result.x, ridge(A.astype(float), b, alpha)) < 1e-7
    assert result.n_iter < 40


@pytest.mark.exhaustive
@pytest.mark.skipif(not simd.has_feature("avx512f"), reason="the tests above took this path")
def test_the_same_with_avx2_alone(tmp_path):
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    environment = os.environ | older | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "pytest", "-q", __file__], env=environment, check=True)
