"""The paper's algorithms in plain NumPy, for one right-hand side, with nothing cached or updated.

Each function takes one step from (x, z), given that step's random draws, and returns the new pair.
"""

from functools import partial

import numpy as np
from numpy.linalg import norm


def residuals(A, b, x, z):
    """Those of the m row equations, then of the n column equations."""
    return np.concatenate([b - z - A @ x, -A.conj().T @ z])


def distances(A, b, x, z):
    """From the iterate to each equation; zero for a zero column, which is no equation."""
    lengths = np.concatenate([np.sqrt(1 + norm(A, axis=1) ** 2), norm(A, axis=0)])
    return abs(residuals(A, b, x, z)) / np.where(lengths > 0, lengths, np.inf)


def row_step(A, b, x, z, i):
    length = (b[i] - z[i] - A[i] @ x) / (1 + norm(A[i]) ** 2)
    return x + length * A[i].conj(), z + length * (np.arange(len(z)) == i)


def column_step(A, z, j):
    return z - (A[:, j].conj() @ z) / norm(A[:, j]) ** 2 * A[:, j]


def x_step(A, b, x, z, i):
    return x + (b[i] - z[i] - A[i] @ x) / norm(A[i]) ** 2 * A[i].conj()


def rek(A, b, x, z, i, j):
    """Algorithm 1, with the sign and the norm of its step 5 corrected."""
    return x_step(A, b, x, z, i), column_step(A, z, j)


def grak(A, b, x, z, uniform, theta=0.5):
    """Algorithm 2. `uniform` picks the equation through the cumulative probabilities."""
    m = len(A)
    squares = abs(residuals(A, b, x, z)) ** 2
    shares = distances(A, b, x, z) ** 2 / squares.sum()
    epsilon = max(
        theta * part.max() + (1 - theta) / (m + 2 * norm(A) ** 2)
        for part in (shares[:m], shares[m:])
    )
    kept = np.where(shares >= epsilon, squares, 0)
    t = np.argmax(np.cumsum(kept / kept.sum()) > uniform)
    return row_step(A, b, x, z, t) if t < m else (x, column_step(A, z, t - m))


def agrak(A, b, x, z, i):
    """Algorithm 3."""
    return srak(A, b, x, z, np.arange(sum(A.shape)), i)


def srak(A, b, x, z, sample, i):
    """Algorithm 4."""
    m = len(A)
    t = sample[np.argmax(distances(A, b, x, z)[sample])]
    if t < m:
        return row_step(A, b, x, z, t)
    z = column_step(A, z, t - m)
    return x_step(A, b, x, z, i), z


STEPS = {
    "rek": rek,
    "prek": rek,
    "grak": grak,
    "rgrak": partial(grak, theta=1),
    "agrak": agrak,
    "srak": srak,
}


def with_ridge(A, b, alpha):
    """The least-squares problem that is ridge regression on A and b."""
    if not alpha:
        return A, b
    n = A.shape[1]
    return np.vstack([A, np.sqrt(alpha) * np.eye(n)]), np.concatenate([b, np.zeros(n)])


def iterates(method, A, b, draws, alpha=0, x0=None):
    """x and z, with one row for the start and one for each step. z covers the ridge rows too."""
    A, b = with_ridge(A, b, alpha)
    pairs = [(np.zeros(A.shape[1]) if x0 is None else x0, b)]
    for draw in draws:
        pairs.append(STEPS[method](A, b, *pairs[-1], *draw))
    return tuple(np.array(part) for part in zip(*pairs, strict=True))
