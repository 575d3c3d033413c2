"""What the six methods share outside their steps: the start, the windows, and LISE."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from srda_kz._machine.jit import kernel
from srda_kz._machine.memory import fits_easily, require_memory
from srda_kz._matrices import Matrix
from srda_kz._solvers.factor import Factor
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper.system import State, System, row_residual, square
from srda_kz._solvers.problem import Iterate, Problem
from srda_kz._typing import Array

# About how many numbers a kernel may read before it returns to Python, and so to Ctrl-C.
_WORK_PER_CALL = 10**9


class PaperMethod(ABC):
    """A subclass supplies `advance`, which draws what its steps need and takes them."""

    implicit_z = True  # Whether to use the cached Gram matrix of `system`, where that pays.

    def __init__(self, problem: Problem, options: Options) -> None:
        A, alpha = problem.A, problem.alpha
        m, n = A.shape
        self.options = options
        row_squares = np.concatenate([A.H.column_squares, np.full(n if alpha else 0, alpha)])
        require_memory(
            2 * len(problem.columns) * len(row_squares) * A.dtype.itemsize,
            f"Solver '{options.solver}', with {len(problem.columns)} responses of {m} rows,",
            "Use solver='block', which keeps nothing for each row.",
        )
        self.gram = A.gram() if gram_pays(A) else None
        cached = np.empty((0, 0), A.dtype)
        if self.gram is not None and self.implicit_z:
            cached = self.gram.T
            if alpha:
                cached = cached + np.diag(np.full(n, alpha))
        self.system = System(
            *A.lines(), m, float(np.sqrt(alpha)), row_squares, A.column_squares + alpha, cached
        )
        # The ridge rows lead x out of the row space of A, if that is not all there is.
        self.strays = alpha > 0 and (
            m < n or (problem.least_norm and not _has_full_rank(self.gram))
        )
        self.row_weights = np.cumsum(row_squares)

    @abstractmethod
    def advance(self, run: "Run", n_steps: int) -> None: ...

    def prepare(self, run: "Run") -> Any:
        """Whatever else the method keeps for one run."""
        return None

    def work_per_step(self) -> float:
        """A rough bound on the numbers that a step reads for one response."""
        return len(self.system.row_squares) + len(self.system.column_squares)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate | None]:
        run = Run(self.system, problem, self.options.seed)
        run.kept = self.prepare(run)
        window, max_iter = self.options.window, self.options.max_iter
        batch = int(_WORK_PER_CALL / self.work_per_step() / len(settled)) + 1
        residual = None if self.gram is None else lambda: problem.residual(run.x(), self.gram)
        while run.step < max_iter:
            run.active = np.flatnonzero(~settled)
            end = min(run.step + window, max_iter)
            while run.step < end:
                n_steps = min(batch, end - run.step)
                self.advance(run, n_steps)
                run.step += n_steps
                yield None
            whole = run.step % window == 0
            movement = partial(run.lise, window) if whole else lambda: np.where(settled, 0, np.inf)
            yield Iterate(
                run.x,
                step=run.step,
                z=run.z,
                residual=residual,
                movement=movement,
                strays=self.strays,
            )


class Run:
    """One worker's iterates, from x = x0 and z = b.

    Every worker has the same seed, so a response meets the same draws however they are grouped.
    """

    def __init__(self, system: System, problem: Problem, seed: int) -> None:
        self.system, self.problem, self.rng = system, problem, np.random.default_rng(seed)
        n, k = problem.rhs.shape
        sizes = len(system.row_squares) + 1, n + 1, n, n + 1, n
        self.state = State(*(np.zeros((k, size), problem.rhs.dtype) for size in sizes))
        self.state.s[:, :n] = problem.rhs.T
        self.state.d[:, :n] = problem.start().T
        if system.rows.right.size:
            self.state.d[:, n] = system.rows.right @ problem.start()
        self.step, self.active = 0, np.arange(k)
        self.kept: Any = None
        self._before = State(*(part.copy() for part in self.state))

    def x(self) -> Array:
        return (self.state.u + self.state.d[:, :-1]).T

    def z(self) -> Array:
        """z without the entries of the ridge rows."""
        return self.problem.misfit(self.state.u.T) + self.state.e[:, : self.system.n_data_rows].T

    def lise(self, window: int) -> Array:
        """``‖Δ[z; x]‖ / window`` since the last call, for each response."""
        distances = np.zeros(len(self.state.e))
        _move_on(self._before, self.state, self.active, distances)
        return distances / window

    def rebase(self, responses: Array) -> None:
        """Move d into u, and A d into e, which leaves x and z as they are. Needs a Gram matrix."""
        _rebase(self.system, self._before, self.state, responses)


@kernel
def _rebase(system: System, before: State, now: State, responses: Array) -> None:
    # By rights s would gain AᴴA d and g lose it, but only their sum and their changes are used.
    for r in responses:
        for i in range(len(system.row_squares)):
            shift = -row_residual(system, now, r, i) - now.e[r, i]
            before.e[r, i] += shift
            now.e[r, i] += shift
        for j in range(now.u.shape[1]):
            before.u[r, j] += now.d[r, j]
            before.d[r, j] -= now.d[r, j]
            now.u[r, j] += now.d[r, j]
        now.d[r] = 0


@kernel
def _move_on(before: State, now: State, responses: Array, distances: Array) -> None:
    """Measure ``‖Δ[z; x]‖`` from one state to the other, and make them equal."""
    for r in responses:
        # From Δz = Δe − AΔu follows ‖Δz‖² = ‖Δe‖² − Δuᴴ(2Δs + Δg).
        total = 0.0
        for i in range(now.e.shape[1] - 1):
            total += square(now.e[r, i] - before.e[r, i])
            before.e[r, i] = now.e[r, i]
        for j in range(now.u.shape[1]):
            du, dd = now.u[r, j] - before.u[r, j], now.d[r, j] - before.d[r, j]
            ds, dg = now.s[r, j] - before.s[r, j], now.g[r, j] - before.g[r, j]
            total += square(du + dd) - (np.conj(du) * (2 * ds + dg)).real
            before.u[r, j], before.d[r, j] = now.u[r, j], now.d[r, j]
            before.s[r, j], before.g[r, j] = now.s[r, j], now.g[r, j]
        distances[r] = np.sqrt(max(total, 0.0))


def gram_pays(A: Matrix) -> bool:
    """Whether AᴴA is small enough to keep, and its columns about as short as those of A."""
    n = A.shape[1]
    return n**2 <= 4 * A.n_stored and fits_easily(2 * n**2 * A.dtype.itemsize)


def _has_full_rank(gram: Array | None) -> bool:
    """Whether A is known to have independent columns, zero ones aside."""
    return gram is not None and not Factor(gram, 0).null.size


def draw_by_weight(cumulative: Array, uniforms: Array) -> Array:
    """Indices with probabilities in proportion to their weights; never one of weight zero."""
    return np.searchsorted(cumulative, (1 - uniforms) * cumulative[-1])
