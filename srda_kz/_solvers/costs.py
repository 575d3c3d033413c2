"""The cost model behind ``solver="auto"`` and the default `sample_ratio` of `block`.

It reads the shape, the density, the scale of A beside alpha, and the installed memory. Its unit is
one operation of a float64 matrix product. A wrong guess costs time, never accuracy.
"""

import math

from srda_kz._machine.memory import fits_easily
from srda_kz._matrices import Matrix, SparseMatrix
from srda_kz._solvers.problem import Problem

# About a tenth of a second. Below this, an exact answer is worth more than the time saved.
_NEGLIGIBLE = 5e9
_SAMPLE_RATIOS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# Steps that projections on single equations take for each digit, on typical data.
_PLAIN_STEPS = 50
# Above this stiffness, shuffled row sweeps are slower than conjugate gradients over sweeps.
STIFF = 200
_MOST_STIFFNESS = 2500  # Beyond this, the data rather than alpha set the number of steps.


def choose_solver(problem: Problem) -> str:
    """`block` for dense data, and for sparse data wherever its direct solve is the cheaper."""
    if not isinstance(problem.A, SparseMatrix):
        return "block"
    M, k = short_side(problem.A), len(problem.columns)
    if not gram_fits(M):
        return "sweep"
    ratio = stiffness(problem)
    # Row sweeps run in single precision; an accelerated step is three passes in double.
    passes = 10 * math.sqrt(1 + min(ratio, _MOST_STIFFNESS)) * (0.3 if ratio <= STIFF else 2)
    budget = max(_NEGLIGIBLE, passes * M.pass_cost(k))
    return "block" if _factor_cost(M, k) <= budget and exact_cost(M, k) <= budget else "sweep"


def choose_sample_ratio(
    M: Matrix, n_vectors: int, tol: float, singular: bool, stiffness: float = 0
) -> float:
    """The share of M's rows that `block` should sample: 1 for all, 0 for no Gram matrix at all."""
    if not gram_fits(M):
        return 0
    (m, n), exact = M.shape, exact_cost(M, n_vectors)
    if exact <= _NEGLIGIBLE:
        return 1
    digits = -math.log10(min(max(tol, 1e-16), 0.1))
    step = step_cost(M, n_vectors)
    plain_steps = max(_PLAIN_STEPS, 5 * math.sqrt(min(stiffness, _MOST_STIFFNESS)))
    # The exact solve is also the most accurate, so iterating has to win clearly.
    costs = {1.0: 0.9 * exact, 0.0: plain_steps * digits * step}
    for ratio in () if singular else _SAMPLE_RATIOS:
        # By the Marchenko–Pastur law a step shrinks the error by √(n / sample) on Gaussian data.
        # Real data have heavier tails.
        shrinkage = math.sqrt(2 * n * (1 - ratio) / (ratio * m))
        if shrinkage < 0.7:
            steps = digits / -math.log10(shrinkage) + 2
            costs[ratio] = ratio * M.gram_cost(rough=True) + _factor_cost(M, 0) + steps * step
    return min(costs, key=costs.__getitem__)


def short_side(A: Matrix) -> Matrix:
    """A or Aᴴ, whichever has the smaller Gram matrix."""
    return A if A.shape[0] >= A.shape[1] else A.H


def stiffness(problem: Problem) -> float:
    """The mean squared length of a row over alpha. Row sweeps slow down with its square root."""
    mean_square = problem.A.column_squares.sum() / problem.A.shape[0]
    return mean_square / problem.alpha if problem.alpha > 1e-100 * mean_square else math.inf


def gram_bytes(M: Matrix) -> int:
    """The memory of a direct solve: the Gram matrix, its factor, and work space."""
    return 3 * M.shape[1] ** 2 * M.dtype.itemsize


def gram_fits(M: Matrix) -> bool:
    return fits_easily(gram_bytes(M))


def exact_cost(M: Matrix, n_vectors: int) -> float:
    return M.gram_cost() + _factor_cost(M, n_vectors)


def step_cost(M: Matrix, n_vectors: int) -> float:
    return M.pass_cost(n_vectors) + 20 * M.shape[1] * n_vectors**2


def _factor_cost(M: Matrix, n_vectors: int) -> float:
    n = M.shape[1]
    return n**3 / 2 + 4 * n**2 * n_vectors
