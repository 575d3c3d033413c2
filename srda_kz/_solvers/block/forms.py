"""The four forms of `block`, which differ in what they take for the Gram matrix MᴴM.

With the true one, a single projection is a direct solve. Each of the other three is a cheaper
approximation. Its inverse preconditions conjugate gradients, which multiply by M itself, so the
approximation affects the number of steps and not the solution.

M is A for tall data and Aᴴ for wide data, and `order` is the number of its columns.
"""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import Matrix, norms
from srda_kz._matrices.base import random_signs
from srda_kz._solvers.block.family import Family, family_of
from srda_kz._solvers.block.rank import doubt_rank, null_space
from srda_kz._solvers.linalg.conjugate import (
    DOUBLE_PRECISION,
    SINGLE_PRECISION,
    Operator,
    Restarts,
    conjugate_gradients,
)
from srda_kz._solvers.linalg.factor import Factor, deflate
from srda_kz._solvers.problem import Iterate, Problem

_NO_NULL_SPACE = np.empty(0)
# The rounded form is given up if more columns than this are mostly rounding error. Each may cost a
# step, and the form is planned on the promise of about as many.
_MAX_SPOILED_COLUMNS = 4
# Squared rounding errors below this share of the pivots change x by about its root, 3e-5, which is
# within the estimators' default `tol`.
_NEGLIGIBLE_ROUNDING = 1e-9
_FLOAT32_ERROR = 2e-7  # The relative error of an entry of a Gram matrix in single precision.
# The degrees of freedom are exact up to this order. Beyond it they come from four random probes.
_MAX_EXACT_TRACE, _TRACE_PROBES = 32, 4


def exact_projection(problem: Problem, M: Matrix) -> Iterator[Iterate]:
    """Project once: **a direct Cholesky solve**. Further steps only mend rounding error."""
    gram = M.gram()
    inverse, family = Factor(gram, problem.alpha), family_of(problem, M, gram)
    doubt = doubt_rank(M, inverse) if problem.least_norm else None
    freedom = _degrees_of_freedom(inverse, problem.alpha, order=len(gram))
    if problem.residual_from_misfit:  # A second move wins back the digits lost by squaring A.
        family.move(inverse(family.remainder))
    restarts = Restarts()
    while restarts.is_worthwhile(deflate(family.remainder, inverse.null)):
        family.move(inverse(family.remainder))
        yield Iterate(family.x.view, residual=family.residual, doubt=doubt, freedom=freedom)


def sampled_projections(problem: Problem, M: Matrix, ratio: float, seed: int) -> Iterator[Iterate]:
    """Project by the Gram matrix of a simple random sample of the rows of M, again and again."""
    n_rows, may_be_singular = M.shape[0], problem.may_be_singular
    sample = np.random.default_rng(seed).choice(n_rows, max(int(ratio * n_rows), 1), replace=False)
    # A null space can be found only in double precision.
    gram = M.sampled_gram(np.sort(sample), rough=not may_be_singular)
    gram *= n_rows / len(sample)
    null = null_space(M, gram) if may_be_singular else _NO_NULL_SPACE
    inverse = Factor(gram, problem.alpha + _sampling_error(M, gram))
    del gram

    def precondition(remainder: Array) -> Array:
        return deflate(inverse(deflate(remainder, null)), null)

    if problem.projections is not None and not may_be_singular:
        problem.projections.append(precondition)
    family = family_of(problem, M)
    yield from repeat_projection(family, precondition, null, start_rough=not may_be_singular)


def rounded_projections(problem: Problem, M: Matrix) -> Generator[Iterate, None, bool]:
    """Project by the Gram matrix of all rows, rounded to 8 bits, again and again.

    Returns False, without a step, if the rounding turns out to be too coarse.
    """
    gram, squared_errors = M.rounded_gram()
    inverse, family = Factor(gram, problem.alpha), family_of(problem, M)
    del gram
    # A pivot is the squared norm of the part of a column that the columns before it lack.
    is_spoiled = squared_errors > inverse.pivots / 2
    if inverse.null.size or is_spoiled.sum() > _MAX_SPOILED_COLUMNS:
        return False
    if np.all(squared_errors <= _NEGLIGIBLE_ROUNDING * inverse.pivots):  # As for float32 pixels.
        family.move(inverse(family.remainder))
        yield Iterate(family.x.view, residual=family.residual)
    yield from repeat_projection(family, inverse)
    return True


def diagonal_projections(problem: Problem, M: Matrix) -> Iterator[Iterate]:
    """Project on each equation by itself, all at the same time: Cimmino's method."""
    n_rows, order = M.shape
    # M is wide only where its transpose has no products, as on a cluster.
    if problem.may_be_singular or n_rows < order:
        # Without enough help from alpha, only equal weights keep x in the row space of A.
        family, weights = family_of(problem, problem.A), np.ones((1, 1))
    else:
        family, weights = family_of(problem, M), 1 / (M.column_squares[:, None] + problem.alpha)
    yield from repeat_projection(family, partial(np.multiply, weights), start_rough=False)


def repeat_projection(
    family: Family, precondition: Operator, null: Array = _NO_NULL_SPACE, start_rough: bool = True
) -> Iterator[Iterate]:
    """Repeat an inexact projection under conjugate gradients, restarting from true remainders.

    `null` is an orthonormal basis of the null space of M, of shape (order, nullity). If
    `start_rough`, a first round in single precision gives the first digits at twice the speed.
    """
    problem = family.problem
    is_nonzero = (family.M.column_squares + problem.alpha > 0)[:, None]

    def solvable_remainder() -> Array:
        return deflate(family.remainder, null) * is_nonzero

    remainder = solvable_remainder()
    # For the columns the remainder is the residual. For the rows, guess that the two shrink alike.
    to_residual: Array | float = 1.0
    if family.M is not problem.A:
        to_residual = norms(problem.rhs) / norms(remainder).clip(1e-300)

    restarts, rough = Restarts(), start_rough
    while rough or restarts.is_worthwhile(remainder):
        multiply, change = partial(family.multiply, rough=rough), np.zeros_like(remainder)
        reduction = SINGLE_PRECISION if rough else DOUBLE_PRECISION
        for change, running in conjugate_gradients(multiply, precondition, remainder, reduction):
            yield Iterate(partial(family.x_after, change), estimate=to_residual * norms(running))
        family.move(change)
        remainder, rough = solvable_remainder(), False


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
