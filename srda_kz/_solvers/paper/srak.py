"""Algorithm 4: the semi-randomized augmented Kaczmarz method with simple random sampling."""

import numpy as np

from srda_kz._jit import kernel
from srda_kz._matrices.lines import fetch
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper.method import PaperMethod, Run, draw_by_weight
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


class Srak(PaperMethod):
    """Project on the equation that is farthest away among a random sample of them."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.n_equations = len(self.system.row_squares) + len(self.system.column_squares)
        ratio = options.sample_ratio
        size = _DEFAULT_SAMPLE if ratio is None else int(self.n_equations * ratio)
        self.sample_size = min(max(size, 1), self.n_equations)
        self.mean_length = problem.A.n_stored / problem.A.shape[0]

    def prepare(self, run: Run) -> Array:
        return np.arange(self.n_equations)

    def work_per_step(self) -> float:
        return self.sample_size * (self.mean_length + 100) + super().work_per_step()

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        """For each step, the sample Ω, and the row to use should a column win."""
        uniforms = run.rng.random((n_steps, self.sample_size + 1))
        samples = np.empty((n_steps, self.sample_size), np.intp)
        _sample_without_replacement(run.kept, uniforms, samples)
        return samples, draw_by_weight(self.row_weights, uniforms[:, -1])

    def advance(self, run: Run, n_steps: int) -> None:
        k = len(run.state.e)
        best = np.empty(k), np.empty(k, np.intp), np.empty(k, run.state.e.dtype)
        _steps(self.system, run.state, run.active, *self.draw(run, n_steps), best)


@kernel
def _steps(
    system: System,
    state: State,
    responses: Array,
    samples: Array,
    rows: Array,
    best: tuple[Array, Array, Array],
) -> None:
    m = len(system.row_squares)
    scores, winners, residuals = best
    for k in range(len(samples)):
        # Step 2. The responses share the sample, so each row comes from memory once, and the next
        # one is on its way meanwhile.
        sample = samples[k]
        scores[:] = 0
        for position, t in enumerate(sample):
            following = sample[min(position + 1, len(sample) - 1)]
            length_square = 1 + system.row_squares[t] if t < m else system.column_squares[t - m]
            if length_square == 0:
                continue
            for part, r in enumerate(responses):
                if following < system.n_data_rows:
                    fetch(system.rows, following, part, len(responses))
                if t < m:
                    residual = row_residual(system, state, r, t)
                else:
                    residual = column_residual(system, state, r, t - m)
                score = square(residual) / length_square
                if score > scores[r]:
                    scores[r], winners[r], residuals[r] = score, t, residual

        # Step 3.
        for r in responses:
            if scores[r] == 0:
                continue  # Every equation in the sample holds already.
            if winners[r] < m:
                project_on_row(system, state, r, winners[r], residuals[r])
            else:
                project_on_column(system, state, r, winners[r] - m, residuals[r])
                correct_x(system, state, r, rows[k], row_residual(system, state, r, rows[k]))


@kernel
def _sample_without_replacement(pool: Array, uniforms: Array, samples: Array) -> None:
    """Each sample is the first few swaps of a Fisher–Yates shuffle of `pool`."""
    for k in range(samples.shape[0]):
        for position in range(samples.shape[1]):
            other = position + int(uniforms[k, position] * (len(pool) - position))
            pool[position], pool[other] = pool[other], pool[position]
            samples[k, position] = pool[position]
