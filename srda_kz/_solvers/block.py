"""The sampled block form of the augmented Kaczmarz method.

With σ = √alpha, ridge regression is the consistent system ``[σI A; Aᴴ −σI][z; x] = [b; 0]``,
whose row equations are orthogonal to its column equations. From a start that satisfies one family,
only the other is left to project on: columns for tall data, rows for wide data. Let M be A or Aᴴ
accordingly. Projecting on that whole family at once is a solve with ``MᴴM + alpha I``.

- With ``sample_ratio < 1``, MᴴM is estimated from a simple random sample of the rows of M. The
  projection is then inexact, and is repeated under block conjugate gradients.
- With ``sample_ratio = 1`` the one projection is exact. **That is a direct Cholesky solve.**
- Where MᴴM is too large, each equation is projected on by itself, all at the same time (Cimmino's
  method). Accelerated, that is block conjugate gradients with a diagonal preconditioner.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from srda_kz._machine.memory import require_memory
from srda_kz._matrices import Matrix
from srda_kz._solvers import costs
from srda_kz._solvers.conjugate import (
    DOUBLE_PRECISION,
    SINGLE_PRECISION,
    Operator,
    conjugate_gradients,
    improves,
)
from srda_kz._solvers.factor import Factor, deflate
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._solvers.stopping import norms
from srda_kz._typing import Array


class Block:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.M, self.alpha, self.seed = costs.short_side(problem.A), problem.alpha, options.seed
        k = len(problem.columns)
        self.singular = _may_be_singular(problem)
        self.patience: int | None = None
        if options.sample_ratio is not None:
            self.ratio = options.sample_ratio
            require_memory(
                costs.gram_bytes(self.M),
                f"Solver 'block' with a sample_ratio, on a matrix of shape {problem.A.shape},",
                "Leave sample_ratio at None, and it works without a Gram matrix.",
            )
        else:
            # Wide data tend to have rows that nearly repeat, and only alpha tells those apart.
            stiffness = costs.stiffness(problem) if self.M is not problem.A and self.alpha else 0
            self.ratio = costs.choose_sample_ratio(self.M, k, options.tol, self.singular, stiffness)
            if self.ratio < 1 and costs.gram_fits(self.M):
                # Should the steps come to cost twice the exact projection, make that instead.
                self.patience = int(2 * costs.exact_cost(self.M, k) / costs.step_cost(self.M, k))

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        if self.ratio == 1:
            return numbered(self._exact(problem))
        if self.patience is None:
            return numbered(self._inexact(problem))
        return numbered(chain(islice(self._inexact(problem), self.patience), self._exact(problem)))

    def _exact(self, problem: Problem) -> Iterator[Iterate]:
        """Project once. Further steps only mend rounding error."""
        system = _System(problem, self.M)
        gram = self.M.gram()
        project = Factor(gram, self.alpha)
        u, doubt = project(system.rhs), None
        if problem.careful:
            u, doubt = u + project(system.remainder(u)), _doubt_rank(self.M, project)
        # The Gram matrix gives true residuals without another pass over the data.
        shortcut, before = None if problem.careful else gram, None
        while True:
            remainder = system.remainder(u, shortcut)
            if system.tall or problem.careful:
                x = system.x(u)
                residual = remainder.view if system.tall else None
            else:  # Both are Aᴴ times something.
                x, residuals = np.hsplit(system.x(np.hstack([u, remainder])), 2)
                residual = residuals.view
            yield Iterate(x.view, residual=residual, doubt=doubt)
            remainder = deflate(remainder, project.null)
            if before is not None and not improves(remainder, before):
                return
            u, before = u + project(remainder), remainder

    def _inexact(self, problem: Problem) -> Iterator[Iterate]:
        if self.ratio > 0:
            M = self.M
            project, null = self._sampled_projection()
        else:
            # Without help from alpha, only equal weights on the columns keep x in A's row space.
            M = problem.A if self.singular else self.M
            weights = 1.0 if self.singular else 1 / (M.column_squares[:, None] + self.alpha)
            project, null = partial(np.multiply, weights), np.empty(0)
        system = _System(problem, M)

        def solvable(remainder: Array) -> Array:
            return deflate(remainder, null) * (M.column_squares + self.alpha > 0)[:, None]

        u, remainder = np.zeros_like(system.rhs), solvable(system.rhs)
        # On wide data, guess that the true residual shrinks as the remainder does.
        unit = 1 if system.tall else norms(problem.rhs) / norms(remainder).clip(1e-300)
        # One round in single precision gives the first digits, later ones in double the rest.
        rough = self.ratio > 0 and not self.singular
        while True:
            start, multiply = u, partial(system.multiply, rough=rough)
            reduction = SINGLE_PRECISION if rough else DOUBLE_PRECISION
            for change, running in conjugate_gradients(multiply, project, remainder, reduction):
                u = start + change
                yield Iterate(partial(system.x, u), estimate=unit * norms(running))
            before, remainder = remainder, solvable(system.remainder(u))
            if not rough and not improves(remainder, before):
                return
            rough = False

    def _sampled_projection(self) -> tuple[Operator, Array]:
        """An approximate inverse from a sample of the rows, and the null space that it avoids."""
        M, (m, n) = self.M, self.M.shape
        size = max(int(self.ratio * m), 1)
        rows = np.sort(np.random.default_rng(self.seed).choice(m, size, replace=False))
        gram = M.gram(rows, rough=not self.singular)
        gram *= m / size
        null = _null_space(M, gram) if self.singular else np.empty(0)
        # The true norms show how well the sample knows each column. Lean on the diagonal for one
        # that is rarely nonzero, but hardly for the rest, whose correlations are the point of it.
        true, sampled = M.column_squares, gram.diagonal().real
        larger = np.where(true > 0, np.maximum(true, sampled), np.inf)
        doubt = ((true - sampled) / larger) ** 2 + 2e-7 * math.sqrt(n)  # Or float32 rounding.
        inverse = Factor(gram, self.alpha + doubt * true)
        return (lambda residual: deflate(inverse(deflate(residual, null)), null)), null


class _System:
    """``(MᴴM + alpha I) u = rhs``: the equations left to satisfy, and the x that u stands for."""

    def __init__(self, problem: Problem, M: Matrix) -> None:
        self.problem, self.M, self.tall = problem, M, M is problem.A
        # Ridge regression has x in the row space of A. On wide data x = Aᴴu leaves no room for a
        # start, and a tiny alpha would not remove the part of one that lies outside.
        usable = problem.alpha == 0 or (self.tall and not _may_be_singular(problem))
        self.x0 = problem.x0 if usable else None
        if self.x0 is None:
            self.rhs = problem.rhs if self.tall else problem.b()
        else:
            self.rhs = problem.residual(self.x0) if self.tall else problem.misfit(self.x0)

    def x(self, u: Array) -> Array:
        change = u if self.tall else self.M.times(u)
        return change if self.x0 is None else self.x0 + change

    def multiply(self, u: Array, rough: bool = False) -> Array:
        return self.M.gram_times(u, rough) + self.problem.alpha * u

    def remainder(self, u: Array, gram: Array | None = None) -> Array:
        if self.tall:
            return self.problem.residual(self.x(u), gram)
        return self.rhs - (self.multiply(u) if gram is None else gram @ u + self.problem.alpha * u)


def _may_be_singular(problem: Problem) -> bool:
    """Whether a null space has to be found, as alpha is too small to keep x out of it."""
    negligible = 1e-4 * problem.A.column_squares.max() if problem.careful else 0
    return bool(problem.alpha <= negligible)


def _null_space(M: Matrix, sampled_gram: Array) -> Array:
    """The null space of M, which lies within that of any sample of its rows."""
    lengths = np.sqrt(M.column_squares)
    unseen = np.flatnonzero((lengths > 0) & (sampled_gram.diagonal().real <= 0))
    units = np.equal.outer(np.arange(len(lengths)), unseen)
    candidates = np.hstack([Factor(sampled_gram, 0).null, units])
    if not candidates.size:
        return candidates
    # Orthonormal with the columns at length 1, where one threshold suits them all.
    scale = np.where(lengths > 0, lengths, 1)[:, None]
    candidates = np.linalg.qr(candidates * scale)[0] / scale
    values, vectors = np.linalg.eigh(candidates.conj().T @ M.gram_times(candidates))
    return np.linalg.qr(candidates @ vectors[:, values < 1e-12])[0]


def _doubt_rank(M: Matrix, factor: Factor) -> str | None:
    """Check on M itself that what its Gram matrix took for the null space is one."""
    if not factor.null.size:
        return None
    probe = factor.null.sum(axis=1, keepdims=True)
    for _ in range(3):  # The null space of the factor is off by the Gram matrix's rounding.
        probe = probe - factor(M.gram_times(probe))
    size = norms(M.times(probe))[0] / norms(probe * np.sqrt(M.column_squares)[:, None])[0]
    if size <= 1e-12:
        return None
    return (
        f"A has singular values near {size:.0e} of the length of its columns, which solver "
        "'block' cannot tell from zero. x solves the problem without them. Raise alpha, or use "
        "scipy.linalg.lstsq if they matter."
    )
