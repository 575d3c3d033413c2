"""What the six methods share outside their steps: the system, its scale, the windows and LISE.

A method is built once, and all workers then share it. Each worker calls `iterates` for its own
responses, which makes a `Run` to hold their iterates. The steps are taken in compiled code, a
*window* of them between two looks by the stopping rule. Random numbers are drawn beforehand in
NumPy, so that tests can replay them on a plain transcription of the paper.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from srda_kz._common import Array, draw_seed
from srda_kz._matrices.base import Matrix, inner_products, read_only, squares
from srda_kz._matrices.machine import LIMITS, fits_easily, require_memory
from srda_kz._matrices.simd import CACHE_LINE, aligned_zeros, round_up
from srda_kz._solvers.linalg import EPSILON, Factor
from srda_kz._solvers.paper.system import State, System
from srda_kz._solvers.probe import hidden_error
from srda_kz._solvers.problem import Iterate, Problem, Request, worst_residual

Workspace = TypeVar("Workspace")

# Without the Gram matrix, a column move reads a column of A twice, at scattered places. Those reads
# are counted as twice as slow as the contiguous ones of a column of the Gram matrix.
_COST_OF_A_COLUMN_ENTRY = 4
# The largest condition number κ that the default scale allows for. A run takes a multiple of κ²
# steps for each column, so the default `max_iter` reaches about this far.
_CONDITION = 100


class Run:
    """The iterates of some responses, from x = x0 and z = b.

    Attributes
    ----------
    state : State
        The iterates, as compiled code holds them.
    step : int
        The steps taken so far.
    active : array of int
        The responses that do not yet meet the stopping rule. Steps leave the others alone.
    """

    def __init__(self, system: System, problem: Problem, seed: int) -> None:
        self.system, self.problem = system, problem
        self.rng = np.random.default_rng(seed)
        (n, n_responses), dtype = problem.rhs.shape, problem.rhs.dtype
        self.state = State(
            e=system.columns.pack(np.broadcast_to(dtype.type(0), (system.n_rows, n_responses))),
            d=system.rows.pack(problem.start()),
            u=np.zeros((n_responses, n), dtype),
            adjoint_z=aligned_zeros(n_responses, round_up(n, CACHE_LINE // dtype.itemsize), dtype),
        )
        self.state.adjoint_z[:, :n] = problem.rhs.T
        self.step = 0
        self.active = np.arange(n_responses)

    def x(self) -> Array:
        """Of shape (n, n_responses)."""
        u = self.state.u.T
        return u + self.state.d.unpack(len(u))

    def z(self) -> Array:
        """Of shape (n_data_rows, n_responses): the entries of the ridge rows are left out."""
        e = self.state.e.unpack(self.system.n_data_rows)
        return self.problem.misfit(self.state.u.T) + e


class PaperMethod(ABC, Generic[Workspace]):
    """A solver on the augmented system. A subclass supplies the steps, and what they work in.

    Attributes
    ----------
    system : System
        The equations, as compiled code reads them.
    gram : array of shape (n, n), or None
        AᴴA, if it is worth caching.
    cumulative_row_squares : array of shape (m,)
        The weights by which `draw_by_weight` draws a random row.
    seed : int
        Every worker's, so that a response meets the same draws however they are grouped.
    """

    moves_use_gram = True  # Whether to hold z through the Gram matrix, if that is cached.
    corrects_x = True  # Whether x moves in every step, even in one that a column wins.

    def __init__(self, problem: Problem, request: Request) -> None:
        _require_room_for_z(problem, request.solver)
        self.request, self.seed = request, draw_seed(request.random_state)
        self.gram = problem.A.gram() if _gram_pays(problem.A) else None
        row_squares = _row_squares(problem)
        self.cumulative_row_squares = np.cumsum(row_squares)
        scale = _choose_scale(problem, request, row_squares, self.corrects_x)
        gram_for_moves = self.gram if self.moves_use_gram else None
        self.system = _build_system(problem, row_squares, scale, gram_for_moves)
        self._may_leave_row_space = _may_leave_row_space(problem, self.gram)

    @abstractmethod
    def make_workspace(self, run: Run) -> Workspace:
        """Whatever the steps of one run need besides its iterates."""

    @abstractmethod
    def advance(self, run: Run, workspace: Workspace, n_steps: int) -> None:
        """Make the random draws for this many steps, and take them."""

    def reads_per_step(self) -> float:
        """A rough bound on the numbers that a step reads for one response."""
        return len(self.system.unit_distances)

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate | None]:
        """An iterate after each window; see `problem.Method`."""
        window, max_iter = int(self.request.window), self.request.step_limit
        run = Run(self.system, problem, self.seed)
        workspace = self.make_workspace(run)
        lise = Lise(run, window) if self.request.stop == "lise" else None
        steps_per_call = math.ceil(LIMITS.reads_per_call / (self.reads_per_step() * len(settled)))

        def residual() -> Array:
            return problem.residual(run.x(), self.gram)

        def unknown_movement() -> Array:
            """LISE is not defined for a window that `max_iter` cut short."""
            return np.where(settled, 0, np.inf)

        while run.step < max_iter:
            run.active = np.flatnonzero(~settled)
            window_end = min(run.step + window, max_iter)
            while run.step < window_end:
                n_steps = min(steps_per_call, window_end - run.step)
                self.advance(run, workspace, n_steps)
                run.step += n_steps
                yield None  # Here the solve can be cancelled.
            yield Iterate(
                run.x,
                step=run.step,
                z=run.z,
                residual=residual,
                movement=unknown_movement if run.step % window else lise,
                strays=self._may_leave_row_space,
                probe=self._probe_each,
            )

    def _probe_each(self, problem: Problem, x: Array, residuals: Array, allowed: float) -> Array:
        """One response at a time, so that no result depends on how the workers share them.

        These methods stall on all weak directions at once, and beside their steps a probe is cheap.
        """
        probe = partial(hidden_error, allowed=allowed, is_thorough=True, gram=self.gram)
        singles = np.arange(x.shape[1])[:, None]
        return np.concatenate([probe(problem.select(j), x[:, j], residuals[:, j]) for j in singles])


def _require_room_for_z(problem: Problem, solver: str) -> None:
    n_responses, (n_data_rows, n) = len(problem.columns), problem.A.shape
    require_memory(
        2 * n_responses * (n_data_rows + n) * problem.A.dtype.itemsize,  # z, and a copy to show.
        f"Solver '{solver}', with {n_responses} responses of {n_data_rows} rows,",
        "Use solver='block', which keeps nothing for each row.",
    )


def _gram_pays(A: Matrix) -> bool:
    """Whether AᴴA fits, with a factor of it, and makes a column move cheaper."""
    n = A.shape[1]
    column_length = A.n_stored / n
    return n <= _COST_OF_A_COLUMN_ENTRY * column_length and fits_easily(2 * n**2 * A.dtype.itemsize)


def _row_squares(problem: Problem) -> Array:
    """The squared norms of the data rows and then of the ridge rows, of shape (m,)."""
    n_ridge_rows = problem.A.shape[1] if problem.alpha else 0
    return np.concatenate([problem.A.H.column_squares, np.full(n_ridge_rows, problem.alpha)])


def _choose_scale(
    problem: Problem, request: Request, row_squares: Array, corrects_x: bool
) -> float:
    """The scale s of the system: the user's, or the one that "auto" stands for.

    A row move puts the share ``ε = 1 / (1 + s²‖Aᵢ‖²)`` of its correction into z. Most of that is an
    error outside the range of A, which no column move sees, and which later row moves remove only
    at the same rate ε. So a run is quick down to a floor, and very slow below it. As a relative
    residual, the floor lies between about ε and ε κ², for the condition number κ. The default puts
    it under the tolerance: it gives a row of mean squared norm the share ``ε = tol / κ²``, so that
    the unit of A cancels. A larger s gains nothing, and costs a little: columns then outrank rows
    for longer.
    """
    if not isinstance(request.scale, str):
        return float(request.scale)
    if request.stop == "lise":
        return 1.0  # LISE is absolute, so what its `tol` means rests on the paper's own steps.
    reduction = request.tolerance
    if problem.x0 is not None:  # The floor is relative to the first residual, and tol to Aᴴb.
        reduction /= max(worst_residual(problem.residual(problem.x0), problem.rhs), 1)
    row_norm = math.sqrt(row_squares.mean())
    scaled_row_norm = _CONDITION / math.sqrt(max(reduction, EPSILON))

    # The scale also magnifies the rounding errors of the column equations, until those outrank
    # every row. If x then stands still, that is a second floor. Where the tolerance is not above
    # both, take rows of norm 1: a share of a half is slower, but removes errors from z as fast as
    # it makes them, so that there is no floor.
    rounding_floor = EPSILON * scaled_row_norm * _CONDITION
    if not corrects_x and rounding_floor > reduction:
        return 1 / row_norm
    return scaled_row_norm / row_norm


def _build_system(problem: Problem, row_squares: Array, scale: float, gram: Array | None) -> System:
    A, alpha = problem.A, problem.alpha
    column_squares = A.column_squares + alpha

    # A distance is the scaled equation's residual over the norm of its coefficients. That is
    # s·residual / √(1 + s²‖Aᵢ‖²) for a row, and s²·residual / (s‖Aⱼ‖) for a column.
    to_rows = 1 / np.hypot(1 / scale, np.sqrt(row_squares))
    to_columns = scale / np.sqrt(np.where(column_squares > 0, column_squares, np.inf))
    rows, columns = A.lines()
    return System(
        rows=rows,
        columns=columns,
        n_data_rows=A.shape[0],
        n_rows=len(row_squares),
        root_alpha=math.sqrt(alpha),
        z_weight=scale**-2,
        row_squares=row_squares,
        column_squares=column_squares,
        unit_distances=np.concatenate([to_rows, to_columns]),
        gram=as_cache(gram, A.dtype),
    )


def _may_leave_row_space(problem: Problem, gram: Array | None) -> bool:
    """Whether moves along the ridge rows can lead x out of the row space of the data.

    They cannot if that is the whole space. For tall data this is checked only where x itself is
    wanted, since a part outside the row space changes no fitted value.
    """
    n_data_rows, n = problem.A.shape
    if problem.alpha == 0:
        return False
    if n_data_rows < n:
        return True
    return problem.least_norm and (gram is None or Factor(gram, 0).null.size > 0)


class _Position(NamedTuple):
    """A copy of the iterates, or the difference of two. Each array has a column a response."""

    x: Array
    e: Array
    u: Array
    adjoint_z: Array


class Lise:
    """How far ``[z; x]`` moves in a window, per step. It is measured without forming z."""

    def __init__(self, run: Run, window: int) -> None:
        self._run, self._window = run, window
        self._last = self._position()

    def __call__(self) -> Array:
        """``‖Δ[z; x]‖ / window`` since the last call, of shape (n_responses,)."""
        before, self._last = self._last, self._position()
        change = _Position(*map(np.subtract, self._last, before))
        # From Δz = Δe − A Δu follows ‖Δz‖² = ‖Δe‖² − 2 Re Δuᴴ Δ(Aᴴz) − ‖A Δu‖².
        total = squares(change.x) + squares(change.e)
        if len(self._run.system.gram):
            total -= 2 * inner_products(change.u, change.adjoint_z)
            total -= [self._squared_image(column) for column in change.u.T]
        return np.sqrt(np.maximum(total, 0)) / self._window

    def _position(self) -> _Position:
        system, state = self._run.system, self._run.state
        u = state.u.T.copy()
        e = state.e.unpack(system.n_rows)
        return _Position(self._run.x(), e, u, state.adjoint_z.T[: len(u)].copy())

    def _squared_image(self, vector: Array) -> float:
        """``‖A vector‖²``, ridge rows included, for a vector with few nonzero entries."""
        system, nonzero = self._run.system, np.flatnonzero(vector)
        values = vector[nonzero]
        image = values @ system.gram[np.ix_(nonzero, nonzero)] + system.root_alpha**2 * values
        return np.vdot(values, image).real


def draw_by_weight(cumulative_weights: Array, uniforms: Array) -> Array:
    """One index for each number in [0, 1), with probabilities in proportion to the weights.

    An index of weight zero is never drawn.
    """
    return np.searchsorted(cumulative_weights, (1 - uniforms) * cumulative_weights[-1])


def as_cache(gram: Array | None, dtype: np.dtype) -> Array:
    """A Gram matrix as compiled code takes it: its columns as rows, or empty if there is none."""
    return read_only(np.empty((0, 0), dtype) if gram is None else gram.T)
