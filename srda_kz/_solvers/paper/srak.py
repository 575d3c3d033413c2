"""Algorithm 4: the semi-randomized augmented Kaczmarz method with simple random sampling."""

from typing import NamedTuple

import numpy as np

from srda_kz._machine.jit import inline, kernel
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper.method import PaperMethod, Run, draw_by_weight
from srda_kz._solvers.paper.screen import (
    AHEAD,
    Screen,
    Workspace,
    bound_distances,
    make_screen,
    make_workspace,
    unshared,
)
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    correct_x,
    project_on_column,
    project_on_row,
    row_residual,
    square,
)
from srda_kz._solvers.problem import Problem
from srda_kz._typing import Array

# About what the paper's two ratios give on its own problems.
_DEFAULT_SAMPLE = 50


class Search(NamedTuple):
    """One worker's means to find the farthest equation of a sample, and what it has found."""

    screen: Screen
    workspace: Workspace
    data_rows: Array
    scores: Array
    equations: Array
    residuals: Array
    reads: Array  # For each response, the rows that the screen has let through needlessly.


class Srak(PaperMethod):
    """Project on the equation that is farthest away among a random sample of them."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.n_equations = len(self.system.row_squares) + len(self.system.column_squares)
        ratio = options.sample_ratio
        size = _DEFAULT_SAMPLE if ratio is None else int(self.n_equations * ratio)
        self.sample_size = min(max(size, 1), self.n_equations)
        self.mean_length = problem.A.n_stored / problem.A.shape[0]
        self.screen = make_screen(problem.A, self.system.rows, self.system.row_squares)

    def prepare(self, run: Run) -> tuple[Array, Search]:
        k, size = len(run.state.e), self.sample_size
        workspace = make_workspace(self.screen, k, size)
        found = unshared(k), unshared(k, np.intp), unshared(k, run.state.e.dtype), unshared(k)
        search = Search(self.screen, workspace, unshared(size + AHEAD, np.intp), *found)
        return np.arange(self.n_equations), search

    def work_per_step(self) -> float:
        return self.sample_size * (self.mean_length + 100) + super().work_per_step()

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        """For each step, the sample Ω, and the row to use should a column win."""
        uniforms = run.rng.random((n_steps, self.sample_size + 1))
        samples = np.empty((n_steps, self.sample_size), np.intp)
        _sample_without_replacement(run.kept[0], uniforms, samples)
        return samples, draw_by_weight(self.row_weights, uniforms[:, -1])

    def advance(self, run: Run, n_steps: int) -> None:
        search = run.kept[1]
        # The screen blurs as d outgrows the residuals. One pass mends that, once it has cost four.
        blurred = search.reads > 4 * self.system.n_data_rows
        if len(self.system.gram) and blurred.any():
            run.rebase(np.flatnonzero(blurred))
            search.reads[blurred] = 0
        _steps(self.system, run.state, search, run.active, *self.draw(run, n_steps))


@kernel
def _steps(
    system: System, state: State, search: Search, responses: Array, samples: Array, rows: Array
) -> None:
    m = len(system.row_squares)
    for k in range(len(samples)):
        # Step 2. The responses share the sample, so each row comes from memory once.
        _find_farthest(
            system, state, search, responses, samples[k], samples[min(k + 1, len(samples) - 1)]
        )

        # Step 3.
        for r in responses:
            t, residual = search.equations[r], search.residuals[r]
            if search.scores[r] == 0:
                continue  # Every equation in the sample holds already.
            if t < m:
                project_on_row(system, state, r, t, residual)
            else:
                project_on_column(system, state, r, t - m, residual)
                correct_x(system, state, r, rows[k], row_residual(system, state, r, rows[k]))


@inline
def _find_farthest(
    system: System, state: State, search: Search, responses: Array, sample: Array, upcoming: Array
) -> None:
    search.scores[:] = 0
    n_screened = 0
    for t in sample:
        if t < len(search.screen.levels):
            search.data_rows[n_screened] = t
            n_screened += 1
        else:
            for r in responses:
                _consider(system, state, search, r, t)
    if n_screened:
        rows, work = search.data_rows, search.workspace
        for p in range(AHEAD):
            rows[n_screened + p] = upcoming[p % len(upcoming)] % len(search.screen.levels)
        bound_distances(state, search.screen, work, responses, rows, n_screened)
        for r in responses:
            floor, n_read = max(work.floors[r], np.sqrt(search.scores[r])), 0
            for p in range(n_screened):
                if work.reaches[r, p] >= floor:
                    _consider(system, state, search, r, rows[p])
                    n_read += 1
            search.reads[r] += max(n_read - 1, 0)


@inline
def _consider(system: System, state: State, search: Search, r: int, t: int) -> None:
    """Keep equation t if it is the farthest so far from response r."""
    m = len(system.row_squares)
    if t < m:
        residual, length_square = row_residual(system, state, r, t), 1 + system.row_squares[t]
    else:
        residual = column_residual(system, state, r, t - m)
        length_square = system.column_squares[t - m]
    if length_square > 0 and square(residual) / length_square > search.scores[r]:
        search.scores[r] = square(residual) / length_square
        search.equations[r], search.residuals[r] = t, residual


@kernel
def _sample_without_replacement(pool: Array, uniforms: Array, samples: Array) -> None:
    """Each sample is the first few swaps of a Fisher–Yates shuffle of `pool`."""
    for k in range(samples.shape[0]):
        for position in range(samples.shape[1]):
            other = position + int(uniforms[k, position] * (len(pool) - position))
            pool[position], pool[other] = pool[other], pool[position]
            samples[k, position] = pool[position]
