"""Algorithm 2, the greedy randomized augmented Kaczmarz method, and its relaxed variant."""

from srda_kz._machine.jit import kernel
from srda_kz._solvers.paper.greedy import (
    GreedyMethod,
    Tracker,
    project_on_column,
    project_on_row,
    score_all,
)
from srda_kz._solvers.paper.method import Run
from srda_kz._solvers.paper.system import State, System
from srda_kz._typing import Array


class Grak(GreedyMethod):
    """Draw among the equations whose distance is nearer to the largest than to the mean."""

    theta = 0.5

    def draw(self, run: Run, n_steps: int) -> Array:
        return run.rng.random(n_steps)

    def advance(self, run: Run, n_steps: int) -> None:
        frobenius = len(self.row_weights) + 2 * self.row_weights[-1]  # m + 2‖A‖²
        uniforms = self.draw(run, n_steps)
        _steps(self.system, run.state, run.kept, run.active, uniforms, self.theta, frobenius)


class Rgrak(Grak):
    """GRAK with the paper's relaxation θ = 1, which keeps only the farthest equations."""

    theta = 1.0


@kernel
def _steps(
    system: System,
    state: State,
    tracker: Tracker,
    responses: Array,
    uniforms: Array,
    theta: float,
    frobenius: float,
) -> None:
    m, scores, weights = len(system.row_squares), tracker.scores, tracker.weights
    for r in responses:
        for uniform in uniforms:
            # Step 2. Without the cap, rounding could leave the index sets empty.
            largest, total = score_all(tracker, r)
            if not largest > 0:
                break
            threshold = min(theta * largest + (1 - theta) * total / frobenius, largest)

            # Step 3: draw from those sets in proportion to the squared residual.
            mass = 0.0
            for t in range(len(scores)):
                mass += scores[t] / weights[t] if scores[t] >= threshold else 0.0
            mass *= uniform
            chosen = 0
            for t in range(len(scores)):
                if scores[t] >= threshold:
                    chosen, mass = t, mass - scores[t] / weights[t]
                    if mass < 0:
                        break

            # Step 4.
            if chosen < m:
                project_on_row(system, state, tracker, r, chosen)
            else:
                project_on_column(system, state, tracker, r, chosen - m)
