"""LISE is found without forming z, and must still be ``‖Δ[z; x]‖ / L``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.solvers.paper.recording import matrix, normal

WINDOW, TOL = 25, 1e-4


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_each_response_stops_at_its_first_window_within_tol(recording, rng, alpha):
    A, B = matrix(rng, (40, 9)), normal(rng, (40, 2)) * [1, 100]
    options = {"stop": "lise", "tol": TOL, "window": WINDOW, "callback": None}
    result = recording.solve(A, B, alpha=alpha, **options)
    stops = []
    for b, found in zip(B.T, result.x.T, strict=True):
        x, lise = recording.lise(A, b, WINDOW, alpha)
        first = np.flatnonzero(lise <= TOL)[0]
        assert_allclose(found, x[first], rtol=0, atol=1e-11 * abs(x).max())
        stops.append((first + 1) * WINDOW)
    assert WINDOW < stops[0] < stops[1] == result.n_iter
    assert result.converged
