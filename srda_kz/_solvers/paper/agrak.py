"""Algorithm 3: the accelerated greedy randomized augmented Kaczmarz method."""

from srda_kz._common import Array
from srda_kz._matrices.jit import compiled
from srda_kz._solvers.paper.greedy import (
    GreedyMethod,
    Tracker,
    correct_x,
    measure_distances,
    project_on_column,
    project_on_row,
)
from srda_kz._solvers.paper.method import draw_by_weight
from srda_kz._solvers.paper.run import Run
from srda_kz._solvers.paper.system import State, System


class Agrak(GreedyMethod):
    """Project on the equation that is farthest away, and let x follow each change of z."""

    def draw(self, run: Run, n_steps: int) -> Array:
        """For each step, the row to correct x by should a column win."""
        return draw_by_weight(self.cumulative_row_squares, run.rng.random(n_steps))

    def advance(self, run: Run, workspace: Tracker, n_steps: int) -> None:
        _steps(self.system, run.state, workspace, run.active, self.draw(run, n_steps))


@compiled
def _steps(system: System, state: State, tracker: Tracker, responses: Array, rows: Array) -> None:
    m = system.n_rows
    for r in responses:
        for i in rows:
            # Step 2: find the farthest equation.
            largest = measure_distances(system, tracker, r)
            if not largest > 0:
                break  # They all hold already.
            t = 0
            while tracker.squared_distances[t] < largest:
                t += 1

            # Step 3: project on it.
            if t < m:
                project_on_row(system, state, tracker, r, t)
            else:
                project_on_column(system, state, tracker, r, t - m)
                correct_x(system, state, tracker, r, i)
