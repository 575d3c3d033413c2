"""From a problem to its solution: choose a solver, spread the work, put the parts together."""

import copy
import math
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from srda_kz._matrices.gram import SMALL_GRAM
from srda_kz._solvers.costs import choose_solver, stiffness
from srda_kz._solvers.options import Callback, Options, Request
from srda_kz._solvers.problem import Method, Problem
from srda_kz._solvers.progress import Progress
from srda_kz._solvers.registry import SOLVERS
from srda_kz._solvers.stopping import Solution, follow, worst_residual
from srda_kz._threads import limit_blas
from srda_kz._typing import Array


def solve(problem: Problem, request: Request, target_norms: Array | float = 1.0) -> Solution:
    """Solve `problem`, whose right-hand sides b have the norms `target_norms`."""
    solver = choose_solver(problem) if request.solver == "auto" else request.solver
    options = request.resolve(solver, problem.careful, _loosest_tol(problem))
    if solver != "block" and _needs_standardising(problem):
        return _solve_standardised(problem, replace(request, solver=solver), target_norms)
    # Where b is orthogonal to the range of A, Aᴴ b is rounding error and x = 0.
    noise = 16 * np.finfo(float).eps * np.sqrt(problem.A.column_squares)[:, None] * target_norms
    needed = np.flatnonzero(np.any(np.abs(problem.rhs) > noise, axis=0))
    if not needed.size:
        return Solution(solver, problem.alpha, np.zeros_like(problem.rhs), problem.rhs, {0: 0.0})

    method = SOLVERS[solver].load()(problem, options)
    splits = SOLVERS[solver].splits_responses and options.callback is None
    workers = min(effective_n_jobs(options.n_jobs), len(needed)) if splits else 1
    rounds = math.ceil(len(needed) / workers / (SOLVERS[solver].group_size or len(needed)))
    groups = np.array_split(needed, min(workers * rounds, len(needed)) if splits else 1)
    if options.callback is not None:
        options = replace(options, callback=_with_all_columns(options, problem, needed))

    with Progress(solver, options.tol, len(needed), options.verbose) as progress:
        if workers == 1:
            # After each call BLAS keeps its threads spinning, on the cores that our passes need.
            large = not splits and min(problem.A.shape) > SMALL_GRAM
            with limit_blas(problem.A.threads if large else 1):
                parts = [follow(method, problem.select(g), options, progress) for g in groups]
        else:
            A = copy.copy(problem.A)
            A.threads = 1
            tasks = (replace(problem, A=A).select(group) for group in groups)
            parts = Parallel(workers, prefer="threads")(
                delayed(_work)(method, task, options, progress) for task in tasks
            )
    return _combine(problem, groups, parts)


def _loosest_tol(problem: Problem) -> float:
    """A cap on the default tol, so that the error stays well below the misfit itself.

    Wide data can be fitted exactly but for alpha. The misfit is then tiny, and yet callers who
    measure the spread about the fit depend on it.
    """
    m, n = problem.A.shape
    return max(3e-3 / math.sqrt(1 + stiffness(problem)), 1e-7) if m <= n + 1 else math.inf


def _needs_standardising(problem: Problem) -> bool:
    """Whether the scales of the columns defeat single projections, and can be changed for free.

    At alpha = 0 they do not affect the fitted values, and with tall data those are what matters.
    """
    (m, n), sizes = problem.A.shape, problem.A.column_squares
    free = problem.alpha == 0 and m > n and not problem.careful
    return free and bool(np.any((sizes > 0) & (sizes < 1e-10 * sizes.max())))


def _solve_standardised(
    problem: Problem, request: Request, target_norms: Array | float
) -> Solution:
    A = problem.A
    spreads = np.sqrt(np.where(A.column_squares > 0, A.column_squares / A.shape[0], 1))[:, None]
    standardised = replace(problem, A=A.divide_columns(spreads[:, 0]), rhs=problem.rhs / spreads)
    solution = solve(standardised, request, target_norms)
    residuals = solution.residuals * spreads
    history = solution.history | {solution.n_iter: worst_residual(residuals, problem.rhs)}
    return replace(solution, x=solution.x / spreads, residuals=residuals, history=history)


def _work(method: Method, problem: Problem, options: Options, progress: Progress) -> Solution:
    with limit_blas(1):
        return follow(method, problem, options, progress)


def _with_all_columns(options: Options, problem: Problem, needed: Array) -> Callback:
    """Show the callback the columns that needed no solving, too."""
    callback = options.callback
    assert callback is not None

    def widened(step: int, x: Array, z: Array) -> object:
        all_x, all_z = np.zeros_like(problem.rhs), problem.b().copy()
        all_x[:, needed], all_z[:, needed] = x, z
        return callback(step, all_x, all_z)

    return widened


def _combine(problem: Problem, groups: list[Array], parts: list[Solution]) -> Solution:
    if len(groups[0]) == len(problem.columns):
        return parts[0]
    x, residuals = np.zeros_like(problem.rhs), problem.rhs.copy()
    for group, part in zip(groups, parts, strict=True):
        x[:, group], residuals[:, group] = part.x, part.residuals
    # At each step that any part recorded, the worst of what each part had last recorded.
    latest, history = [0.0] * len(parts), {}
    for step in sorted({step for part in parts for step in part.history}):
        latest = [part.history.get(step, held) for part, held in zip(parts, latest, strict=True)]
        history[step] = max(latest)
    worst = max(parts, key=lambda part: (not part.converged, part.residual))
    return replace(worst, x=x, residuals=residuals, history=history)
