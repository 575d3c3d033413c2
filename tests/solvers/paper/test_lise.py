"""LISE is found without forming z, and must still be ``‖Δ[z; x]‖ / L``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from srda_kz._solvers.paper.run import Lise
from tests.oracles import BASELINES
from tests.solvers.paper import transcription
from tests.solvers.paper.recording import matrix, normal

WINDOW, TOL = 25, 1e-4


def transcribed_lise(recording, A, b, alpha, x0=None):
    """x and LISE at the end of each window."""
    x, z = transcription.iterates(recording.name, A, b, recording.draws, alpha, x0)
    moves = np.diff(np.hstack([z, x])[::WINDOW], axis=0)
    return x[WINDOW::WINDOW], np.linalg.norm(moves, axis=1) / WINDOW


@pytest.mark.parametrize("alpha", [0, 0.7])
@pytest.mark.parametrize("shape", [(40, 9), (10, 50)], ids=["tall", "wide"])
@pytest.mark.parametrize(("storage", "dtype"), [("dense", complex), ("sparse", float)])
@pytest.mark.exhaustive_when(name=BASELINES)
@pytest.mark.exhaustive_when(dtype=[complex])
def test_value_of_each_window(recording, rng, monkeypatch, storage, dtype, shape, alpha):
    values, lise = [], Lise.__call__

    def keep(measure):
        values.append(lise(measure))
        return values[-1]

    monkeypatch.setattr(Lise, "__call__", keep)
    A = matrix(rng, shape, storage, dtype)
    b, x0 = (normal(rng, size, dtype) for size in shape)
    recording.solve(A, b, 4 * WINDOW, window=WINDOW, stop="lise", alpha=alpha, x0=x0)
    _, expected = transcribed_lise(
        recording, A if storage == "dense" else A.toarray(), b, alpha, x0
    )
    assert_allclose(np.ravel(values), expected, rtol=1e-8)


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_each_response_stops_at_its_first_window_within_tol(recording, rng, alpha):
    A, B = matrix(rng, (40, 9)), normal(rng, (40, 2)) * [1, 100]
    options = {"stop": "lise", "tol": TOL, "window": WINDOW, "callback": None}
    result = recording.solve(A, B, alpha=alpha, **options)
    stops = []
    for b, found in zip(B.T, result.x.T, strict=True):
        x, lise = transcribed_lise(recording, A, b, alpha)
        first = np.flatnonzero(lise <= TOL)[0]
        assert_allclose(found, x[first], rtol=0, atol=1e-11 * abs(x).max())
        stops.append((first + 1) * WINDOW)
    assert WINDOW < stops[0] < stops[1] == result.n_iter
    assert result.converged
