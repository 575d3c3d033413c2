"""The augmented system ``[I A; Aᴴ 0][z; x] = [b; 0]``, and the moves that the methods make on it.

Equation t is row t of A if t < m, and column t − m otherwise. For ridge regression A has the rows
√alpha·I appended, implicitly; m counts them.

The iterate is held as ``z = b − A u + e`` and ``x = u + d``, so that row i has the residual
``−eᵢ − Aᵢ d``. Without a Gram matrix, u stays zero, and e and d are z and x but for a constant.
With one, a column step changes a single entry of u, and ``Aᴴz = s + g`` is kept up to date from
rows of A and columns of AᴴA: then no step touches m numbers. The iterates are the same either way.
"""

from typing import Any, NamedTuple

import numpy as np

from srda_kz._machine.jit import inline
from srda_kz._matrices.lines import Lines, add, add_entry, dot
from srda_kz._typing import Array


class System(NamedTuple):
    rows: Lines
    columns: Lines
    n_data_rows: int
    sigma: float
    row_squares: Array
    column_squares: Array
    gram: Array  # Row j is column j of AᴴA. Empty if not cached.


class State(NamedTuple):
    """One row for each response. e, d and s have the last entry that `lines` asks for."""

    e: Array
    d: Array
    u: Array
    s: Array  # Aᴴ(b + e) with a Gram matrix; without one, the constant Aᴴb.
    g: Array  # −AᴴA u.


@inline
def square(value: Any) -> float:
    return (value * np.conj(value)).real


@inline
def add_row(system: System, i: int, factor: Any, v: Array) -> None:
    """``v += factor · (row i)ᴴ``."""
    if i < system.n_data_rows:
        add(system.rows, i, factor, v)
    else:
        add_entry(system.rows, i - system.n_data_rows, factor * system.sigma, v)


@inline
def add_column(system: System, j: int, factor: Any, v: Array) -> None:
    """``v += factor · column j``."""
    add(system.columns, j, factor, v)
    if system.sigma:
        v[system.n_data_rows + j] += factor * system.sigma


@inline
def row_residual(system: System, state: State, r: int, i: int) -> Any:
    """``bᵢ − zᵢ − Aᵢ x`` for response r."""
    if i < system.n_data_rows:
        return -state.e[r, i] - dot(system.rows, i, state.d[r])
    return -state.e[r, i] - system.sigma * state.d[r, i - system.n_data_rows]


@inline
def column_residual(system: System, state: State, r: int, j: int) -> Any:
    """``−Aⱼᴴ z``."""
    total = state.s[r, j] + state.g[r, j]
    if not len(system.gram):
        total += dot(system.columns, j, state.e[r])
        if system.sigma:
            total += system.sigma * state.e[r, system.n_data_rows + j]
    return -total


@inline
def project_on_row(system: System, state: State, r: int, i: int, residual: Any) -> Any:
    """Move z and x onto the equation ``zᵢ + Aᵢ x = bᵢ``. Each move returns its length."""
    length = residual / (1 + system.row_squares[i])
    add_entry(system.columns, i, length, state.e[r])
    if len(system.gram):
        add_row(system, i, length, state.s[r])
    add_row(system, i, length, state.d[r])
    return length


@inline
def project_on_column(system: System, state: State, r: int, j: int, residual: Any) -> Any:
    """Move z onto the equation ``Aⱼᴴ z = 0``."""
    length = residual / system.column_squares[j]
    if len(system.gram):
        state.u[r, j] -= length
        add_entry(system.rows, j, length, state.d[r])
        g, column = state.g[r], system.gram[j]
        for p in range(len(column)):
            g[p] += length * column[p]
    else:
        add_column(system, j, length, state.e[r])
    return length


@inline
def correct_x(system: System, state: State, r: int, i: int, residual: Any) -> Any:
    """Move x alone onto the equation ``Aᵢ x = bᵢ − zᵢ``."""
    length = residual / system.row_squares[i]
    add_row(system, i, length, state.d[r])
    return length
