"""Algorithms 2 and 3, the greedy methods, which look at all m + n equations in every step.

They update the residuals rather than recompute them. A move along row i changes the row residuals
by a multiple of column i of AAᴴ, and a move along column j changes the column residuals by a
multiple of column j of AᴴA. For dense A both products are cached if they fit. For sparse A a column
of either takes few operations.

The three moves here are those of `system`, each followed by that update.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices import DenseMatrix, lines
from srda_kz._matrices.jit import compiled, inline
from srda_kz._matrices.lines import Lines
from srda_kz._matrices.machine import fits_easily
from srda_kz._solvers.paper import system as moves
from srda_kz._solvers.paper.method import PaperMethod, Run, as_cache, draw_by_weight
from srda_kz._solvers.paper.system import (
    State,
    System,
    add_multiple,
    add_row_to_array,
    squared_distance,
)
from srda_kz._solvers.problem import Problem, Request


class Tracker(NamedTuple):
    """One worker's residuals, and the means to update them.

    Attributes
    ----------
    residuals : array of shape (n_responses, m + n)
        Those of the rows, and then of the columns.
    squared_distances : array of shape (m + n,)
        To each equation, from the response that `measure_distances` last saw.
    row_gram, column_gram : arrays of shapes (n_data_rows, n_data_rows) and (n, n), or empty
        AAᴴ and AᴴA of the data, with their columns as rows, if they are cached.
    row_scratch, column_scratch : arrays of shapes (n,) and (n_data_rows,)
        Room for one line, in case they are not.
    """

    residuals: Array
    squared_distances: Array
    row_gram: Array
    column_gram: Array
    row_scratch: Array
    column_scratch: Array


class GreedyMethod(PaperMethod[Tracker]):
    """A method that looks at every equation in every step."""

    moves_use_gram = False  # That would spare a pass over z, but a step makes such passes anyway.

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        A = problem.A
        # AAᴴ is cached if it fits. While it is formed, it can take twice its own room.
        fits = isinstance(A, DenseMatrix) and fits_easily(2 * A.shape[0] ** 2 * A.dtype.itemsize)
        self.row_gram = A.H.gram() if fits else None
        self._uncached_reads = 0 if fits and self.gram is not None else A.n_stored

    def reads_per_step(self) -> float:
        # Two passes over the residuals choose an equation, and up to three update them.
        return 5 * super().reads_per_step() + self._uncached_reads

    def make_workspace(self, run: Run) -> Tracker:
        A, x0, system = run.problem.A, run.x(), self.system
        of_ridge_rows = system.root_alpha * x0[: system.n_rows - system.n_data_rows]
        # With z = b, the rows have the residuals −A x0, and the columns −Aᴴb.
        residuals = -np.vstack([A.times(x0), of_ridge_rows, run.problem.rhs])
        return Tracker(
            residuals=np.ascontiguousarray(residuals.T),
            squared_distances=np.empty(len(residuals)),
            row_gram=as_cache(self.row_gram, A.dtype),
            column_gram=as_cache(self.gram, A.dtype),
            row_scratch=np.empty(A.shape[1], A.dtype),
            column_scratch=np.empty(A.shape[0], A.dtype),
        )


class Grak(GreedyMethod):
    """Algorithm 2, the greedy randomized augmented Kaczmarz method.

    It draws among the equations whose squared distance is nearer to the largest than to the mean.

    Attributes
    ----------
    theta : float
        Where the threshold lies between the mean, at 0, and the largest, at 1.
    shares : array of shape (m + n,)
        Each equation's share of the squared Frobenius norm of the augmented matrix. Its squared
        distance times its share is in proportion to its squared residual.
    """

    corrects_x = False
    theta = 0.5

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        system = self.system
        squares = np.concatenate([system.z_weight + system.row_squares, system.column_squares])
        self.shares = squares / squares.sum()

    def draw(self, run: Run, n_steps: int) -> Array:
        """For each step, the number in [0, 1) that picks an equation."""
        return run.rng.random(n_steps)

    def advance(self, run: Run, workspace: Tracker, n_steps: int) -> None:
        uniforms = self.draw(run, n_steps)
        _grak_steps(
            self.system, run.state, workspace, run.active, uniforms, self.theta, self.shares
        )


class Rgrak(Grak):
    """GRAK with the paper's relaxation θ = 1, which keeps only the farthest equations."""

    theta = 1.0


@compiled
def _grak_steps(
    system: System,
    state: State,
    tracker: Tracker,
    responses: Array,
    uniforms: Array,
    theta: float,
    shares: Array,
) -> None:
    m, distances = system.n_rows, tracker.squared_distances
    for r in responses:
        for uniform in uniforms:
            # Step 2: set the threshold. Without the cap, rounding could leave nothing above it.
            largest = measure_distances(system, tracker, r)
            if not largest > 0:
                break  # All equations hold already.
            mean = _weight_above(distances, shares, 0.0)
            threshold = min(theta * largest + (1 - theta) * mean, largest)

            # Step 3: draw an equation above it, in proportion to the squared residual.
            t = _draw_above(distances, shares, threshold, uniform)

            # Step 4: project on it.
            if t < m:
                project_on_row(system, state, tracker, r, t)
            else:
                project_on_column(system, state, tracker, r, t - m)


@inline
def _weight_above(distances: Array, shares: Array, threshold: float) -> float:
    """The sum of ``distances · shares`` over the equations that reach the threshold."""
    total = 0.0
    for t in range(len(distances)):
        weight = distances[t] * shares[t]
        total += weight if distances[t] >= threshold else 0.0
    return total


@inline
def _draw_above(distances: Array, shares: Array, threshold: float, uniform: float) -> int:
    """The equation at which the running `_weight_above` passes this fraction of its total."""
    remaining = uniform * _weight_above(distances, shares, threshold)
    chosen = 0
    for t in range(len(distances)):
        if distances[t] >= threshold:
            chosen = t
            remaining -= distances[t] * shares[t]
            if remaining < 0:
                break
    return chosen


class Agrak(GreedyMethod):
    """Algorithm 3, the accelerated one: take the farthest equation, and let x follow z."""

    def draw(self, run: Run, n_steps: int) -> Array:
        """For each step, the row to correct x by should a column win."""
        return draw_by_weight(self.cumulative_row_squares, run.rng.random(n_steps))

    def advance(self, run: Run, workspace: Tracker, n_steps: int) -> None:
        _agrak_steps(self.system, run.state, workspace, run.active, self.draw(run, n_steps))


@compiled
def _agrak_steps(
    system: System, state: State, tracker: Tracker, responses: Array, rows: Array
) -> None:
    m = system.n_rows
    for r in responses:
        for i in rows:
            # Step 2: find the farthest equation.
            largest = measure_distances(system, tracker, r)
            if not largest > 0:
                break  # They all hold already.
            t = 0
            while tracker.squared_distances[t] < largest:
                t += 1

            # Step 3: project on it.
            if t < m:
                project_on_row(system, state, tracker, r, t)
            else:
                project_on_column(system, state, tracker, r, t - m)
                correct_x(system, state, tracker, r, i)


@inline
def measure_distances(system: System, tracker: Tracker, r: int) -> float:
    """Fill `squared_distances` for response r, and return the largest."""
    residuals, distances = tracker.residuals[r], tracker.squared_distances
    for t in range(len(distances)):
        distances[t] = squared_distance(residuals[t], system.unit_distances[t])
    # Non-negative floats are ordered as their bits are, and a maximum of integers vectorises.
    bits, largest = distances.view(np.int64), np.int64(0)
    for t in range(len(bits)):
        largest = max(largest, bits[t])
    return np.int64(largest).view(np.float64)


@inline
def project_on_row(system: System, state: State, tracker: Tracker, r: int, i: int) -> None:
    residuals = tracker.residuals[r]
    multiple = moves.project_on_row(system, state, r, i, residuals[i])
    z_change = system.z_weight * multiple
    residuals[i] -= z_change
    add_row_to_array(system, i, -z_change, residuals[system.n_rows :])
    _follow_x(system, tracker, r, i, multiple)


@inline
def project_on_column(system: System, state: State, tracker: Tracker, r: int, j: int) -> None:
    of_rows, of_columns = tracker.residuals[r], tracker.residuals[r, system.n_rows :]
    multiple = moves.project_on_column(system, state, r, j, of_columns[j])
    _add_column_to_array(system, j, -multiple, of_rows)
    gram, scratch = tracker.column_gram, tracker.column_scratch
    _add_gram_column(system.columns, system.rows, gram, j, -multiple, of_columns, scratch)
    of_columns[j] -= multiple * system.root_alpha**2


@inline
def correct_x(system: System, state: State, tracker: Tracker, r: int, i: int) -> None:
    multiple = moves.correct_x(system, state, r, i, tracker.residuals[r, i])
    _follow_x(system, tracker, r, i, multiple)


@inline
def _follow_x(system: System, tracker: Tracker, r: int, i: int, multiple: Scalar) -> None:
    """Update the row residuals after ``x += multiple · Aᵢᴴ``."""
    of_rows, n_data_rows = tracker.residuals[r], system.n_data_rows
    if i >= n_data_rows:  # A ridge row changes one entry of x.
        _add_column_to_array(system, i - n_data_rows, -multiple * system.root_alpha, of_rows)
        return
    gram, scratch = tracker.row_gram, tracker.row_scratch
    _add_gram_column(system.rows, system.columns, gram, i, -multiple, of_rows, scratch)
    if system.root_alpha:
        lines.add_to_array(system.rows, i, -multiple * system.root_alpha, of_rows[n_data_rows:])


@inline
def _add_column_to_array(system: System, j: int, factor: Scalar, array: Array) -> None:
    """``array += factor · Aⱼ``, ridge rows included."""
    lines.add_to_array(system.columns, j, factor, array)
    if system.root_alpha:
        array[system.n_data_rows + j] += factor * system.root_alpha


@inline
def _add_gram_column(
    along: Lines, across: Lines, gram: Array, i: int, factor: Scalar, out: Array, scratch: Array
) -> None:
    """Add to `out` a multiple of the products of line i with all the lines `along`."""
    if len(gram):
        add_multiple(gram[i], factor, out)
    else:
        lines.add_products(along, across, i, factor, out, scratch)
