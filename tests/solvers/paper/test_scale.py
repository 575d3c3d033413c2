"""The default scale frees the steps from the unit of A, and the residual from a floor."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from srda_kz import lstsq
from tests.oracles import relative_error, ridge, system
from tests.solvers.paper.recording import normal


@pytest.mark.parametrize("unit", [1e-30, 0.05, 255, 1e30])
@pytest.mark.parametrize("shape", [(200, 20), (20, 100)], ids=["tall", "wide"])
def test_the_unit_of_the_matrix_does_not_change_the_steps(rng, name, shape, unit):
    A, b = normal(rng, shape), normal(rng, shape[0])
    options = {"solver": name, "window": 20, "random_state": 0}
    plain = lstsq(A, b, alpha=10, **options)
    rescaled = lstsq(unit * A, b, alpha=10 * unit**2, **options)
    assert rescaled.n_iter == plain.n_iter
    assert relative_error(unit * rescaled.x, ridge(A, b, 10)) < 1e-4


@pytest.mark.parametrize("name", ["srak", "agrak", "grak"])
def test_long_rows_stall_at_the_papers_scale_but_not_at_the_default(rng, name):
    A, b = 20 * normal(rng, (300, 20)), normal(rng, 300)
    options = {"solver": name, "max_iter": 10_000, "random_state": 0}
    assert relative_error(lstsq(A, b, **options).x, ridge(A, b, 0)) < 1e-5
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        lstsq(A, b, scale=1, **options)


@pytest.mark.parametrize("tol", [1e-7, 1e-9, 1e-13])
@pytest.mark.parametrize("shape", [(60, 10), (10, 60), (40, 30, 8)])
def test_a_tolerance_near_rounding_is_reached(name, shape, tol):
    A, b = system(*shape)
    result = lstsq(A, b, solver=name, tol=tol, max_iter=40_000, random_state=0)
    assert relative_error(result.x, ridge(A, b, 0)) < 100 * tol


@pytest.mark.parametrize("name", ["srak", "agrak", "grak"])
def test_a_distant_start_does_not_raise_the_floor(rng, name):
    A, b = normal(rng, (300, 20)), normal(rng, 300)
    result = lstsq(A, b, x0=np.full(20, 1e5), solver=name, max_iter=40_000, random_state=0)
    assert relative_error(result.x, ridge(A, b, 0)) < 1e-5


def test_under_lise_the_default_is_the_papers_scale(rng, name):
    A, b = normal(rng, (60, 10)), normal(rng, 60)
    options = {"solver": name, "stop": "lise", "random_state": 0}
    assert_array_equal(lstsq(A, b, **options).x, lstsq(A, b, scale=1, **options).x)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(300, 70), (40, 170)], ids=["tall", "wide"])
@pytest.mark.parametrize("name", ["srak"])
def test_the_result_is_the_same_for_any_number_of_workers(rng, name, shape, form):
    A, B = form(normal(rng, shape)), normal(rng, (shape[0], 5))
    options = {"solver": name, "alpha": 50, "random_state": 0}
    alone = lstsq(A, B, n_jobs=1, **options)
    for n_jobs in (2, 5):
        assert_array_equal(lstsq(A, B, n_jobs=n_jobs, **options).x, alone.x)
