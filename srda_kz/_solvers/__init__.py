"""Ridge and least-squares solvers. They know matrices, and nothing of classes.

Start with `problem`, which says what a solver is given and what it yields, and then `dispatch`,
which picks a solver by the model in `costs` and runs it under the rules in `stopping` and `probe`.
The solvers are `block`, `sweep` with its compiled `sweep_passes`, and the six methods in `paper/`.
`linalg` and `subspace` hold their tools, and `lstsq` is the public way in. docs/architecture.md
says how to add a solver.

Throughout, A has the shape (m, n), and there are k right-hand sides, also called responses.
"""

from srda_kz._solvers.dispatch import is_direct, solve, solve_path
from srda_kz._solvers.lstsq import LstsqResult, lstsq
from srda_kz._solvers.problem import SOLVERS, Problem, Request, Solution

__all__ = [
    "SOLVERS",
    "LstsqResult",
    "Problem",
    "Request",
    "Solution",
    "is_direct",
    "lstsq",
    "solve",
    "solve_path",
]
