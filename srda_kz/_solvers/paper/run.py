"""One worker's iterates, as NumPy sees them, and the paper's stopping measure LISE."""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import squares
from srda_kz._matrices.simd import aligned_rows
from srda_kz._solvers.paper.system import State, System
from srda_kz._solvers.problem import Problem


class Run:
    """The iterates of some responses, from x = x0 and z = b.

    Attributes
    ----------
    state : State
        The iterates, as compiled code holds them.
    step : int
        The steps taken so far.
    active : array of int
        The responses that do not yet meet the stopping rule. Steps leave the others alone.
    """

    def __init__(self, system: System, problem: Problem, seed: int) -> None:
        self.system, self.problem = system, problem
        self.rng = np.random.default_rng(seed)
        (n, n_responses), dtype = problem.rhs.shape, problem.rhs.dtype
        self.state = State(
            e=system.columns.pack(np.broadcast_to(dtype.type(0), (system.n_rows, n_responses))),
            d=system.rows.pack(problem.start()),
            u=np.zeros((n_responses, n), dtype),
            adjoint_z=aligned_rows(n_responses, n, dtype),
        )
        self.state.adjoint_z[:, :n] = problem.rhs.T
        self.step = 0
        self.active = np.arange(n_responses)

    def x(self) -> Array:
        """Of shape (n, n_responses)."""
        u = self.state.u.T
        return u + self.state.d.unpack(len(u))

    def z(self) -> Array:
        """Of shape (n_data_rows, n_responses): the entries of the ridge rows are left out."""
        e = self.state.e.unpack(self.system.n_data_rows)
        return self.problem.misfit(self.state.u.T) + e


class _Position(NamedTuple):
    """A copy of the iterates, or the difference of two. Each array has a column a response."""

    x: Array
    e: Array
    u: Array
    adjoint_z: Array


class Lise:
    """How far ``[z; x]`` moves in a window, per step. It is measured without forming z."""

    def __init__(self, run: Run, window: int) -> None:
        self._run, self._window = run, window
        self._last = self._position()

    def __call__(self) -> Array:
        """``‖Δ[z; x]‖ / window`` since the last call, of shape (n_responses,)."""
        before, self._last = self._last, self._position()
        change = _Position(*map(np.subtract, self._last, before))
        # From Δz = Δe − A Δu follows ‖Δz‖² = ‖Δe‖² − 2 Re Δuᴴ Δ(Aᴴz) − ‖A Δu‖².
        total = squares(change.x) + squares(change.e)
        if len(self._run.system.gram):
            total -= 2 * np.einsum("jr,jr->r", change.u.conj(), change.adjoint_z).real
            total -= [self._squared_image(column) for column in change.u.T]
        return np.sqrt(np.maximum(total, 0)) / self._window

    def _position(self) -> _Position:
        system, state = self._run.system, self._run.state
        u = state.u.T.copy()
        e = state.e.unpack(system.n_rows)
        return _Position(self._run.x(), e, u, state.adjoint_z.T[: len(u)].copy())

    def _squared_image(self, vector: Array) -> float:
        """``‖A vector‖²``, ridge rows included, for a vector with few nonzero entries."""
        system, nonzero = self._run.system, np.flatnonzero(vector)
        values = vector[nonzero]
        image = values @ system.gram[np.ix_(nonzero, nonzero)] + system.root_alpha**2 * values
        return np.vdot(values, image).real
