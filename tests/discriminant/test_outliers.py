"""A single wild value does not spoil a model."""

import numpy as np
import pytest
import scipy.sparse as sp

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_one_huge_row_in_a_small_problem(form):
    X, y = np.random.default_rng(0).normal(size=(100, 400)), np.arange(100) % 50
    X[0] *= 1e6
    model = SRDAKaczmarz(0).fit(form(X), y)
    assert model.n_iter_ <= 3
    assert model.score(X, y) == 1


@pytest.mark.parametrize(
    "model",
    [SRDAKaczmarzCV(), KernelSRDA(kernel="linear"), LassoSRDA(random_state=0)],
    ids=lambda model: type(model).__name__,
)
def test_one_wild_cell_does_not_decide_a_choice(model):
    X, y = blobs(1200, 20, separation=0.45, seed=2)
    X[3, 4] = 99_999
    plain = SRDAKaczmarz(0).fit(X[:200], y[:200]).score(X[200:], y[200:])
    assert model.fit(X[:200], y[:200]).score(X[200:], y[200:]) > plain - 0.03
