"""Ridge and least-squares solvers. They know matrices, and nothing of classes.

Start with `problem`, which says what a solver is given and what it yields, and then `dispatch`,
which picks a solver from `registry` and runs it under the rules in `stopping`. The solvers are
`block/`, `sweep/`, the six methods in `paper/`, and `row_blocks` for kernel matrices; `linalg/`
holds their tools. `lstsq` is the public way in, and `path` solves for many alphas at once.

To add a solver, write a `problem.Method` in a module of its own, pass its iterates through
`problem.numbered`, and name it in `registry`. Users can then ask for it by name, on data that have
single rows. To offer it for operators and Dask too, change `Request.require_rows`; to let "auto"
pick it, change `costs.choose_solver`.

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
