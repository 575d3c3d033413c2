"""The residuals of all m + n equations, which the greedy methods update rather than recompute.

A move along row i changes the row residuals by a multiple of column i of AAᴴ, and a move along
column j changes the column residuals by a multiple of column j of AᴴA. For dense A both products
are cached if they fit. For sparse A a column of either takes few operations.
"""

from typing import Any, NamedTuple

import numpy as np

from srda_kz._machine.jit import inline
from srda_kz._machine.memory import fits_easily
from srda_kz._matrices import DenseMatrix
from srda_kz._matrices.lines import Lines, add_products
from srda_kz._solvers.options import Options
from srda_kz._solvers.paper import system as moves
from srda_kz._solvers.paper.method import PaperMethod, Run
from srda_kz._solvers.paper.system import State, System, add_column, add_row, square
from srda_kz._solvers.problem import Problem
from srda_kz._typing import Array


class Tracker(NamedTuple):
    """Residuals have one row for each response, and the last entry that `lines` asks for."""

    row_residuals: Array
    column_residuals: Array
    row_products: Array  # Row i is column i of AAᴴ. Empty if not cached.
    column_products: Array  # Likewise for AᴴA.
    weights: Array  # One over the squared length of each equation; zero for a zero column.
    scores: Array
    row_scratch: Array
    column_scratch: Array


class GreedyMethod(PaperMethod):
    implicit_z = False  # Every step touches all m residuals anyway.

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        A, m = problem.A, problem.A.shape[0]
        none = np.empty((0, 0), A.dtype)
        self.column_products = none if self.gram is None else self.gram.T
        cached = isinstance(A, DenseMatrix) and fits_easily(2 * m**2 * A.dtype.itemsize)
        self.row_products = A.H.gram().T if cached else none
        self.uncached_work = 0 if cached and self.gram is not None else A.n_stored
        lengths = np.concatenate([1 + self.system.row_squares, self.system.column_squares])
        self.weights = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)

    def work_per_step(self) -> float:
        return 5 * super().work_per_step() + self.uncached_work

    def prepare(self, run: Run) -> Tracker:
        e, d, _, s, _ = run.state
        x, m = run.x(), self.system.n_data_rows
        row_residuals = np.zeros_like(e)
        row_residuals[:, :m] = -run.problem.A.times(x).T
        if self.system.sigma:
            row_residuals[:, m:-1] = -self.system.sigma * x.T
        return Tracker(
            row_residuals,
            -s,
            self.row_products,
            self.column_products,
            self.weights,
            np.empty_like(self.weights),
            np.empty_like(d[0]),
            np.empty_like(e[0]),
        )


@inline
def score_all(tracker: Tracker, r: int) -> tuple[float, float]:
    """Set `scores` to the squared distances. Return the largest, and ‖residuals‖²."""
    rows, columns = tracker.row_residuals[r, :-1], tracker.column_residuals[r, :-1]
    scores, weights, m = tracker.scores, tracker.weights, len(rows)
    total = _score(rows, weights[:m], scores[:m]) + _score(columns, weights[m:], scores[m:])
    # Non-negative floats are ordered as their bits are, and a maximum of integers vectorises.
    bits, largest = scores.view(np.int64), np.int64(0)
    for t in range(len(bits)):
        largest = max(largest, bits[t])
    return np.int64(largest).view(np.float64), total


@inline
def _score(residuals: Array, weights: Array, scores: Array) -> float:
    total = 0.0
    for t in range(len(residuals)):
        size = square(residuals[t])
        scores[t] = size * weights[t]
        total += size
    return total


@inline
def project_on_row(system: System, state: State, tracker: Tracker, r: int, i: int) -> None:
    length = moves.project_on_row(system, state, r, i, tracker.row_residuals[r, i])
    tracker.row_residuals[r, i] -= length
    add_row(system, i, -length, tracker.column_residuals[r])
    _follow_x(system, tracker, r, i, length)


@inline
def project_on_column(system: System, state: State, tracker: Tracker, r: int, j: int) -> None:
    residuals = tracker.column_residuals[r]
    length = moves.project_on_column(system, state, r, j, residuals[j])
    add_column(system, j, -length, tracker.row_residuals[r])
    cached, scratch = tracker.column_products, tracker.column_scratch
    _add_products(system.columns, system.rows, cached, j, -length, residuals, scratch)
    residuals[j] -= length * system.sigma**2


@inline
def correct_x(system: System, state: State, tracker: Tracker, r: int, i: int) -> None:
    length = moves.correct_x(system, state, r, i, tracker.row_residuals[r, i])
    _follow_x(system, tracker, r, i, length)


@inline
def _follow_x(system: System, tracker: Tracker, r: int, i: int, length: Any) -> None:
    """Update the row residuals after ``x += length · (row i)ᴴ``."""
    residuals, m = tracker.row_residuals[r], system.n_data_rows
    if i >= m:
        add_column(system, i - m, -length * system.sigma, residuals)
        return
    cached, scratch = tracker.row_products, tracker.row_scratch
    _add_products(system.rows, system.columns, cached, i, -length, residuals, scratch)
    if system.sigma:
        add_row(system, i, -length * system.sigma, residuals[m:])


@inline
def _add_products(
    lines: Lines, crossing: Lines, cached: Array, i: int, factor: Any, out: Array, scratch: Array
) -> None:
    if len(cached):
        products = cached[i]
        for p in range(len(products)):
            out[p] += factor * products[p]
    else:
        add_products(lines, crossing, i, factor, out, scratch)
