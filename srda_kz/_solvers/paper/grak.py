"""Algorithm 2, the greedy randomized augmented Kaczmarz method, and its relaxed variant."""

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.jit import compiled, inline
from srda_kz._solvers.paper.greedy import (
    GreedyMethod,
    Tracker,
    measure_distances,
    project_on_column,
    project_on_row,
)
from srda_kz._solvers.paper.run import Run
from srda_kz._solvers.paper.system import State, System
from srda_kz._solvers.problem import Problem, Request


class Grak(GreedyMethod):
    """Draw among the equations whose squared distance is nearer to the largest than to the mean.

    Attributes
    ----------
    theta : float
        Where the threshold lies between the mean, at 0, and the largest, at 1.
    shares : array of shape (m + n,)
        Each equation's share of the squared Frobenius norm of the augmented matrix. Its squared
        distance times its share is in proportion to its squared residual.
    """

    corrects_x = False
    theta = 0.5

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        system = self.system
        squares = np.concatenate([system.z_weight + system.row_squares, system.column_squares])
        self.shares = squares / squares.sum()

    def draw(self, run: Run, n_steps: int) -> Array:
        """For each step, the number in [0, 1) that picks an equation."""
        return run.rng.random(n_steps)

    def advance(self, run: Run, workspace: Tracker, n_steps: int) -> None:
        uniforms = self.draw(run, n_steps)
        _steps(self.system, run.state, workspace, run.active, uniforms, self.theta, self.shares)


class Rgrak(Grak):
    """GRAK with the paper's relaxation θ = 1, which keeps only the farthest equations."""

    theta = 1.0


@compiled
def _steps(
    system: System,
    state: State,
    tracker: Tracker,
    responses: Array,
    uniforms: Array,
    theta: float,
    shares: Array,
) -> None:
    m, distances = system.n_rows, tracker.squared_distances
    for r in responses:
        for uniform in uniforms:
            # Step 2: set the threshold. Without the cap, rounding could leave nothing above it.
            largest = measure_distances(system, tracker, r)
            if not largest > 0:
                break  # All equations hold already.
            mean = _weight_above(distances, shares, 0.0)
            threshold = min(theta * largest + (1 - theta) * mean, largest)

            # Step 3: draw an equation above it, in proportion to the squared residual.
            t = _draw_above(distances, shares, threshold, uniform)

            # Step 4: project on it.
            if t < m:
                project_on_row(system, state, tracker, r, t)
            else:
                project_on_column(system, state, tracker, r, t - m)


@inline
def _weight_above(distances: Array, shares: Array, threshold: float) -> float:
    """The sum of ``distances · shares`` over the equations that reach the threshold."""
    total = 0.0
    for t in range(len(distances)):
        weight = distances[t] * shares[t]
        total += weight if distances[t] >= threshold else 0.0
    return total


@inline
def _draw_above(distances: Array, shares: Array, threshold: float, uniform: float) -> int:
    """The equation at which the running `_weight_above` passes this fraction of its total."""
    remaining = uniform * _weight_above(distances, shares, threshold)
    chosen = 0
    for t in range(len(distances)):
        if distances[t] >= threshold:
            chosen = t
            remaining -= distances[t] * shares[t]
            if remaining < 0:
                break
    return chosen
