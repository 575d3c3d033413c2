"""Step 2 of Algorithm 4: the farthest equation of a sample, for all of a worker's responses.

Nearly all of the work is in the products of the sampled rows with d. So the columns are measured
first, and the rows are not even read where they cannot win. By the Cauchy–Schwarz inequality the
squared distance to row i is

    |eᵢ + Aᵢ d|² / (1/s² + ‖Aᵢ‖²)  ≤  s²|eᵢ|² + ‖d‖²,

in the terms of `system`. At the default scale s, a sampled column is usually farther than that.
"""

from typing import NamedTuple

import numpy as np

from srda_kz._common import Array, Scalar
from srda_kz._matrices import lines
from srda_kz._matrices.jit import inline
from srda_kz._matrices.simd import aligned_zeros, prefetch
from srda_kz._solvers.paper.system import (
    State,
    System,
    column_residual,
    row_residual,
    row_residual_from,
    squared_distance,
)


class Search(NamedTuple):
    """One worker's arrays for the search. The first three hold its result.

    Attributes
    ----------
    equation, residual, squared_distance : arrays of shape (n_responses,)
        Those of the farthest equation. A distance of zero means that the whole sample holds.
    largest_e : array of shape (n_responses,)
        The largest |eᵢ| that a row move has left. With a cached Gram matrix no other move changes
        e, so this bounds all of its entries.
    undecided : array of shape (n_responses,)
        It begins with the responses for which a row may be the farthest.
    columns, data_rows : arrays of shape (sample_size,)
        They begin with the sampled equations of that kind.
    products : array of shape (sample_size, n_responses)
        ``Aᵢ d`` for those data rows.
    """

    equation: Array
    residual: Array
    squared_distance: Array
    largest_e: Array
    undecided: Array
    columns: Array
    data_rows: Array
    products: Array


def new_search(sample_size: int, n_responses: int, dtype: np.dtype) -> Search:
    equation, undecided = aligned_zeros(2, n_responses, np.dtype(np.intp))
    distance, largest_e = aligned_zeros(2, n_responses, np.dtype(float))
    columns, data_rows = aligned_zeros(2, sample_size, np.dtype(np.intp))
    residual = aligned_zeros(1, n_responses, dtype)[0]
    products = aligned_zeros(sample_size, n_responses, dtype)
    return Search(equation, residual, distance, largest_e, undecided, columns, data_rows, products)


@inline
def find_farthest(
    system: System, state: State, search: Search, responses: Array, sample: Array
) -> None:
    """Put the farthest equation of the sample in `search`, for each of the responses."""
    m = system.n_rows
    n_columns = _select(sample, m, len(system.unit_distances), search.columns)
    count = 0
    for r in responses:
        search.squared_distance[r] = 0
        for t in search.columns[:n_columns]:
            _consider(system, search, r, t, column_residual(system, state, r, t - m))
        if not _is_beyond_all_rows(system, state, search, r):
            search.undecided[count] = r
            count += 1
    if count:
        _consider_rows(system, state, search, search.undecided[:count], sample)


@inline
def note_row_move(system: System, state: State, search: Search, r: int, i: int) -> None:
    """Keep the bound on e true after response r has been projected on row i."""
    size = abs(lines.entry(system.columns, i, state.e, r))
    search.largest_e[r] = max(search.largest_e[r], size)


@inline
def _is_beyond_all_rows(system: System, state: State, search: Search, r: int) -> bool:
    """Whether the farthest equation so far is beyond the bound in the module's docstring."""
    if not len(system.gram) or search.squared_distance[r] == 0:
        return False
    bound = search.largest_e[r] ** 2 / system.z_weight
    for j in range(len(system.column_squares)):
        entry = lines.entry(system.rows, j, state.d, r)
        bound += (entry * np.conj(entry)).real
    return search.squared_distance[r] > bound


@inline
def _consider_rows(
    system: System, state: State, search: Search, responses: Array, sample: Array
) -> None:
    data_rows = search.data_rows[: _select(sample, 0, system.n_data_rows, search.data_rows)]
    for i in data_rows:  # These come from memory while the products are taken.
        prefetch(system.unit_distances, i)
        for r in responses:
            prefetch(state.e.stored[r], i)
    lines.dots(system.rows, data_rows, state.d, responses, search.products)
    for r in responses:
        for p, i in enumerate(data_rows):
            residual = row_residual_from(system, state, r, i, search.products[p, r])
            _consider(system, search, r, i, residual)
    for i in sample:
        if system.n_data_rows <= i < system.n_rows:  # A ridge row.
            for r in responses:
                _consider(system, search, r, i, row_residual(system, state, r, i))


@inline
def _consider(system: System, search: Search, r: int, t: int, residual: Scalar) -> None:
    distance = squared_distance(residual, system.unit_distances[t])
    if distance > search.squared_distance[r]:
        search.equation[r], search.residual[r], search.squared_distance[r] = t, residual, distance


@inline
def _select(sample: Array, start: int, stop: int, out: Array) -> int:
    """Begin `out` with the sample's equations in ``range(start, stop)``, and count them."""
    count = 0
    for t in sample:
        out[count] = t
        count += start <= t < stop
    return count
