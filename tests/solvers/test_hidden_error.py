"""A small residual is not taken for a small error."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from srda_kz import SRDAKaczmarz, lstsq
from tests.oracles import relative_error

WAYS = {
    "sweep": lambda A, b: lstsq(A, b, solver="sweep", max_iter=200, random_state=0),
    "srak": lambda A, b: lstsq(A, b, solver="srak", max_iter=8000, random_state=0),
    "sampled": lambda A, b: lstsq(A, b, sample_ratio=0.5, max_iter=200, random_state=0),
    "operator": lambda A, b: lstsq(aslinearoperator(A), b),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("shape", [(200, 10), (30, 80)])
@pytest.mark.parametrize(("count", "factor"), [(1, 1e6), (2, 1e8), (5, 1e5)])
@pytest.mark.parametrize("strong", ["rows", "directions"])
def test_a_converged_x_is_right(way, shape, count, factor, strong):
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape)
    if strong == "rows":
        A[:count] *= factor
    else:
        A += factor / 10 * rng.normal(size=(shape[0], count)) @ rng.normal(size=(count, shape[1]))
    b = A.sum(axis=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = WAYS[way](A, b)
    assert [each.category for each in caught] == [ConvergenceWarning] * (not result.converged)
    if result.converged:
        assert relative_error(result.x, la.lstsq(A, b, cond=1e-15)[0]) < 1e-2


@pytest.mark.parametrize("strength", [10, 30, 100])
@pytest.mark.exhaustive_when(strength=[100])
def test_srak_predicts_as_the_exact_model_despite_a_common_factor(strength):
    rng, y = np.random.default_rng(1), np.arange(2000) % 3
    X = 0.5 * rng.normal(size=(3, 25))[y] + rng.normal(size=(2000, 25))
    X += strength * (rng.normal(size=2000) + 2 * y)[:, None]
    srak, exact = (
        SRDAKaczmarz(10.0, solver=solver, random_state=0).fit(X[:800], y[:800]).predict(X[800:])
        for solver in ("srak", "block")
    )
    assert np.mean(srak == exact) > 0.985


def test_srak_warns_if_it_ends_before_that():
    rng, y = np.random.default_rng(1), np.arange(800) % 2
    X = np.outer(y, rng.normal(size=25)) + rng.normal(size=(800, 25))
    X += 1e4 * (rng.normal(size=800) + y)[:, None]
    with pytest.warns(ConvergenceWarning, match="strong directions hide an error"):
        SRDAKaczmarz(10.0, solver="srak", max_iter=20_000, random_state=0).fit(X, y)
