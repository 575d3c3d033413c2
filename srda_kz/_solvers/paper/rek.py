"""Algorithm 1, the randomized extended Kaczmarz method, and its partially randomized variant.

Neither of their moves changes z and x together, so the scale of the system has no effect on them.
"""

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.jit import compiled
from srda_kz._solvers.paper.method import PaperMethod, Run, draw_by_weight
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    correct_x,
    project_on_column,
    row_residual,
)
from srda_kz._solvers.problem import Problem, Request


class Rek(PaperMethod[None]):
    """Draw a row and a column, each with probability in proportion to its squared norm."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self.cumulative_column_squares = np.cumsum(self.system.column_squares)
        self.nonzero_columns = np.flatnonzero(self.system.column_squares)

    def make_workspace(self, run: Run) -> None:
        """These steps need none."""

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        """Steps 2 and 3: a row and a column for each step."""
        for_rows, for_columns = run.rng.random((n_steps, 2)).T
        rows = draw_by_weight(self.cumulative_row_squares, for_rows)
        return rows, draw_by_weight(self.cumulative_column_squares, for_columns)

    def advance(self, run: Run, workspace: None, n_steps: int) -> None:
        rows, columns = self.draw(run, n_steps)
        _steps(self.system, run.state, run.active, rows, columns)


class Prek(Rek):
    """Draw the row as REK does, and take the columns in turn."""

    def draw(self, run: Run, n_steps: int) -> tuple[Array, Array]:
        rows = draw_by_weight(self.cumulative_row_squares, run.rng.random(n_steps))
        steps = np.arange(run.step, run.step + n_steps)
        return rows, self.nonzero_columns[steps % len(self.nonzero_columns)]


@compiled
def _steps(system: System, state: State, responses: Array, rows: Array, columns: Array) -> None:
    for step in range(len(rows)):
        i, j = rows[step], columns[step]
        for r in responses:
            # Step 5 comes first, because it uses z from before step 4.
            correct_x(system, state, r, i, row_residual(system, state, r, i))
            project_on_column(system, state, r, j, column_residual(system, state, r, j))
