"""Algorithm 4: the semi-randomized augmented Kaczmarz method with simple random sampling.

Nearly all of a step's work is in the products of the sampled rows with d. So the columns are
measured first, and the rows are not even read where they cannot win. By the Cauchy–Schwarz
inequality the squared distance to row i is

    |eᵢ + Aᵢ d|² / (1/s² + ‖Aᵢ‖²)  ≤  s²|eᵢ|² + ‖d‖²,

in the terms of `system`. At the default scale s, a sampled column is usually farther than that.
"""

import math
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices import lines
from srda_kz._matrices.jit import compiled, inline
from srda_kz._matrices.simd import aligned_zeros
from srda_kz._solvers.paper.method import PaperMethod, Run, draw_by_weight
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    correct_x,
    prefetch_row,
    project_on_column,
    project_on_row,
    row_residual,
    squared_distance,
)
from srda_kz._solvers.problem import Problem, Request

# How many columns the default sample holds on average. `python -m experiments.srak samples` times
# the sizes on either side.
_COLUMNS_PER_SAMPLE = 2
# At this size the projection is a negligible part of a step, so a larger sample saves no time.
_LARGEST_SAMPLE = 256
_READS_PER_DRAW = 100  # A cache miss on a random equation takes about as long as this many reads.
_ROWS_AHEAD = 4  # So many rows are on their way from memory while one is measured.


class Search(NamedTuple):
    """One worker's arrays to draw a sample and find its farthest equation, for each response.

    Attributes
    ----------
    equation, residual, squared_distance : arrays of shape (n_responses,)
        Those of the farthest equation. A distance of zero means that the whole sample holds.
    largest_e : array of shape (n_responses,)
        The largest |eᵢ| that a row move has left. With a cached Gram matrix no other move changes
        e, so this bounds all of its entries.
    undecided : array of shape (n_responses,)
        It begins with the responses for which a row may be the farthest.
    columns, rows : arrays of shape (sample_size,)
        They begin with the sampled equations of that kind.
    pool : array of shape (m + n,)
        All equations, in the order that the last draw left them in.
    """

    equation: Array
    residual: Array
    squared_distance: Array
    largest_e: Array
    undecided: Array
    columns: Array
    rows: Array
    pool: Array


class Srak(PaperMethod[Search]):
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

    def make_workspace(self, run: Run) -> Search:
        n_responses, size, dtype = len(run.active), self.sample_size, run.problem.rhs.dtype
        equation, undecided = aligned_zeros(2, n_responses, np.dtype(np.intp))
        distance, largest_e = aligned_zeros(2, n_responses, np.dtype(float))
        columns, rows = aligned_zeros(2, size, np.dtype(np.intp))
        residual = aligned_zeros(1, n_responses, dtype)[0]
        pool = np.arange(self.n_equations)
        return Search(equation, residual, distance, largest_e, undecided, columns, rows, pool)

    def reads_per_step(self) -> float:
        of_sample = self.sample_size * (self._entries_per_row + _READS_PER_DRAW)
        return of_sample + super().reads_per_step()

    def draw(self, run: Run, workspace: Search, n_steps: int) -> tuple[Array, Array]:
        """For each step, the sample Ω, and the row to correct x by should a column win."""
        uniforms = run.rng.random((n_steps, self.sample_size + 1))
        samples = np.empty((n_steps, self.sample_size), np.intp)
        _sample_without_replacement(workspace.pool, uniforms, samples)
        return samples, draw_by_weight(self.cumulative_row_squares, uniforms[:, -1])

    def advance(self, run: Run, workspace: Search, n_steps: int) -> None:
        samples, rows = self.draw(run, workspace, n_steps)
        _steps(self.system, run.state, workspace, run.active, samples, rows)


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
        _find_farthest(system, state, search, responses, samples[step])

        # Step 3: project on it.
        for r in responses:
            if search.squared_distance[r] == 0:
                continue  # The whole sample holds already.
            t, residual = search.equation[r], search.residual[r]
            if t < m:
                project_on_row(system, state, r, t, residual)
                _note_row_move(system, state, search, r, t)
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


@inline
def _find_farthest(
    system: System, state: State, search: Search, responses: Array, sample: Array
) -> None:
    """Put the farthest equation of the sample in `search`, for each of the responses."""
    m = system.n_rows
    n_columns = _select(sample, m, len(system.unit_distances), search.columns)
    count = 0
    for r in responses:
        search.squared_distance[r] = 0
        for t in search.columns[:n_columns]:
            _consider(system, search, r, t, column_residual(system, state, r, t - m))
        if not _is_beyond_all_rows(system, state, search, r):
            search.undecided[count] = r
            count += 1
    if count:
        _consider_rows(system, state, search, search.undecided[:count], sample)


@inline
def _is_beyond_all_rows(system: System, state: State, search: Search, r: int) -> bool:
    """Whether the farthest equation so far is beyond the bound in the module's docstring."""
    if not len(system.gram) or search.squared_distance[r] == 0:
        return False
    bound = search.largest_e[r] ** 2 / system.z_weight
    for j in range(len(system.column_squares)):
        entry = lines.entry(system.rows, j, state.d, r)
        bound += (entry * np.conj(entry)).real
    return search.squared_distance[r] > bound


@inline
def _note_row_move(system: System, state: State, search: Search, r: int, i: int) -> None:
    """Keep the bound on e true after response r has been projected on row i."""
    size = abs(lines.entry(system.columns, i, state.e, r))
    search.largest_e[r] = max(search.largest_e[r], size)


@inline
def _consider_rows(
    system: System, state: State, search: Search, responses: Array, sample: Array
) -> None:
    rows = search.rows[: _select(sample, 0, system.n_rows, search.rows)]
    for p, i in enumerate(rows):
        prefetch_row(system, state, responses, rows[min(p + _ROWS_AHEAD, len(rows) - 1)])
        for r in responses:
            _consider(system, search, r, i, row_residual(system, state, r, i))


@inline
def _consider(system: System, search: Search, r: int, t: int, residual: Scalar) -> None:
    distance = squared_distance(residual, system.unit_distances[t])
    if distance > search.squared_distance[r]:
        search.equation[r], search.residual[r], search.squared_distance[r] = t, residual, distance


@inline
def _select(sample: Array, start: int, stop: int, out: Array) -> int:
    """Begin `out` with the sample's equations in ``range(start, stop)``, and count them."""
    count = 0
    for t in sample:
        out[count] = t
        count += start <= t < stop
    return count
