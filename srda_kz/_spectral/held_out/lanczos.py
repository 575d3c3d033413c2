"""Ridge predictions at every alpha from one Krylov subspace.

Adding alpha to the diagonal of G does not change the Lanczos vectors of G. So one product with G a
step gives the conjugate gradient iterates of all the systems ``(G + αI) x = b``. This is the
recurrence D-Lanczos (Saad, Iterative Methods for Sparse Linear Systems, section 6.7.1).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import squares


class Step(NamedTuple):
    """The state after a step. The next step overwrites it.

    Attributes
    ----------
    predicted : array of shape (n_alphas, n_rhs, n_rows)
        ``predict(x)`` for each system's iterate x.
    residual_squares : array of shape (n_alphas,)
        The squared norm of the residuals, summed over the right-hand sides.
    """

    predicted: Array
    residual_squares: Array


def shifted_iterates(
    multiply: Callable[[Array], Array], predict: Callable[[Array], Array], b: Array, alphas: Array
) -> Iterator[Step]:
    """Iterate without end on right-hand sides b of shape (order, n_rhs).

    `multiply` is the product with G. `predict` is a linear map to arrays of shape (n_rows, n_rhs).
    Only that image of each iterate is kept, which takes far less room than the iterate.
    """
    # The Lanczos vectors are rows here, since NumPy is slow along rows of only n_rhs entries.
    off_diagonal = np.sqrt(squares(b))
    vectors = np.multiply(b.T, _reciprocal(off_diagonal)[:, None], order="C")
    previous = np.zeros_like(vectors)
    # These are the LU factorisation of the tridiagonal matrix, and the forward substitution with
    # it, for each alpha and right-hand side.
    pivots = np.full((len(alphas), b.shape[1]), np.inf)
    step_lengths = np.tile(off_diagonal, (len(alphas), 1))
    # The images of the search directions, each times its pivot.
    directions = np.zeros((*pivots.shape, len(predict(vectors.T))))
    predicted = np.zeros_like(directions)
    while True:
        image = np.subtract(multiply(vectors.T).T, off_diagonal[:, None] * previous, order="C")
        diagonal = np.einsum("ij,ij->i", vectors, image)
        image -= diagonal[:, None] * vectors
        multipliers = off_diagonal / pivots
        pivots = diagonal + alphas[:, None] - off_diagonal * multipliers
        pivots = np.maximum(pivots, alphas[:, None])  # Only rounding could make them smaller.

        newest, weights = np.ascontiguousarray(predict(vectors.T).T), step_lengths / pivots
        for a, direction in enumerate(directions):  # One alpha's arrays stay in the cache.
            direction *= -multipliers[a, :, None]
            direction += newest
            predicted[a] += weights[a, :, None] * direction

        off_diagonal = np.sqrt(squares(image.T))
        # What is left of the image is rounding error once the subspace holds the solution.
        off_diagonal[off_diagonal < 1e-13 * diagonal] = 0
        image *= _reciprocal(off_diagonal)[:, None]
        vectors, previous = image, vectors
        step_lengths = -weights * off_diagonal
        yield Step(predicted, squares(step_lengths.T))


def _reciprocal(sizes: Array) -> Array:
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
