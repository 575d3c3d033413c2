"""Algorithm 3: the accelerated greedy randomized augmented Kaczmarz method."""

from srda_kz._machine.jit import kernel
from srda_kz._solvers.paper.greedy import (
    GreedyMethod,
    Tracker,
    correct_x,
    project_on_column,
    project_on_row,
    score_all,
)
from srda_kz._solvers.paper.method import Run, draw_by_weight
from srda_kz._solvers.paper.system import State, System
from srda_kz._typing import Array


class Agrak(GreedyMethod):
    """Project on the equation that is farthest away, and let x follow each change of z."""

    def draw(self, run: Run, n_steps: int) -> Array:
        """For each step, the row to use should a column win."""
        return draw_by_weight(self.row_weights, run.rng.random(n_steps))

    def advance(self, run: Run, n_steps: int) -> None:
        _steps(self.system, run.state, run.kept, run.active, self.draw(run, n_steps))


@kernel
def _steps(system: System, state: State, tracker: Tracker, responses: Array, rows: Array) -> None:
    m = len(system.row_squares)
    for r in responses:
        for i in rows:
            # Step 2.
            largest, _ = score_all(tracker, r)
            if not largest > 0:
                break
            t = 0
            while tracker.scores[t] < largest:
                t += 1

            # Step 3.
            if t < m:
                project_on_row(system, state, tracker, r, t)
            else:
                project_on_column(system, state, tracker, r, t - m)
                correct_x(system, state, tracker, r, i)
