"""Algorithm 1, the randomized extended Kaczmarz method, and its partially randomized variant."""

import numpy as np

from srda_kz._machine.jit import kernel
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper.method import PaperMethod, Run, draw_by_weight
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    correct_x,
    project_on_column,
    row_residual,
)
from srda_kz._solvers.problem import Problem
from srda_kz._typing import Array


class Rek(PaperMethod):
    """Draw a row and a column, each with probability in proportion to its squared norm."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.column_weights = np.cumsum(self.system.column_squares)
        self.nonzero_columns = np.flatnonzero(self.system.column_squares)

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        """Steps 2 and 3."""
        for_rows, for_columns = run.rng.random((n_steps, 2)).T
        rows = draw_by_weight(self.row_weights, for_rows)
        return rows, draw_by_weight(self.column_weights, for_columns)

    def advance(self, run: Run, n_steps: int) -> None:
        _steps(self.system, run.state, run.active, *self.draw(run, n_steps))


class Prek(Rek):
    """Draw the row as REK does, and take the columns in turn."""

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        columns = self.nonzero_columns[(run.step + np.arange(n_steps)) % len(self.nonzero_columns)]
        return draw_by_weight(self.row_weights, run.rng.random(n_steps)), columns


@kernel
def _steps(system: System, state: State, responses: Array, rows: Array, columns: Array) -> None:
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        for r in responses:
            # Step 5 comes first, because it uses z from before step 4.
            correct_x(system, state, r, i, row_residual(system, state, r, i))
            project_on_column(system, state, r, j, column_residual(system, state, r, j))
