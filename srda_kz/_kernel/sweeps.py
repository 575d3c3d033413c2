"""Block Kaczmarz sweeps over the row equations of a kernel problem, accelerated.

The row equations of ridge regression come down to ``(K + alpha I) u = b``. A projection on block B
of them is ``u_B += (K_BB + alpha I)⁻¹ r_B`` for the residual r, and needs only those rows of K. A
sweep projects on every block in turn.

Sweeps over fixed blocks soon stall, on errors that are smooth within each block and cancel between
them. So two partitions take turns, each of which cuts across the blocks of the other. Every sweep's
move is then a search direction, and the step is the best in the span of the recent ones.

A smooth kernel on a few columns has a low rank, and one block tells all of it. Every block then
undoes the others' work. So there each sweep is followed by a move that solves all equations at
once, with Nyström's approximation of K from the first block.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array, Data
from srda_kz._kernel.basis import Basis, KernelMatrix, Span
from srda_kz._kernel.task import KernelTask
from srda_kz._lda.labels import Sample
from srda_kz._matrices import chunks, norms
from srda_kz._matrices.base import inner_products
from srda_kz._matrices.machine import LIMITS, map_threads, require_memory
from srda_kz._solvers.linalg import DOUBLE_PRECISION, SINGLE_PRECISION, Factor, Operator
from srda_kz._solvers.problem import Iterate, Problem, Request, Solution, numbered
from srda_kz._solvers.stopping import Progress, follow
from srda_kz._solvers.subspace import Subspace

_CUTS = 4  # A block of the second partition takes this many pieces from blocks of the first.
_REMEMBERED = 320  # Search directions.
# The trace that Nyström's approximation may leave of K, over alpha. It bounds the condition number.
_UNEXPLAINED = 10
NOT_DEFINITE = (
    "The kernel is not positive definite on these rows, so it has no feature space. Check a "
    "callable or precomputed kernel; for 'poly', use a whole degree and coef0 of at least 0."
)
_MIN_BLOCK_ROWS = 128  # However small the cache. Smaller blocks would need far more sweeps.
# The rows of a tile do not share their cache sets if its width is an odd multiple of this.
_CACHE_STRIDE = 32
# Where float32 is enough, the benchmarks take 3 to 20 sweeps. Where it is not, as for a smooth
# kernel on a few columns, the sweeps never converge.
_MAX_SINGLE_SWEEPS = 25

# From the first sweep's predictions, and the size of its blocks, to a tolerance.
NeededTol = Callable[[Array, int], float]


class RowSolution(NamedTuple):
    """``(K + alpha I) u + roots interceptᵀ = b``, where ``rootsᵀu = 0``: u is `solution.x`.

    `first_predictions` are the first sweep's for each row, before it came to that row's block.
    """

    basis: Basis
    solution: Solution
    intercept: Array
    first_predictions: Array


def solve_by_sweeps(
    task: KernelTask,
    X: Data,
    sample: Sample,
    values: Data,
    targets: Array,
    needed_tol: NeededTol | None = None,
) -> RowSolution:
    """Solve the row equations of a sample, whose rows have these `values`.

    `targets` has the shape (n_rows, n_responses), and is weighted by the roots of the weights. If
    the task's kernel is in float32 and that falls short, the solve starts again in float64.
    """
    request = sweep_request(task, len(sample.rows))

    def attempt(task: KernelTask, max_iter: int) -> RowSolution:
        K, alpha, k = _kernel_matrix(task, X, sample, values), float(task.alpha), targets.shape[1]
        problem = Problem(K, alpha, targets, partial(np.take, targets, axis=1), np.arange(k))
        tol = request.tolerance
        with Progress(request.solver, tol, k, request.verbose) as progress:
            method = _RowBlocks(K, targets, alpha, progress)
            if needed_tol is not None:
                tol = min(tol, needed_tol(method.first_predictions, K.blocks[0].stop))
            limited = replace(request, tol=tol, max_iter=max_iter)
            solution = follow(method, problem, limited, progress)
            method.close()
        return RowSolution(K.basis, solution, method.intercept, method.first_predictions)

    if task.kernel.dtype == np.float64 or request.step_limit <= _MAX_SINGLE_SWEEPS:
        return attempt(task, request.step_limit)
    with suppress(ValueError):  # Rounding can also make the matrix indefinite.
        found = attempt(task, _MAX_SINGLE_SWEEPS)
        if found.solution.converged:
            return found
    return attempt(replace(task, kernel=task.kernel.in_double()), request.step_limit)


def sweep_request(task: KernelTask, n_rows: int) -> Request:
    """Predictions settle long before the residual does, so only cheap sweeps are spent on it.

    The default tolerance is 0.004 up to 7000 rows, and grows to 0.1 at 60000.
    """
    request = replace(task.request, solver="block")
    if task.request.tol is not None:
        return request
    return replace(request, tol=float(np.clip(0.1 * (n_rows / 60_000) ** 1.5, 0.004, 0.1)))


def _kernel_matrix(task: KernelTask, X: Data, sample: Sample, values: Data) -> KernelMatrix:
    """The weighted kernel matrix of a sample, in blocks that suit the cache.

    The sweeps hold a Cholesky factor for each block of two partitions. Those take at most half of
    the cache, and tiles of the matrix take the rest.
    """
    n_rows = len(sample.rows)
    bytes_a_block_row = 2 * n_rows * task.kernel.dtype.itemsize
    affordable_rows = task.cache_bytes / 2 / bytes_a_block_row
    n_blocks = math.ceil(n_rows / min(max(affordable_rows, _MIN_BLOCK_ROWS), LIMITS.block_rows))
    n_strides = math.ceil(n_rows / n_blocks / _CACHE_STRIDE)
    block_rows = _CACHE_STRIDE * (n_strides if n_strides % 2 else n_strides + 1)

    factor_bytes = block_rows * bytes_a_block_row
    require_memory(factor_bytes, f"A kernel model on {n_rows} rows", "Set n_landmarks.")
    basis = Basis(task.kernel, task.basis_rows(sample, values), block_rows)
    roots, precomputed = np.sqrt(sample.weights), X if task.is_precomputed else None
    return KernelMatrix(basis, roots, task.cache_bytes - factor_bytes, task.threads, precomputed)


class _Block(NamedTuple):
    spans: list[Span]
    rows: Array
    factor: Array


class _RowBlocks:
    """The first sweep is made at once."""

    first_predictions: Array
    intercept: Array

    def __init__(self, K: KernelMatrix, b: Array, alpha: float, progress: Progress) -> None:
        self.K, self.alpha, self.progress = K, alpha, progress
        steps = self._accelerated_sweeps(b)
        self._steps = chain([next(steps)], steps)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        return numbered(self._steps)

    def close(self) -> None:
        """The paused sweeps refer to this object, and would keep the tiles until a collection."""
        del self._steps

    def _accelerated_sweeps(self, b: Array) -> Iterator[Iterate]:
        # The intercept is free, so solve for its column too, and blend that in.
        targets = np.hstack([b, self.K.roots])
        u, residual = np.zeros_like(targets), targets.copy()
        rounding = SINGLE_PRECISION if self.K.precision == np.float32 else DOUBLE_PRECISION
        subspace = Subspace(_REMEMBERED, least_blocks=2)
        for move, image in self._moves(residual, rounding):
            P, Q = _new_directions(subspace, move, image, rounding)
            lengths = P.T @ residual
            u += P @ lengths
            residual -= Q @ lengths
            yield self._with_intercept(u, residual)
            if not P.size or np.all(norms(residual) <= rounding * norms(targets)):
                return

    def _moves(self, residual: Array, rounding: float) -> Iterator[tuple[Array, Array]]:
        """Moves without end, each with its image. The caller keeps `residual` up to date."""
        for turn, blocks in enumerate(cycle(map(self._factor_all, _partitions(self.K.blocks)))):
            move, image, image_before_turn = self._sweep(blocks, residual)
            if not turn:
                self.first_predictions = image_before_turn[:, :-1]  # Less the intercept's.
            yield move, image
            if not turn:
                inverse = self._low_rank_inverse(blocks[0], rounding)
            if inverse is not None:
                move = inverse(residual)
                yield move, self.K.gram_times(move) + self.alpha * move

    def _low_rank_inverse(self, block: _Block, rounding: float) -> Operator | None:
        """``alpha (LLᵀ + alpha I)⁻¹``, if a part of one block gives an L with ``LLᵀ ≈ K``."""
        # A late pivot is alpha, and what is new in its row beside the block's earlier ones.
        if np.median(block.factor.diagonal() ** 2) > 2 * self.alpha:
            return None
        among = self.K.submatrix(block.spans).astype(float)
        tol = max(_UNEXPLAINED * self.alpha / self.K.shape[0], rounding * among.max())
        lower, order, rank, _ = la.lapack.dpstrf(among, tol=tol, lower=1, overwrite_a=1)
        if not 0 < rank < len(among):
            return None
        whitening = np.zeros((len(among), rank))
        whitening[order[:rank] - 1] = la.solve_triangular(
            lower[:rank, :rank], np.eye(rank), trans="T", lower=True
        )
        L = self.K.columns_times(block.spans[0], whitening)
        inner = Factor(L.T @ L, self.alpha)
        return lambda residual: residual - L @ inner(L.T @ residual)  # Woodbury's identity.

    def _sweep(self, blocks: list[_Block], residual: Array) -> tuple[Array, Array, Array]:
        """Return the move, ``(K + alpha I) move``, and what that was as each block's turn came."""
        move, image, image_before_turn = (np.zeros_like(residual) for _ in range(3))
        for place, (spans, rows, factor) in enumerate(blocks):
            self.progress.note(f"block {place + 1} of {len(blocks)}")
            image_before_turn[rows] = image[rows]
            remainder = (residual[rows] - image[rows]).astype(factor.dtype)
            move[rows] = la.cho_solve((factor, True), remainder, check_finite=False)
            for span in spans:
                image += self.K.columns_times(span, move[self.K.indices([span])])
        return move, image + self.alpha * move, image_before_turn

    def _with_intercept(self, u: Array, residual: Array) -> Iterate:
        sums = self.K.roots[:, 0] @ u
        self.intercept = sums[:-1] / sums[-1]
        blend = np.vstack([np.eye(len(self.intercept)), -self.intercept])
        x, residuals = u @ blend, residual @ blend
        return Iterate(x.view, residual=residuals.view, estimate=norms(residuals))

    def _factor_all(self, partition: list[list[Span]]) -> list[_Block]:
        self.progress.note("factoring the blocks")
        return map_threads(self._factor, partition, self.K.threads)

    def _factor(self, spans: list[Span]) -> _Block:
        block = self.K.submatrix(spans)
        block[np.diag_indices_from(block)] += self.alpha
        try:
            factor = la.cholesky(block.T, lower=True, overwrite_a=True, check_finite=False)
        except la.LinAlgError:
            raise ValueError(NOT_DEFINITE) from None
        return _Block(spans, self.K.indices(spans), factor)


def _partitions(blocks: list[slice]) -> Iterator[list[list[Span]]]:
    """The blocks as they are stored, and then blocks made of one piece each of far-apart ones."""
    count, pieces = len(blocks), chunks(blocks[0].stop, math.ceil(blocks[0].stop / _CUTS))
    yield [[Span(i)] for i in range(count)]
    # Piece c of new block i comes from old block i + shifts[c]. Shifts that grow geometrically link
    # any two blocks within a few sweeps, as the strides of a butterfly network do.
    shifts = [0, *(max(cut, round(count ** (cut / _CUTS))) for cut in range(1, len(pieces)))]
    crossing = (
        [Span((i + shift) % count, rows) for shift, rows in zip(shifts, pieces, strict=True)]
        for i in range(count)
    )
    lengths = [block.stop - block.start for block in blocks]
    yield [[span for span in spans if span.rows.start < lengths[span.block]] for spans in crossing]


def _new_directions(
    subspace: Subspace, move: Array, image: Array, rounding: float
) -> tuple[Array, Array]:
    """Add and return what is new in a sweep's move, with its image."""
    energies = inner_products(move, image)
    if energies.min() < -rounding * np.abs(energies).max():
        raise ValueError(NOT_DEFINITE)
    lengths = np.sqrt(np.where(energies > 0, energies, np.inf))
    move, image = move / lengths, image / lengths
    subspace.remove_from(move, image)
    return subspace.add_span(move, image, cutoff=10 * rounding)
