"""The scale s of the augmented system. In the default one, the unit of A cancels.

A row move puts the share ``ε = 1 / (1 + s²‖Aᵢ‖²)`` of its correction into z. Most of that is an
error outside the range of A, which no column move sees, and which later row moves remove only at
the same rate ε. So a run is quick down to a floor, and very slow below it. As a relative residual,
the floor lies between about ε and ε κ², for the condition number κ. The default puts it under the
tolerance. A larger s gains nothing, and costs a little: columns then outrank rows for longer.
"""

import math

import numpy as np

from srda_kz._common import Array
from srda_kz._solvers.problem import Problem, Request, worst_residual

_ROUNDING = float(np.finfo(float).eps)
# The largest condition number κ to allow for. A run takes a multiple of κ² steps for each column,
# so the default `max_iter` reaches about this far.
_CONDITION = 100


def choose_scale(problem: Problem, request: Request, row_squares: Array, corrects_x: bool) -> float:
    """The user's scale, or the one that "auto" stands for.

    `row_squares` has the shape (m,). `corrects_x` is whether x moves in every step of the method,
    even in one that a column wins.
    """
    if not isinstance(request.scale, str):
        return float(request.scale)
    if request.stop == "lise":
        return 1.0  # LISE is absolute, so what its `tol` means rests on the paper's own steps.
    return _derive_scale(problem, row_squares, request.tolerance, corrects_x)


def _derive_scale(problem: Problem, row_squares: Array, tol: float, corrects_x: bool) -> float:
    """The s that gives a row of mean squared norm the share ``ε = tol / κ²``."""
    reduction = tol
    if problem.x0 is not None:  # The floor is relative to the first residual, and tol to Aᴴb.
        reduction /= max(worst_residual(problem.residual(problem.x0), problem.rhs), 1)
    row_norm = math.sqrt(row_squares.mean())
    scaled_row_norm = _CONDITION / math.sqrt(max(reduction, _ROUNDING))

    # The scale also magnifies the rounding errors of the column equations, until those outrank
    # every row. If x then stands still, that is a second floor. Where the tolerance is not above
    # both, take rows of norm 1: a share of a half is slower, but removes errors from z as fast as
    # it makes them, so that there is no floor.
    rounding_floor = _ROUNDING * scaled_row_norm * _CONDITION
    if not corrects_x and rounding_floor > reduction:
        return 1 / row_norm
    return scaled_row_norm / row_norm
