"""Algorithm 4: the semi-randomized augmented Kaczmarz method with simple random sampling."""

import math
from typing import NamedTuple

import numpy as np

from srda_kz._machine.jit import inline, kernel
from srda_kz._machine.simd import aligned_zeros
from srda_kz._matrices import lines
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper.method import PaperMethod, draw_by_weight
from srda_kz._solvers.paper.run import Run
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    correct_x,
    prefetch_equation,
    project_on_column,
    project_on_row,
    row_residual,
    row_residual_from,
    squared_distance,
)
from srda_kz._solvers.problem import Problem
from srda_kz._typing import Array

# The bounds of the default sample. `lines.dots` takes rows four at a time, so fewer cost no less.
# By 256 the projection is a negligible part of a step, and a larger sample saves no time.
_SMALLEST_SAMPLE, _LARGEST_SAMPLE = 4, 256
_READS_PER_DRAW = 100  # A cache miss on a random equation takes about as long as this many reads.


class Workspace(NamedTuple):
    """What one worker needs to draw a sample and to take its residuals.

    Attributes
    ----------
    pool : array of shape (m + n,)
        All equations, in the order that the last draw left them in.
    data_rows : array of shape (sample_size,)
        It begins with the data rows of the current sample.
    products, residuals : arrays of shape (sample_size, n_responses)
        ``Aᵢ d`` for those rows, and the residuals of the whole sample.
    """

    pool: Array
    data_rows: Array
    products: Array
    residuals: Array


class Srak(PaperMethod[Workspace]):
    """Project on the equation that is farthest away among a random sample of them."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.n_equations = len(self.system.unit_distances)
        if options.sample_ratio is None:
            size = default_sample_size(self.n_equations, problem.A.shape[1])
        else:
            size = int(self.n_equations * options.sample_ratio)
        self.sample_size = min(max(size, 1), self.n_equations)
        self._entries_per_row = problem.A.n_stored / problem.A.shape[0]

    def make_workspace(self, run: Run) -> Workspace:
        n_responses, dtype = len(run.active), run.problem.rhs.dtype
        return Workspace(
            pool=np.arange(self.n_equations),
            data_rows=aligned_zeros(1, self.sample_size, np.dtype(np.intp))[0],
            products=aligned_zeros(self.sample_size, n_responses, dtype),
            residuals=aligned_zeros(self.sample_size, n_responses, dtype),
        )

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
        _steps(self.system, run.state, workspace, run.active, samples, rows)


def default_sample_size(n_equations: int, n_columns: int) -> int:
    """The size at which a sample holds half a column on average, in whole groups of four.

    Only column moves bring z to its limit, and only row moves x. At the default scale a sampled
    column nearly always wins. So a smaller sample starves z, and a larger one starves x and reads
    rows in vain. `experiments.paper.defaults` times the sizes on either side.
    """
    n_groups = math.ceil(n_equations / (2 * n_columns) / _SMALLEST_SAMPLE)
    return min(n_groups * _SMALLEST_SAMPLE, _LARGEST_SAMPLE)


@kernel
def _steps(
    system: System, state: State, work: Workspace, responses: Array, samples: Array, rows: Array
) -> None:
    m = system.n_rows
    for step in range(len(samples)):
        sample, i = samples[step], rows[step]
        upcoming = samples[min(step + 1, len(samples) - 1)]
        prefetch_equation(system, state, responses, i)
        _take_residuals(system, state, work, responses, sample)
        for turn, r in enumerate(responses):
            # The next sample comes from memory meanwhile, a part in each response's turn.
            for p in range(turn, len(upcoming), len(responses)):
                prefetch_equation(system, state, responses, upcoming[p])

            # Step 2: find the farthest equation of the sample.
            farthest, largest = 0, 0.0
            for p, t in enumerate(sample):
                distance = squared_distance(work.residuals[p, r], system.unit_distances[t])
                if distance > largest:
                    farthest, largest = p, distance
            if largest == 0:
                continue  # They all hold already.

            # Step 3: project on it.
            t, residual = sample[farthest], work.residuals[farthest, r]
            if t < m:
                project_on_row(system, state, r, t, residual)
            else:
                project_on_column(system, state, r, t - m, residual)
                correct_x(system, state, r, i, row_residual(system, state, r, i))


@inline
def _take_residuals(
    system: System, state: State, work: Workspace, responses: Array, sample: Array
) -> None:
    """Fill `work.residuals`. The data rows, which are most of the work, are multiplied together."""
    count = 0
    for t in sample:
        if t < system.n_data_rows:
            work.data_rows[count] = t
            count += 1
    lines.dots(system.rows, work.data_rows[:count], state.d, responses, work.products)

    count = 0
    for p, t in enumerate(sample):
        if t < system.n_data_rows:
            for r in responses:
                product = work.products[count, r]
                work.residuals[p, r] = row_residual_from(system, state, r, t, product)
            count += 1
        elif t < system.n_rows:
            for r in responses:
                work.residuals[p, r] = row_residual(system, state, r, t)
        else:
            for r in responses:
                work.residuals[p, r] = column_residual(system, state, r, t - system.n_rows)


@kernel
def _sample_without_replacement(pool: Array, uniforms: Array, samples: Array) -> None:
    """Fill each row of `samples` by the first few swaps of a Fisher–Yates shuffle of `pool`."""
    n_samples, sample_size = samples.shape
    for step in range(n_samples):
        for p in range(sample_size):
            other = p + int(uniforms[step, p] * (len(pool) - p))
            pool[p], pool[other] = pool[other], pool[p]
            samples[step, p] = pool[p]
