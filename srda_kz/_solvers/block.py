"""The solver `block`: projections on a whole family of the augmented system's equations.

With σ = √alpha, ridge regression is the consistent system ``[σI A; Aᴴ −σI][z; x] = [b; 0]``,
whose row equations are orthogonal to its column equations. From a start that satisfies one family,
only the other needs work. Let M be A for the columns and Aᴴ for the rows, and `order` the number of
its columns. Projecting on the whole family at once is then a solve with ``MᴴM + alpha I``.

The four forms differ in what they take for MᴴM. With the true one, a single projection is a direct
solve. Each of the other three is a cheaper approximation. Its inverse preconditions conjugate
gradients, which multiply by M itself, so it affects the number of steps and not the solution.

A run has up to three stages, as its `costs.Plan` says: a trial of the form without a Gram matrix,
the steps of one with an inexact Gram matrix, and the exact projection. The stopping rule usually
ends the run in the first stage that it has.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from srda_kz._common import Array, draw_seed
from srda_kz._matrices import Matrix, norms
from srda_kz._matrices.base import random_signs
from srda_kz._matrices.machine import blas_for, require_memory
from srda_kz._solvers import costs
from srda_kz._solvers.linalg import DOUBLE_PRECISION, SINGLE_PRECISION, Factor, Operator, deflate
from srda_kz._solvers.probe import hidden_error
from srda_kz._solvers.problem import Iterate, Problem, Request, numbered
from srda_kz._solvers.stopping import Restarts
from srda_kz._solvers.subspace import conjugate_gradients

_NO_NULL_SPACE = np.empty(0)
_LEAST_TRIAL = 3  # The first steps of conjugate gradients say little of the rate of later ones.
# The rounded form is given up if more columns than this are mostly rounding error. Each may cost a
# step, and the form is planned on the promise of about as many.
_MAX_SPOILED_COLUMNS = 4
_FLOAT32_ERROR = 2e-7  # The relative error of an entry of a Gram matrix in single precision.
# The degrees of freedom are exact up to this order. Beyond it they come from four random probes.
_MAX_EXACT_TRACE, _TRACE_PROBES = 32, 4
# With columns of length 1, a product or an eigenvalue below this is taken for rounding error. It
# allows for sums of some thousands of terms.
_ZERO = 1e-12
_REFINEMENTS = 3  # Each gains about as many digits as the factor has, and at worst that is a few.


class Block:
    """The form that `sample_ratio` names, or that the cost model expects to be the quickest.

    Attributes
    ----------
    M : Matrix
        A or Aᴴ, whichever has the smaller Gram matrix.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self.M = problem.A.short_side()
        self.seed, self.tol = draw_seed(request.random_state), request.tolerance
        if request.sample_ratio is None:
            self.plan = costs.plan_block(problem, self.M, self.tol)
        else:  # Keep to the form that was asked for, however slow that is.
            is_exact = request.sample_ratio == costs.EXACT
            self.plan = costs.Plan(sample_ratio=request.sample_ratio, ends_exactly=is_exact)
            require_memory(
                costs.gram_bytes(self.M),
                f"Solver 'block' with a sample_ratio, on a matrix of shape {problem.A.shape},",
                "Leave sample_ratio at None, and it works without a Gram matrix.",
            )

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        """An iterate after each pass over the equations; see `problem.Method`."""
        plan, trial = self.plan, _diagonal_projections(problem)
        if plan.trial_steps < math.inf:
            trial = self._while_promising(trial, norms(problem.rhs))
        stages = [
            trial if plan.trial_steps else [],
            islice(self._inexact_steps(problem), plan.max_steps),
        ]
        if plan.ends_exactly:
            stages.append(_exact_projection(problem, self.M))
        return numbered(chain(*stages))

    def _inexact_steps(self, problem: Problem) -> Iterator[Iterate]:
        if self.plan.tries_rounded and (inverse := _rounded_inverse(self.M, problem.alpha)):
            # This inverse knows all rows, and so takes weak directions as soon as strong ones.
            steps = _repeat_projection(Family(problem, self.M), inverse)
            yield from (replace(iterate, probe=None) for iterate in steps)
        elif self.plan.sample_ratio != costs.EXACT:
            yield from self._sampled_projections(problem)

    def _sampled_projections(self, problem: Problem) -> Iterator[Iterate]:
        """Project by the Gram matrix of a simple random sample of M's rows, again and again."""
        M, n_rows = self.M, self.M.shape[0]
        # Near the end of single precision, an alpha that it rounds away guards no null space.
        is_lost = problem.alpha <= _FLOAT32_ERROR * M.column_squares.max()
        may_be_singular = problem.may_be_singular or (is_lost and self.tol < 10 * SINGLE_PRECISION)
        n_sampled = max(int(self.plan.sample_ratio * n_rows), 1)
        sample = np.random.default_rng(self.seed).choice(n_rows, n_sampled, replace=False)
        with blas_for(M.shape[1:], M.threads):
            # A null space can be found only in double precision.
            gram = M.sampled_gram(np.sort(sample), rough=not may_be_singular)
            gram *= n_rows / n_sampled
            null = _null_space(M, gram) if may_be_singular else _NO_NULL_SPACE
            inverse = Factor(gram, problem.alpha + _sampling_error(M, gram))
        del gram

        def precondition(remainder: Array) -> Array:
            return deflate(inverse(deflate(remainder, null)), null)

        family = Family(problem, M)
        yield from _repeat_projection(family, precondition, null, start_rough=not may_be_singular)

    def _while_promising(self, steps: Iterator[Iterate], rhs_norms: Array) -> Iterator[Iterate]:
        """Go on while the rate of the later half of the steps would reach `tol` in time.

        Steps that were taken are lost either way, so half of the time always remains.
        """
        needed_digits = -math.log10(max(self.tol, DOUBLE_PRECISION))
        digits = [0.0]  # Those that the worst response had gained after each step.
        for n_done, iterate in enumerate(steps, start=1):
            yield iterate
            assert iterate.estimate is not None
            digits.append(-math.log10(np.max(iterate.estimate / rhs_norms) + 1e-300))
            halfway, in_all = n_done // 2, self.plan.trial_steps
            digits_per_step = (digits[-1] - digits[halfway]) / (n_done - halfway)
            reach = digits[-1] + digits_per_step * max(in_all - n_done, in_all / 2)
            if n_done >= 2 * in_all or (n_done >= _LEAST_TRIAL and reach < needed_digits):
                return


class Family:
    """An iterate x, and the `remainder` of ``(MᴴM + alpha I) change = remainder`` that it leaves.

    x has the shape (n, k), and changes and remainders the shape (order, k).

    For the columns, the remainder is the residual itself, and x takes a change as it is. Remainders
    come from `gram` if that is given, unless the problem asks for the more exact way.

    For the rows, the unknown is ``u = z/σ``, with ``x = x0 + Aᴴu``, and the remainder is
    ``b − A x − alpha u``. There x is updated, not computed from u, so that later moves can mend the
    rounding of that product.
    """

    def __init__(self, problem: Problem, M: Matrix, gram: Array | None = None) -> None:
        self.problem, self.M, self.of_rows = problem, M, M is not problem.A
        self.gram = None if problem.residual_from_misfit else gram
        # Ridge regression has x in the row space of A. The rows leave no room for a start outside
        # it, and a tiny alpha would not remove the part of one that lies there.
        can_start = problem.alpha == 0 or not (self.of_rows or problem.may_be_singular)
        x0 = problem.x0 if can_start else None
        self.x = np.zeros_like(problem.rhs) if x0 is None else x0
        if self.of_rows:
            self.remainder = problem.b() if x0 is None else problem.misfit(x0)
            self.u = np.zeros_like(self.remainder)
        else:
            self.remainder = problem.rhs if x0 is None else problem.residual(x0)

    def multiply(self, change: Array, rough: bool = False) -> Array:
        """``(MᴴM + alpha I) change``. If `rough`, single precision is enough."""
        return self.M.gram_times(change, rough) + self.problem.alpha * change

    def x_after(self, change: Array) -> Array:
        """Where `move` would take x."""
        return self.x + (self.M.times(change) if self.of_rows else change)

    def move(self, change: Array) -> None:
        """Apply a change, and compute the true remainder."""
        self.x = self.x_after(change)
        if self.of_rows:
            self.u = self.u + change
            self.remainder = self.problem.misfit(self.x) - self.problem.alpha * self.u
        else:
            self.remainder = self.problem.residual(self.x, self.gram)

    def residual(self) -> Array:
        """``Aᴴ(b − A x) − alpha x``."""
        if not self.of_rows:
            return self.remainder
        misfit = self.remainder + self.problem.alpha * self.u
        return self.M.times(misfit) - self.problem.alpha * self.x


def _exact_projection(problem: Problem, M: Matrix) -> Iterator[Iterate]:
    """Project once: **a direct Cholesky solve**. Further steps only mend rounding error."""
    with blas_for(M.shape[1:], M.threads):
        gram = M.gram()
        inverse, family = Factor(gram, problem.alpha), Family(problem, M, gram)
    doubt = _doubt_rank(M, inverse) if problem.least_norm else None
    freedom = _degrees_of_freedom(inverse, problem.alpha, order=len(gram))
    if problem.residual_from_misfit:  # A second move wins back the digits lost by squaring A.
        family.move(inverse(family.remainder))
    restarts = Restarts()
    while restarts.is_worthwhile(deflate(family.remainder, inverse.null)):
        with blas_for(M.shape[1:], M.threads):
            family.move(inverse(family.remainder))
        yield Iterate(family.x.view, residual=family.residual, doubt=doubt, freedom=freedom)


def _doubt_rank(M: Matrix, factor: Factor) -> str | None:
    """Check on M itself that what its Gram matrix took for the null space is one.

    Returns the words of a warning if it is not.
    """
    if not factor.null.size:
        return None
    probe = factor.null.sum(axis=1, keepdims=True)
    # The null space of the factor is off by the Gram matrix's rounding.
    for _ in range(_REFINEMENTS):
        probe = probe - factor(M.gram_times(probe))
    size = norms(M.times(probe))[0] / norms(probe * np.sqrt(M.column_squares)[:, None])[0]
    if size <= _ZERO:
        return None
    return (
        f"A has singular values near {size:.0e} of the length of its columns, which solver "
        "'block' cannot tell from zero. x solves the problem without them. Raise alpha, or use "
        "scipy.linalg.lstsq if they matter."
    )


def _degrees_of_freedom(inverse: Factor, alpha: float, order: int) -> float | None:
    """The trace of ``I − alpha (MᴴM + alpha I)⁻¹``, by Hutchinson's estimator if that is large."""
    if not alpha or inverse.null.size:
        return None
    if order <= _MAX_EXACT_TRACE:
        probes = np.eye(order)
    else:
        probes = random_signs(0, order, _TRACE_PROBES) / np.sqrt(_TRACE_PROBES)
    return order - alpha * np.vdot(probes, inverse(probes.astype(inverse.null.dtype))).real


def _sampling_error(M: Matrix, sampled_gram: Array) -> Array:
    """What to add to the diagonal of a sample's Gram matrix, for what it may have missed.

    The true norms show how well the sample knows each column. A column that is rarely nonzero gets
    a large term. The others get next to none, so that their correlations still count.
    """
    true, sampled = M.column_squares, sampled_gram.diagonal().real
    relative_error = (true - sampled) / np.where(true > 0, np.maximum(true, sampled), np.inf)
    # Independent errors in the entries make a matrix whose norm is √order times theirs.
    rounding = _FLOAT32_ERROR * np.sqrt(len(true))
    return true * (relative_error**2 + rounding)


def _null_space(M: Matrix, sampled_gram: Array) -> Array:
    """An orthonormal basis of the null space of M, of shape (order, nullity).

    That space lies within the null space of any sample of the rows, which is searched for it.
    """
    lengths = np.sqrt(M.column_squares)
    # `Factor` leaves zero columns out of its null space, but these are zero only in the sample.
    unseen = np.flatnonzero((lengths > 0) & (sampled_gram.diagonal().real <= 0))
    unit_vectors = np.equal.outer(np.arange(len(lengths)), unseen)
    candidates = np.hstack([Factor(sampled_gram, 0).null, unit_vectors])
    if not candidates.size:
        return candidates
    # Orthonormal with the columns at length 1, where one threshold suits them all.
    scale = np.where(lengths > 0, lengths, 1)[:, None]
    candidates = np.linalg.qr(candidates * scale)[0] / scale
    values, vectors = np.linalg.eigh(candidates.conj().T @ M.gram_times(candidates))
    return np.linalg.qr(candidates @ vectors[:, values < _ZERO])[0]


def _rounded_inverse(M: Matrix, alpha: float) -> Factor | None:
    """The inverse by the Gram matrix of all rows rounded to 8 bits, unless that is too coarse."""
    with blas_for(M.shape[1:], M.threads):
        gram, squared_errors = M.rounded_gram()
        inverse = Factor(gram, alpha)
    # A pivot is the squared norm of the part of a column that the columns before it lack.
    is_spoiled = squared_errors > inverse.pivots / 2
    return None if inverse.null.size or is_spoiled.sum() > _MAX_SPOILED_COLUMNS else inverse


def _diagonal_projections(problem: Problem) -> Iterator[Iterate]:
    """Project on each column equation by itself, all at the same time: Cimmino's method.

    With no Gram matrix to precondition them, conjugate gradients gain most from a wide subspace.
    """
    A, is_definite = problem.A, not problem.may_be_singular
    # Only equal weights keep x in the row space of A, where the solution lies.
    is_weighted = is_definite and A.shape[0] >= A.shape[1]
    weights = 1 / (A.column_squares[:, None] + problem.alpha) if is_weighted else np.ones((1, 1))
    yield from _repeat_projection(
        Family(problem, A),
        partial(np.multiply, weights),
        start_rough=is_definite,
        padding=A.padding(len(problem.columns)),
    )


def _repeat_projection(
    family: Family,
    precondition: Operator,
    null: Array = _NO_NULL_SPACE,
    start_rough: bool = True,
    padding: Array | None = None,
) -> Iterator[Iterate]:
    """Repeat an inexact projection under conjugate gradients, restarting from true remainders.

    `null` is an orthonormal basis of the null space of M, of shape (order, nullity). If
    `start_rough`, a first round in single precision gives the first digits at twice the speed.
    The columns of `padding` are solved for too, only for the directions that they bring.
    """
    problem = family.problem
    is_nonzero = (family.M.column_squares + problem.alpha > 0)[:, None]

    def solvable_remainder() -> Array:
        return deflate(family.remainder, null) * is_nonzero

    remainder = solvable_remainder()
    # For the columns the remainder is the residual. For the rows, guess that the two shrink alike.
    to_residual: Array | float = 1.0
    if family.of_rows:
        to_residual = norms(problem.rhs) / norms(remainder).clip(1e-300)

    restarts, rough, own = Restarts(), start_rough, slice(remainder.shape[1])
    while rough or restarts.is_worthwhile(remainder):
        multiply, change = partial(family.multiply, rough=rough), np.zeros_like(remainder)
        reduction = SINGLE_PRECISION if rough else DOUBLE_PRECISION
        rhs = remainder if padding is None else np.hstack([remainder, padding])
        steps = conjugate_gradients(multiply, precondition, rhs, reduction, costs.room(family.M))
        for changes, running in steps:
            change, estimate = changes[:, own], to_residual * norms(running[:, own])
            yield Iterate(partial(family.x_after, change), estimate=estimate, probe=hidden_error)
        family.move(change)
        remainder, rough = solvable_remainder(), False
