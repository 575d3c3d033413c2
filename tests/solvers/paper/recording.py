"""Watching a solve: what it drew, and where that took it."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

from srda_kz import lstsq
from srda_kz._solvers.paper import METHODS
from tests.oracles import dense
from tests.solvers.paper import transcription


class Recording:
    """`draws` has a tuple for each step. `method` is the object that drew them."""

    def __init__(self, monkeypatch, name):
        self.name, self.draws, self.seen = name, [], {}
        kind = METHODS[name]
        original = kind.draw

        def draw(method, *arguments):
            self.method = method
            drawn = original(method, *arguments)
            self.draws.extend(zip(*(drawn if isinstance(drawn, tuple) else [drawn]), strict=True))
            return drawn

        monkeypatch.setattr(kind, "draw", draw)

    def options(self, n_steps, **overrides):
        """The solver's arguments for a run of `n_steps`, which the callback ends."""

        def callback(step, x, z):
            self.seen[step] = x, z
            return step >= n_steps

        fixed = {"solver": self.name, "tol": 0, "window": 1, "sample_ratio": 0.25, "scale": 1}
        return fixed | {"random_state": 0, "callback": callback} | overrides

    def solve(self, A, b, n_steps=80, **overrides):
        return lstsq(A, b, **self.options(n_steps, **overrides))

    def check(self, A, B, alpha=0, x0=None, scale=1):
        """Assert that the iterates seen are the transcription's on the scaled problem."""
        A = dense(A).astype(np.result_type(A.dtype, float))
        (m, n), steps = A.shape, list(self.seen)
        assert steps[-1] == len(self.draws)
        xs = np.reshape([x for x, _ in self.seen.values()], (len(steps), n, -1))
        zs = np.reshape([z for _, z in self.seen.values()], (len(steps), m, -1))
        for r, b in enumerate(B.reshape(m, -1).T):
            start = None if x0 is None else x0.reshape(n, -1)[:, r]
            x, z = transcription.iterates(
                self.name, scale * A, scale * b, self.draws, scale**2 * alpha, start
            )
            z = z / scale
            assert not np.allclose(x[-1], x[0])
            assert_allclose(xs[..., r], x[steps], rtol=0, atol=1e-11 * abs(x).max())
            assert_allclose(zs[..., r], z[steps, :m], rtol=0, atol=1e-11 * abs(z).max())

    def lise(self, A, b, window, alpha=0, x0=None):
        """The transcription's x and LISE at the end of each window."""
        x, z = transcription.iterates(self.name, dense(A), b, self.draws, alpha, x0)
        moves = np.diff(np.hstack([z, x])[::window], axis=0)
        return x[window::window], np.linalg.norm(moves, axis=1) / window


def normal(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


def matrix(rng, shape, storage="dense", dtype=float):
    """Rows and columns of unequal lengths, with a zero one of each."""
    m, n = shape
    A = normal(rng, shape, dtype) * rng.uniform(0.3, 2, (m, 1)) * rng.uniform(0.3, 2, n)
    A[2], A[:, 1] = 0, 0
    return A if storage == "dense" else sp.csr_array(A * (rng.random(shape) < 0.5))
