"""The augmented system, and the three moves that the paper's methods make on it.

With the unknowns x and ``z = b − A x``, and a scale s, the equations are

    rows:     (s zᵢ) + s Aᵢ x = s bᵢ      for i < m,
    columns:  s Aⱼᴴ (s z) = 0             for j < n,

and a projection is orthogonal in the space of ``[s z; x]``. The paper has s = 1. Equation t is
row t if t < m, and column t − m otherwise. For ridge regression A has the n *ridge rows* √alpha·I
below its *data rows*; they are not stored, but m counts them. All that is stored or returned
here is in the units of A and b, so s appears only in `System`.

The iterate is held as ``x = u + d`` and ``z = b − A u + e``, so row i has the residual
``−eᵢ − Aᵢ d``. If the Gram matrix AᴴA is cached, a column move changes one entry of u, and Aᴴz is
kept up to date, so that no move touches all m entries of z. If not, u stays zero. The iterates
are the same either way.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices import lines
from srda_kz._matrices.jit import inline
from srda_kz._matrices.lines import Lines, Vectors
from srda_kz._matrices.simd import prefetch


class System(NamedTuple):
    """The equations, which all workers share.

    Attributes
    ----------
    rows, columns : Lines
        Those of the data.
    n_data_rows, n_rows : int
        The rows without the ridge rows, and with them. The latter is m.
    root_alpha : float
        The one entry of each ridge row.
    z_weight : float
        1 / s². A row move divides its correction between zᵢ and Aᵢx as this is to ‖Aᵢ‖².
    row_squares, column_squares : arrays of shapes (m,) and (n,)
        The squared norms, ridge rows included.
    unit_distances : array of shape (m + n,)
        The distance to each equation when its residual is 1. It is zero for a zero column.
    gram : array of shape (n, n), or empty if it is not cached
        Row j is column j of the data's Gram matrix.
    """

    rows: Lines
    columns: Lines
    n_data_rows: int
    n_rows: int
    root_alpha: float
    z_weight: float
    row_squares: Array
    column_squares: Array
    unit_distances: Array
    gram: Array


class State(NamedTuple):
    """The iterates of one worker's responses, which are indexed by r.

    Attributes
    ----------
    e, d : Vectors of lengths m and n
    u : array of shape (n_responses, n)
    adjoint_z : array of shape (n_responses, at least n)
        Aᴴz if the Gram matrix is cached. Otherwise it stays at its first value, Aᴴb.
    """

    e: Vectors
    d: Vectors
    u: Array
    adjoint_z: Array


@inline
def squared_distance(residual: Scalar, unit_distance: float) -> float:
    """From the iterate to an equation, given that equation's entry of `unit_distances`."""
    distance = residual * unit_distance
    return (distance * np.conj(distance)).real


@inline
def row_residual(system: System, state: State, r: int, i: int) -> Scalar:
    """``bᵢ − zᵢ − Aᵢ x``."""
    if i < system.n_data_rows:
        product = lines.dot(system.rows, i, state.d, r)
    else:
        product = system.root_alpha * lines.entry(system.rows, i - system.n_data_rows, state.d, r)
    # This reads eᵢ. The first argument of `entry` only tells how the vector is stored.
    return -lines.entry(system.columns, i, state.e, r) - product


@inline
def column_residual(system: System, state: State, r: int, j: int) -> Scalar:
    """``−Aⱼᴴ z``."""
    product = state.adjoint_z[r, j]
    if not len(system.gram):
        product += lines.dot(system.columns, j, state.e, r)
        if system.root_alpha:
            ridge_row = system.n_data_rows + j
            product += system.root_alpha * lines.entry(system.columns, ridge_row, state.e, r)
    return -product


@inline
def project_on_row(system: System, state: State, r: int, i: int, residual: Scalar) -> Scalar:
    """Move z and x onto ``zᵢ + Aᵢ x = bᵢ``. Return the multiple of Aᵢᴴ that x gains."""
    multiple = residual / (system.z_weight + system.row_squares[i])
    _add_row_to_x(system, state, r, i, multiple)
    z_change = system.z_weight * multiple
    lines.add_entry(system.columns, i, z_change, state.e, r)
    if len(system.gram):
        add_row_to_array(system, i, z_change, state.adjoint_z[r])
    return multiple


@inline
def project_on_column(system: System, state: State, r: int, j: int, residual: Scalar) -> Scalar:
    """Move z onto ``Aⱼᴴ z = 0``. Return the multiple of column j that z gains."""
    multiple = residual / system.column_squares[j]
    if len(system.gram):
        state.u[r, j] -= multiple
        lines.add_entry(system.rows, j, multiple, state.d, r)  # So that x stays where it is.
        add_multiple(system.gram[j], multiple, state.adjoint_z[r])
        state.adjoint_z[r, j] += multiple * system.root_alpha**2
    else:
        lines.add(system.columns, j, multiple, state.e, r)
        if system.root_alpha:
            ridge_row = system.n_data_rows + j
            lines.add_entry(system.columns, ridge_row, multiple * system.root_alpha, state.e, r)
    return multiple


@inline
def correct_x(system: System, state: State, r: int, i: int, residual: Scalar) -> Scalar:
    """Move x alone onto ``Aᵢ x = bᵢ − zᵢ``. Return the multiple of Aᵢᴴ that it gains."""
    multiple = residual / system.row_squares[i]
    _add_row_to_x(system, state, r, i, multiple)
    return multiple


@inline
def prefetch_row(system: System, state: State, responses: Array, i: int) -> None:
    """Ask for what a move along row i will need, and go on without waiting for it."""
    if i < system.n_data_rows:
        lines.prefetch_line(system.rows, i)
    prefetch(system.row_squares, i)
    prefetch(system.unit_distances, i)
    for r in responses:
        prefetch(state.e.stored[r], i)


@inline
def add_row_to_array(system: System, i: int, factor: Scalar, array: Array) -> None:
    """``array += factor · Aᵢᴴ``."""
    if i < system.n_data_rows:
        lines.add_to_array(system.rows, i, factor, array)
    else:
        array[i - system.n_data_rows] += factor * system.root_alpha


@inline
def add_multiple(vector: Array, factor: Scalar, array: Array) -> None:
    """``array += factor · vector``, with no temporary."""
    for j in range(len(vector)):
        array[j] += factor * vector[j]


@inline
def _add_row_to_x(system: System, state: State, r: int, i: int, factor: Scalar) -> None:
    if i < system.n_data_rows:
        lines.add(system.rows, i, factor, state.d, r)
    else:
        j = i - system.n_data_rows
        lines.add_entry(system.rows, j, factor * system.root_alpha, state.d, r)
