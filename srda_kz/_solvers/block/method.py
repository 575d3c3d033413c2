"""The four forms of `block`, and the choice among them.

Each projects on the smaller `Family` of equations: the columns of tall data, the rows of wide.
"""

import math
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._matrices import Matrix, norms
from srda_kz._matrices.base import random_signs
from srda_kz._solvers import costs
from srda_kz._solvers.block.family import Family, family_of
from srda_kz._solvers.block.rank import doubt_rank, null_space
from srda_kz._solvers.conjugate import (
    DOUBLE_PRECISION,
    SINGLE_PRECISION,
    Operator,
    Restarts,
    conjugate_gradients,
)
from srda_kz._solvers.factor import Factor, deflate
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._typing import Array

_NO_VECTORS = np.empty(0)
_MOST_DROWNED = 4  # Columns. Each may cost a step.
_UNFELT = 1e-9


def exact_projection(problem: Problem, M: Matrix) -> Iterator[Iterate]:
    """Project once: **a direct Cholesky solve**. Further steps only mend rounding error."""
    gram = M.gram()
    project, family, doubt = Factor(gram, problem.alpha), family_of(problem, M, gram), None
    if problem.least_norm:
        doubt = doubt_rank(M, project)
    if problem.residual_from_misfit:  # A second move wins back the digits lost by squaring A.
        family.move(project(family.remainder))
    restarts, freedom = Restarts(), _freedom(project, problem.alpha, len(gram))
    while restarts.pay(deflate(family.remainder, project.null)):
        family.move(project(family.remainder))
        yield Iterate(family.x.view, residual=family.residual, doubt=doubt, freedom=freedom)


def sampled_projections(problem: Problem, M: Matrix, ratio: float, seed: int) -> Iterator[Iterate]:
    """Project by the Gram matrix of a simple random sample of the rows of M, again and again."""
    m, singular = M.shape[0], problem.may_be_singular
    rows = np.sort(np.random.default_rng(seed).choice(m, max(int(ratio * m), 1), replace=False))
    gram = M.sampled_gram(rows, rough=not singular)
    gram *= m / len(rows)
    null = null_space(M, gram) if singular else _NO_VECTORS
    inverse = Factor(gram, problem.alpha + _sampling_error(M, gram))
    del gram

    def project(remainder: Array) -> Array:
        return deflate(inverse(deflate(remainder, null)), null)

    if problem.projections is not None and not singular:
        problem.projections.append(project)
    yield from _accelerate(family_of(problem, M), project, null, start_rough=not singular)


def rounded_projections(problem: Problem, M: Matrix) -> Generator[Iterate, None, bool]:
    """Project by the Gram matrix of all rows, rounded to 8 bits; return False if too coarse."""
    gram, errors = M.rounded_gram()
    project, family = Factor(gram, problem.alpha), family_of(problem, M)
    del gram
    # A pivot is the part of a column that the columns before it lack. Rounding may be most of it.
    if project.null.size or np.sum(errors > project.pivots / 2) > _MOST_DROWNED:
        return False
    if np.all(errors <= _UNFELT * project.pivots):  # As for float32 pixels: one move may do.
        family.move(project(family.remainder))
        yield Iterate(family.x.view, residual=family.residual)
    yield from _accelerate(family, project, _NO_VECTORS, start_rough=True)
    return True


def simultaneous_projections(problem: Problem, M: Matrix) -> Iterator[Iterate]:
    """Project on each equation by itself, all at the same time: Cimmino's method."""
    m, n = M.shape
    if problem.may_be_singular or m < n:
        # Without enough help from alpha, only equal weights keep x in the row space of A.
        M, weights = problem.A, np.ones((1, 1))
    else:
        weights = 1 / (M.column_squares[:, None] + problem.alpha)
    project = partial(np.multiply, weights)
    yield from _accelerate(family_of(problem, M), project, _NO_VECTORS, start_rough=False)


def _accelerate(
    family: Family, project: Operator, null: Array, start_rough: bool
) -> Iterator[Iterate]:
    """Repeat an inexact projection under block conjugate gradients, restarting from true values.

    One round in single precision, if `start_rough`, gives the first digits at twice the speed.
    """
    problem, restarts, rough = family.problem, Restarts(), start_rough
    posed = (family.M.column_squares + problem.alpha > 0)[:, None]
    remainder = deflate(family.remainder, null) * posed
    # For the rows, guess that the true residual shrinks as the remainder does.
    unit = 1 if family.M is problem.A else norms(problem.rhs) / norms(remainder).clip(1e-300)
    while rough or restarts.pay(remainder):
        multiply, change = partial(family.multiply, rough=rough), np.zeros_like(remainder)
        reduction = SINGLE_PRECISION if rough else DOUBLE_PRECISION
        for change, running in conjugate_gradients(multiply, project, remainder, reduction):
            yield Iterate(partial(family.x_after, change), estimate=unit * norms(running))
        family.move(change)
        remainder, rough = deflate(family.remainder, null) * posed, False


def _freedom(project: Factor, alpha: float, order: int) -> float | None:
    """The trace of ``I − alpha (G + alpha I)⁻¹``: exact if G is small, else from random signs."""
    if not alpha or project.null.size:
        return None
    probes = np.eye(order) if order <= 32 else random_signs(0, order, 4) / 2
    return order - alpha * np.vdot(probes, project(probes.astype(project.null.dtype))).real


def _sampling_error(M: Matrix, sampled_gram: Array) -> Array:
    """What to add to the diagonal of a sample's Gram matrix, for what it may have missed.

    The true norms show how well the sample knows each column. Lean on the diagonal for one that
    is rarely nonzero, but hardly for the rest, whose correlations are the point of it.
    """
    true, sampled = M.column_squares, sampled_gram.diagonal().real
    larger = np.where(true > 0, np.maximum(true, sampled), np.inf)
    float32_rounding = 2e-7 * np.sqrt(len(true))
    return true * (((true - sampled) / larger) ** 2 + float32_rounding)


class Block:
    """The form that `sample_ratio` names, or that the cost model expects to be the quickest."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.M, self.seed, self.tol = problem.A.short_side(), options.seed, options.tol
        if options.sample_ratio is None:
            self.plan = costs.plan_block(problem, self.M, options.tol)
            return
        self.plan = costs.Plan(options.sample_ratio)
        require_memory(
            costs.gram_bytes(self.M),
            f"Solver 'block' with a sample_ratio, on a matrix of shape {problem.A.shape},",
            "Leave sample_ratio at None, and it works without a Gram matrix.",
        )

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        steps: Iterator[Iterate] = islice(self._inexact(problem), self.plan.patience)
        if self.plan.on_trial:
            steps = self._while_promising(steps, norms(problem.rhs))
        if self.plan.patience is None and self.plan.ratio != 1:
            return numbered(steps)
        return numbered(chain(steps, exact_projection(problem, self.M)))

    def _inexact(self, problem: Problem) -> Iterator[Iterate]:
        ratio = self.plan.ratio
        if problem.projections:
            family, project = family_of(problem, self.M), problem.projections[0]
            yield from _accelerate(family, project, _NO_VECTORS, start_rough=True)
        elif self.plan.rounds and (yield from rounded_projections(problem, self.M)):
            return
        elif ratio is None:
            yield from simultaneous_projections(problem, self.M)
        elif ratio < 1:
            yield from sampled_projections(problem, self.M, ratio, self.seed)

    def _while_promising(self, steps: Iterator[Iterate], sizes: Array) -> Iterator[Iterate]:
        """Go on while the pace of the later half of the steps would reach `tol` in time."""
        digits, needed = [0.0], -math.log10(max(self.tol, DOUBLE_PRECISION))
        for done, iterate in enumerate(steps, start=1):
            yield iterate
            assert iterate.estimate is not None
            digits.append(-math.log10(np.max(iterate.estimate / sizes) + 1e-300))
            pace = (digits[-1] - digits[done // 2]) / (done - done // 2)
            if done >= 3 and pace * ((self.plan.patience or 0) - done) < needed - digits[-1]:
                return
