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
from dataclasses import replace
from functools import partial

import numpy as np

from srda_kz._matrices import GramMatrix, Matrix
from srda_kz._memory import require_memory
from srda_kz._solvers import costs
from srda_kz._solvers.conjugate import Operator, conjugate_gradients, improves
from srda_kz._solvers.factor import Factor, deflate
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Problem
from srda_kz._solvers.stopping import norms
from srda_kz._typing import Array


class Block:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.M, self.alpha, self.seed = costs.short_side(problem.A), problem.alpha, options.seed
        k = len(problem.columns)
        self.patience = math.inf
        if options.sample_ratio is not None:
            self.ratio = options.sample_ratio
            require_memory(
                costs.gram_bytes(self.M),
                f"Solver 'block' with a sample_ratio, on a matrix of shape {problem.A.shape},",
                "Leave sample_ratio at None, and it works without a Gram matrix.",
            )
        else:
            self.ratio = costs.choose_sample_ratio(self.M, k, options.tol, self.alpha == 0)
            if self.ratio < 1 and costs.gram_fits(self.M):
                # If the steps come to cost as much as sampling everything would, do that.
                self.patience = costs.exact_cost(self.M, k) / costs.step_cost(self.M, k)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        step = 0
        if self.ratio < 1:
            for iterate in self._inexact(problem):
                step += 1
                yield replace(iterate, step=step)
                if step >= self.patience:
                    break
            if self.patience == math.inf:
                return
        for iterate in self._exact(problem):
            step += 1
            yield replace(iterate, step=step)

    def _exact(self, problem: Problem) -> Iterator[Iterate]:
        """Project once; further steps only mend rounding error."""
        system = _System(problem, self.M)
        gram = GramMatrix(self.M.gram())
        factor = Factor(gram.gram, self.alpha)
        doubt = _doubt_rank(self.M, factor) if problem.careful else None
        shortcut = gram if system.tall and not problem.careful else None
        u = factor(system.rhs)
        if problem.careful:
            u += factor(system.remainder(u))
        remainder = system.remainder(u, shortcut) if system.tall else None
        while True:
            known = None if remainder is None else partial(np.asarray, remainder)
            yield Iterate(0, partial(np.asarray, system.x(u)), residual=known, doubt=doubt)
            before = system.remainder(u) if remainder is None else remainder
            refined = u + factor(before)
            after = system.remainder(refined, shortcut)
            if not improves(deflate(after, factor.null), deflate(before, factor.null)):
                return
            u, remainder = refined, after if system.tall else None

    def _inexact(self, problem: Problem) -> Iterator[Iterate]:
        if self.ratio > 0:
            M = self.M
            project, null = self._sampled_projection()
        else:
            # At alpha = 0 only equal weights on the columns keep x in the row space of A.
            M = self.M if self.alpha > 0 else problem.A
            weights = 1 / (M.column_squares[:, None] + self.alpha) if self.alpha > 0 else 1.0
            project, null = partial(np.multiply, weights), np.empty(0)
        system = _System(problem, M)
        u, remainder = np.zeros_like(system.rhs), deflate(system.rhs, null)
        # Estimates of the true residual assume that it shrinks as the remainder does.
        unit = 1 if system.tall else norms(problem.rhs) / norms(remainder).clip(1e-300)
        # One round in single precision gives the first digits, later ones in double the rest.
        rough = self.ratio > 0 and self.alpha > 0
        while True:
            multiply = partial(system.multiply, rough=rough)
            latest = u
            for change, running in conjugate_gradients(
                multiply, project, remainder, reduction=1e-6 if rough else 1e-13
            ):
                latest = u + change
                yield Iterate(0, partial(system.x, latest), estimate=unit * norms(running))
            u, before, remainder = latest, remainder, deflate(system.remainder(latest), null)
            if not rough and not improves(remainder, before):
                return
            rough = False

    def _sampled_projection(self) -> tuple[Operator, Array]:
        """An approximate inverse from a sample of the rows, and the null space that it avoids."""
        M, m = self.M, self.M.shape[0]
        size = max(int(self.ratio * m), 1)
        rows = np.sort(np.random.default_rng(self.seed).choice(m, size, replace=False))
        gram = M.gram(rows, rough=self.alpha > 0)
        gram *= m / size
        null = np.empty(0) if self.alpha > 0 else _null_space(M, gram)
        # A column that is rarely nonzero may be missing from the sample. Its true norm is known.
        sampled = gram.diagonal().real
        missing = np.maximum(M.column_squares - sampled, 0)
        factor = Factor(
            gram, self.alpha + missing * FIX + EPS * np.maximum(sampled, M.column_squares)
        )
        return (lambda residual: deflate(factor(deflate(residual, null)), null)), null


FIX, EPS = 1, 1e-5


class _System:
    """``(MᴴM + alpha I) u = rhs``: the equations left to satisfy, and the x that u stands for."""

    def __init__(self, problem: Problem, M: Matrix) -> None:
        self.problem, self.M, self.tall = problem, M, M is problem.A
        # On wide data, ridge regression has x = Aᴴ u, which leaves no room for a start.
        self.x0 = problem.x0 if self.tall or problem.alpha == 0 else None
        if self.x0 is None:
            self.rhs = problem.rhs if self.tall else problem.b()
        else:
            self.rhs = problem.residual(self.x0) if self.tall else problem.misfit(self.x0)

    def x(self, u: Array) -> Array:
        change = u if self.tall else self.M.times(u)
        return change if self.x0 is None else self.x0 + change

    def multiply(self, u: Array, rough: bool = False) -> Array:
        return self.M.gram_times(u, rough) + self.problem.alpha * u

    def remainder(self, u: Array, gram: GramMatrix | None = None) -> Array:
        return self.problem.residual(self.x(u), gram) if self.tall else self.rhs - self.multiply(u)


def _null_space(M: Matrix, sampled_gram: Array) -> Array:
    """The null space of M, which lies within that of any sample of its rows."""
    lengths = np.sqrt(M.column_squares)
    unseen = np.flatnonzero((lengths > 0) & (sampled_gram.diagonal().real <= 0))
    units = np.equal.outer(np.arange(len(lengths)), unseen)
    candidates = np.hstack([Factor(sampled_gram, 0).null, units])
    if not candidates.size:
        return candidates
    sizes = norms(candidates * lengths[:, None])
    candidates = candidates / sizes
    values, vectors = np.linalg.eigh(candidates.conj().T @ M.gram_times(candidates))
    return np.linalg.qr(candidates @ vectors[:, values < 1e-12])[0]


def _doubt_rank(M: Matrix, factor: Factor) -> str | None:
    """Check on M itself that what its Gram matrix took for the null space is one."""
    if not factor.null.size:
        return None
    probe = factor.null.sum(axis=1, keepdims=True)
    size = norms(M.times(probe))[0] / norms(probe * np.sqrt(M.column_squares)[:, None])[0]
    if size <= factor.rounding():
        return None
    return (
        f"A has singular values near {size:.0e} of the length of its columns, which solver "
        "'block' cannot tell from zero. x solves the problem without them. Raise alpha, or use "
        "scipy.linalg.lstsq if they matter."
    )
