"""Algorithm 4: the semi-randomized augmented Kaczmarz method with simple random sampling."""

import math
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.jit import compiled
from srda_kz._solvers.paper.farthest import Search, find_farthest, new_search, note_row_move
from srda_kz._solvers.paper.method import PaperMethod, draw_by_weight
from srda_kz._solvers.paper.run import Run
from srda_kz._solvers.paper.system import (
    State,
    System,
    correct_x,
    prefetch_row,
    project_on_column,
    project_on_row,
    row_residual,
)
from srda_kz._solvers.problem import Problem, Request

# How many columns the default sample holds on average. `python -m experiments.srak samples` times
# the sizes on either side.
_COLUMNS_PER_SAMPLE = 2
# At this size the projection is a negligible part of a step, so a larger sample saves no time.
_LARGEST_SAMPLE = 256
_READS_PER_DRAW = 100  # A cache miss on a random equation takes about as long as this many reads.


class Workspace(NamedTuple):
    """`pool` has all m + n equations, in the order that the last draw left them in."""

    pool: Array
    search: Search


class Srak(PaperMethod[Workspace]):
    """Project on the equation that is farthest away among a random sample of them."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self.n_equations = len(self.system.unit_distances)
        if request.sample_ratio is None:
            size = default_sample_size(self.n_equations, problem.A.shape[1])
        else:
            size = int(self.n_equations * request.sample_ratio)
        self.sample_size = min(max(size, 1), self.n_equations)
        self._entries_per_row = problem.A.n_stored / problem.A.shape[0]

    def make_workspace(self, run: Run) -> Workspace:
        search = new_search(self.sample_size, len(run.active), run.problem.rhs.dtype)
        return Workspace(np.arange(self.n_equations), search)

    def reads_per_step(self) -> float:
        return (
            self.sample_size * (self._entries_per_row + _READS_PER_DRAW) + super().reads_per_step()
        )

    def draw(self, run: Run, workspace: Workspace, n_steps: int) -> tuple[Array, Array]:
        """For each step, the sample Ω, and the row to correct x by should a column win."""
        uniforms = run.rng.random((n_steps, self.sample_size + 1))
        samples = np.empty((n_steps, self.sample_size), np.intp)
        _sample_without_replacement(workspace.pool, uniforms, samples)
        return samples, draw_by_weight(self.cumulative_row_squares, uniforms[:, -1])

    def advance(self, run: Run, workspace: Workspace, n_steps: int) -> None:
        samples, rows = self.draw(run, workspace, n_steps)
        _steps(self.system, run.state, workspace.search, run.active, samples, rows)


def default_sample_size(n_equations: int, n_columns: int) -> int:
    """The sample that takes the least time, by giving both kinds of move their turn.

    Only column moves bring z to its limit, and x gains most from row moves. At the default scale a
    sampled column nearly always wins. A sample with λ columns on average has none in the share
    exp(−λ) of the steps, so a small one starves z and a large one starves x.
    """
    return min(math.ceil(_COLUMNS_PER_SAMPLE * n_equations / n_columns), _LARGEST_SAMPLE)


@compiled
def _steps(
    system: System, state: State, search: Search, responses: Array, samples: Array, rows: Array
) -> None:
    m = system.n_rows
    for step in range(len(samples)):
        i = rows[step]
        prefetch_row(system, state, responses, rows[min(step + 1, len(rows) - 1)])

        # Step 2: find the farthest equation of the sample.
        find_farthest(system, state, search, responses, samples[step])

        # Step 3: project on it.
        for r in responses:
            if search.squared_distance[r] == 0:
                continue  # The whole sample holds already.
            t, residual = search.equation[r], search.residual[r]
            if t < m:
                project_on_row(system, state, r, t, residual)
                note_row_move(system, state, search, r, t)
            else:
                project_on_column(system, state, r, t - m, residual)
                correct_x(system, state, r, i, row_residual(system, state, r, i))


@compiled
def _sample_without_replacement(pool: Array, uniforms: Array, samples: Array) -> None:
    """Fill each row of `samples` by the first few swaps of a Fisher–Yates shuffle of `pool`."""
    n_samples, sample_size = samples.shape
    for step in range(n_samples):
        for p in range(sample_size):
            other = p + int(uniforms[step, p] * (len(pool) - p))
            pool[p], pool[other] = pool[other], pool[p]
            samples[step, p] = pool[p]
