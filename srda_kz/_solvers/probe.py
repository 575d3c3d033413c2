"""The error that a small residual can hide.

A long row or a strong direction can fill the residual, which is then tiny while x is wrong in all
other directions. Conjugate gradients take each strong direction in about a step, and then show
what it hid. Where they get to is thrown away, so a solver's answer stays its own.
"""

from functools import partial
from itertools import islice

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.base import inner_products, norms
from srda_kz._solvers.linalg import DOUBLE_PRECISION, ROUNDING
from srda_kz._solvers.problem import Problem
from srda_kz._solvers.subspace import conjugate_gradients

# On real data sets and on smooth spectra, so many steps show most of the error that `srak` leaves.
_MOST_STEPS = 20
# If no more directions than that hold nearly all the scatter, and differ by a factor of ten at
# most, each has this share of it. With the columns at length 1, the scatter is their number.
_STRONG_SHARE = 1 / (10 * _MOST_STEPS)


def hidden_error(
    problem: Problem,
    x: Array,
    residuals: Array,
    allowed: float,
    is_thorough: bool = False,
    gram: Array | None = None,
) -> Array:
    """For each response, as much of the relative error as shows whether it is above `allowed`.

    That is the error of x where x itself is wanted, and otherwise that of its fitted values. Unless
    it `is_thorough`, the probe ends after a first step that meets no strong direction.
    """
    A, alpha, change = problem.A, problem.alpha, np.zeros_like(x)
    relative, misfit_norms = partial(_relative_size, problem, x), np.ones(1)

    def bound(residuals: Array) -> Array:
        """No eigenvalue is below alpha."""
        return relative(residuals, residuals) / (alpha if problem.least_norm else alpha**0.5)

    if alpha and np.all(bound(residuals) <= allowed):
        return np.zeros(x.shape[1])
    if problem.residual_from_misfit:  # A Gram matrix rounds short rows away.
        misfit, gram = problem.misfit(x), None
        residuals, misfit_norms = A.adjoint_times(misfit) - alpha * x, norms(misfit)
    # Below this a residual is rounding error, whose part in a null space no step could remove.
    noise = ROUNDING * np.sqrt(A.column_squares.sum()) * misfit_norms
    residuals, squares = residuals * (norms(residuals) > noise), A.column_squares[:, None] + alpha

    def multiply(V: Array) -> Array:
        return (A.gram_times(V) if gram is None else gram @ V) + alpha * V

    precondition = partial(np.multiply, 1 / np.where(squares > 0, squares, np.inf))
    steps = conjugate_gradients(multiply, precondition, residuals, DOUBLE_PRECISION, room=len(x))
    for n_done, (change, left) in enumerate(islice(steps, _MOST_STEPS), start=1):
        errors = relative(change, residuals)
        is_known = (errors > allowed) | (norms(left) <= noise)
        if alpha:
            is_known |= errors + bound(left) <= allowed
        if n_done == 1 and not is_thorough:
            # The ratio of these two products is near the largest eigenvalue that the step met.
            image = residuals - left
            strong = _STRONG_SHARE * len(x) * inner_products(change, image)
            is_known |= inner_products(image, precondition(image)) < strong
        if is_known.all():
            break
    return relative(change, residuals)


def _relative_size(problem: Problem, x: Array, change: Array, residuals: Array) -> Array:
    """The size of a change that removes some residuals, over that of x."""
    if problem.least_norm:
        return norms(change) / norms(x).clip(1e-150)
    fitted = np.abs(inner_products(x, problem.rhs)).clip(1e-150)
    return np.sqrt(np.abs(inner_products(change, residuals)) / fitted)
