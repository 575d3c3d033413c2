"""From a problem to its solution at one alpha or many: choose a solver, and spread the work."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix, norms
from srda_kz._matrices.machine import blas_for, count_workers, limit_blas, worker_pool
from srda_kz._solvers import costs
from srda_kz._solvers.block import Block
from srda_kz._solvers.linalg import EPSILON, Factor, Tridiagonal
from srda_kz._solvers.problem import (
    SOLVERS,
    Callback,
    Method,
    Problem,
    Request,
    Solution,
    worst_residual,
)
from srda_kz._solvers.stopping import Progress, follow

# The cosine between a column and a vector that is orthogonal to it, as rounding leaves it.
_ROUNDED_COSINE = 16 * EPSILON
# On wide data, the share of the misfit that the default `tol` may leave as error, and the least
# `tol` that this may ask for, which is about the limit of single precision.
_SHARE_OF_MISFIT, _TIGHTEST_DEFAULT_TOL = 3e-3, 1e-7
# Steps grow with the ratio of the columns' squared norms, and no `max_iter` covers this one.
_HOPELESS_IMBALANCE = 1e-10
# A tridiagonal form costs about as much as this many Cholesky factorisations: 4n³/3 against n³/3.
_FACTORS_PER_TRIDIAGONAL = 4
# The tridiagonal form mixes all columns, so its rounding error is that of the longest. It serves
# the alphas above this share of that column's squared norm, for which it keeps seven digits.
_LEAST_TRIDIAGONAL_ALPHA = 1e-9


def solve(problem: Problem, request: Request, target_norms: Array | float = 1.0) -> Solution:
    """Solve `problem`, whose right-hand sides b have the norms `target_norms`, of shape (k,)."""
    request.require_rows(problem.A.has_rows)
    solver = costs.choose_solver(problem) if request.solver == "auto" else request.solver
    if solver != "block" and _needs_standardising(problem):
        return _solve_standardised(problem, replace(request, solver=solver), target_norms)
    if (compact := problem.A.without_empty_columns()) is not problem.A:
        return _solve_compact(problem, compact, request, target_norms)
    request = replace(request, solver=solver, loosest_tol=_loosest_tol(problem))
    needed = np.flatnonzero(_has_signal(problem, target_norms))
    if not needed.size:
        return Solution(solver, problem.alpha, np.zeros_like(problem.rhs), problem.rhs, {0: 0.0})
    if request.callback is not None:
        request = replace(request, callback=_with_all_responses(request.callback, problem, needed))
    return _combine(problem, needed, _run(problem, needed, request))


def _needs_standardising(problem: Problem) -> bool:
    """Whether the scales of the columns defeat single projections, and can be changed for free.

    At alpha = 0 they do not affect the fitted values, and with tall data those are what matters.
    """
    (m, n), squares = problem.A.shape, problem.A.column_squares
    is_free = problem.alpha == 0 and m > n and not problem.least_norm
    return is_free and bool(np.any((squares > 0) & (squares < _HOPELESS_IMBALANCE * squares.max())))


def _solve_standardised(
    problem: Problem, request: Request, target_norms: Array | float
) -> Solution:
    """Solve with columns of equal length, and restate the solution for the given ones."""
    A = problem.A
    spreads = np.sqrt(np.where(A.column_squares > 0, A.column_squares / A.shape[0], 1))[:, None]
    x0 = None if problem.x0 is None else problem.x0 * spreads
    divided = A.divide_columns(spreads[:, 0])
    standardised = replace(problem, A=divided, rhs=problem.rhs / spreads, x0=x0)
    solution = solve(standardised, request, target_norms)
    residuals = solution.residuals * spreads
    history = solution.history | {solution.n_iter: worst_residual(residuals, problem.rhs)}
    return replace(solution, x=solution.x / spreads, residuals=residuals, history=history)


def _solve_compact(
    problem: Problem, compact: Matrix, request: Request, target_norms: Array | float
) -> Solution:
    """Solve on `compact`, the columns that are not zero. The others get coefficients of zero."""
    used = problem.A.column_squares > 0
    x0 = None if problem.x0 is None else problem.x0[used]
    smaller = replace(problem, A=compact, rhs=problem.rhs[used], x0=x0)
    solution = solve(smaller, request, target_norms)
    x, residuals = np.zeros_like(problem.rhs), np.zeros_like(problem.rhs)
    x[used], residuals[used] = solution.x, solution.residuals
    return replace(solution, x=x, residuals=residuals)


def _loosest_tol(problem: Problem) -> float:
    """A cap on the default tol, so that the error stays well below the misfit itself.

    Wide data can be fitted exactly but for alpha. The misfit is then tiny, and yet callers who
    measure the spread about the fit depend on it.
    """
    m, n = problem.A.shape
    if m > n + 1:
        return math.inf
    return max(_SHARE_OF_MISFIT / math.sqrt(1 + problem.stiffness), _TIGHTEST_DEFAULT_TOL)


def _has_signal(problem: Problem, target_norms: Array | float) -> Array:
    """For each response, whether Aᴴb is more than rounding error. If not, its x is zero."""
    lengths = np.sqrt(problem.A.column_squares)
    components = problem.rhs / np.where(lengths > 0, lengths, np.inf)[:, None]
    return norms(components) > _ROUNDED_COSINE * math.sqrt(len(lengths)) * target_norms


def _with_all_responses(callback: Callback, problem: Problem, needed: Array) -> Callback:
    """Show the callback the responses that needed no solving, too."""

    def widened(step: int, x: Array, z: Array) -> object:
        all_x, all_z = np.zeros_like(problem.rhs), problem.b().copy()
        all_x[:, needed], all_z[:, needed] = x, z
        return callback(step, all_x, all_z)

    return widened


def _run(problem: Problem, needed: Array, request: Request) -> list[Solution]:
    """Solve for the `needed` responses, in as many batches as suit the solver and the workers."""
    A, solver = problem.A, request.solver
    with blas_for(A.shape, 1 if solver == "sweep" else A.threads):
        method = _prepare(problem, request)
    progress = Progress(solver, request.tolerance, len(needed), request.verbose)
    # The threads of `block` share out rows, not responses, and a callback is shown all responses.
    if solver == "block" or request.callback is not None:
        with progress:
            return [_work(method, problem.select(needed), request, progress)]

    workers = min(count_workers(request.n_jobs), len(needed))
    batches = np.array_split(needed, SOLVERS[solver].count_batches(len(needed), workers))
    work = partial(_work, method, request=request, progress=progress)
    if workers == 1:
        with progress:
            return [work(problem.select(batch)) for batch in batches]
    A = copy.copy(A)
    A.threads = 1  # The workers have taken the cores.
    # Leaving `progress` cancels the workers, so it has to end before they are waited for.
    with worker_pool(workers) as map_workers, progress:
        return map_workers(work, [replace(problem, A=A).select(batch) for batch in batches])


def _prepare(problem: Problem, request: Request) -> Method:
    """Build the solver. Compiled ones are imported here: numba loads slower than a small fit."""
    if request.solver == "block":
        return Block(problem, request)
    if request.solver == "sweep":
        from srda_kz._solvers.sweep import Sweep

        return Sweep(problem, request)
    from srda_kz._solvers.paper import METHODS

    return METHODS[request.solver](problem, request)


def _work(method: Method, problem: Problem, request: Request, progress: Progress) -> Solution:
    with limit_blas(1):
        return follow(method, problem, request, progress)


def _combine(problem: Problem, needed: Array, parts: list[Solution]) -> Solution:
    """One solution for all responses, from those for consecutive batches of the `needed` ones."""
    if parts[0].x.shape == problem.rhs.shape:
        return parts[0]
    x, residuals = np.hstack([p.x for p in parts]), np.hstack([p.residuals for p in parts])
    if x.shape != problem.rhs.shape:
        solved = x, residuals
        x, residuals = np.zeros_like(problem.rhs), problem.rhs.copy()
        x[:, needed], residuals[:, needed] = solved
    # At each step that any part recorded, the worst of what each part had last recorded.
    latest, history = [0.0] * len(parts), {}
    for step in sorted({step for part in parts for step in part.history}):
        latest = [part.history.get(step, held) for part, held in zip(parts, latest, strict=True)]
        history[step] = max(latest)
    worst = max(parts, key=lambda part: (not part.converged, part.residual))
    return replace(worst, x=x, residuals=residuals, history=history)


def solve_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """Solutions for `alphas`, which descend, and for targets of norm 1."""
    if is_direct(replace(problem, alpha=alphas[-1]), request):
        return _direct_path(problem, alphas, request)
    return (solve(replace(problem, alpha=alpha), request) for alpha in alphas)


def is_direct(problem: Problem, request: Request) -> bool:
    """Whether a path down to the problem's alpha should come from one Gram matrix."""
    chosen = request.solver == "block" or costs.choose_solver(problem) == "block"
    return request.allows_direct and chosen and costs.gram_fits(problem.A.short_side())


def _direct_path(problem: Problem, alphas: Array, request: Request) -> Iterator[Solution]:
    """The exact projection of `block`, a direct solve, at each alpha from one Gram matrix."""
    A, M = problem.A, problem.A.short_side()
    gram, tol = M.gram(), replace(request, solver="block").tolerance
    b = problem.rhs if M is A else problem.b()
    for alpha, solved in zip(alphas, _shifted_solutions(gram, alphas, b), strict=True):
        at_alpha = replace(problem, alpha=alpha)
        x = solved if M is A else A.adjoint_times(solved)
        residuals = at_alpha.residual(x, gram if M is A else None)
        worst = worst_residual(residuals, problem.rhs)
        if worst <= tol:
            yield Solution("block", alpha, x, residuals, {1: worst})
        else:  # The solver refines, and says so if that is not enough.
            yield solve(at_alpha, replace(request, solver="block", sample_ratio=1))


def _shifted_solutions(gram: Array, alphas: Array, b: Array) -> Iterator[Array]:
    """``(gram + alpha I)⁻¹ b``, for each of the descending alphas."""
    safe = alphas[alphas > _LEAST_TRIDIAGONAL_ALPHA * gram.diagonal().max()]
    if len(safe) > _FACTORS_PER_TRIDIAGONAL and len(gram) > 2:
        form = Tridiagonal(gram)
        in_basis, alphas = form.to_basis(b), alphas[len(safe) :]
        yield from (form.from_basis(form.solve(alpha, in_basis)) for alpha in safe)
    yield from (Factor(gram, alpha)(b) for alpha in alphas)
