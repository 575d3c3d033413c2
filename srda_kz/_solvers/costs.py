"""The cost model behind ``solver="auto"`` and the default `sample_ratio` of `block`.

It reads the shape, the density, the scale of A beside alpha, and the installed memory. Its unit is
one operation of a float64 matrix product. A wrong guess costs time, never accuracy.
"""

import math
from typing import NamedTuple

from srda_kz._machine.memory import fits_easily
from srda_kz._matrices import Matrix, SparseMatrix
from srda_kz._solvers.problem import Problem

# About a tenth of a second. Below this, an exact answer is worth more than the time saved.
NEGLIGIBLE = 5e9
_SAMPLE_RATIOS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# Steps that projections on single equations take for each digit, on typical data.
_PLAIN_STEPS = 50
_TRIAL_STEPS = 30  # A direct solve must cost this many for a trial to be worth its own steps.
# Above this stiffness, shuffled row sweeps are slower than conjugate gradients over sweeps.
STIFF = 200
_MOST_STIFFNESS = 2500  # Beyond this, the data rather than alpha set the number of steps.


class Plan(NamedTuple):
    """How `block` projects.

    Attributes
    ----------
    ratio : float or None
        The share of the rows that its Gram matrix is made from, or None for no such matrix.
    patience : int or None
        The steps after which it turns to the exact projection.
    rounds : bool
        Whether to try the Gram matrix of all rows, rounded to 8 bits, before that of a sample.
    on_trial : bool
        Whether to turn as soon as the steps so far foretell more than `patience`.
    """

    ratio: float | None
    patience: int | None = None
    rounds: bool = False
    on_trial: bool = False


def choose_solver(problem: Problem) -> str:
    """`block` for dense data, and for sparse data wherever its direct solve is the cheaper."""
    if not isinstance(problem.A, SparseMatrix):
        return "block"
    M, k = problem.A.short_side(), len(problem.columns)
    ratio = problem.stiffness
    # Row sweeps run in single precision; an accelerated step is three passes in double.
    passes = 10 * math.sqrt(1 + min(ratio, _MOST_STIFFNESS)) * (0.3 if ratio <= STIFF else 2)
    budget = max(NEGLIGIBLE, passes * M.pass_cost(k))
    is_cheap = _factor_cost(M, k) <= budget and gram_fits(M) and exact_cost(M, k) <= budget
    return "block" if is_cheap else "sweep"


def plan_block(problem: Problem, M: Matrix, tol: float) -> Plan:
    """The cheapest way to project on the family of equations that M stands for."""
    if not gram_fits(M):
        return Plan(None)
    k = len(problem.columns)
    exact, step = exact_cost(M, k), step_cost(M, k)
    # Nothing tells a well-conditioned matrix from the outside. Samples rarely are, but the matrices
    # that `lstsq` gets often are, and a few steps show it.
    has_trial = problem.least_norm and exact > max(NEGLIGIBLE / 5, _TRIAL_STEPS * step)
    direct = Plan(None, int(exact / step), on_trial=True) if has_trial else Plan(1)
    if exact <= NEGLIGIBLE or not M.gram_cost():
        return direct
    digits = -math.log10(min(max(tol, 1e-16), 0.1))
    # The exact solve is also the most accurate, so iterating has to win clearly.
    costs = {1.0: 0.9 * exact, None: _plain_steps(problem) * digits * step}
    for ratio in _SAMPLE_RATIOS if M.has_rows and not problem.may_be_singular else ():
        steps = _sampled_steps(M, ratio, digits)
        costs[ratio] = ratio * M.gram_cost(rough=True) + _factor_cost(M, 0) + steps * step
    best = min(costs, key=costs.__getitem__)
    rounded = M.rounded_gram_cost() + _factor_cost(M, 0) + (digits / 2 + 2) * step
    rounds = not problem.may_be_singular and rounded < costs[best]
    if best == 1 and not rounds:
        return direct
    # Should the steps come to cost twice the exact projection, make that instead.
    return Plan(best, int(2 * exact / step), rounds)


def _plain_steps(problem: Problem) -> float:
    """The steps that projections on single equations take for each digit."""
    m, n = problem.A.shape
    # Wide data tend to have rows that nearly repeat, and only alpha tells those apart.
    stiffness = problem.stiffness if m < n and problem.alpha else 0
    return max(_PLAIN_STEPS, 5 * math.sqrt(min(stiffness, _MOST_STIFFNESS)))


def _sampled_steps(M: Matrix, ratio: float, digits: float) -> float:
    # By the Marchenko–Pastur law a step shrinks the error by √(n / sample) on Gaussian data.
    # Real data have heavier tails.
    m, n = M.shape
    shrinkage = math.sqrt(2 * n * (1 - ratio) / (ratio * m))
    return digits / -math.log10(shrinkage) + 2 if shrinkage < 0.7 else math.inf


def gram_bytes(M: Matrix) -> int:
    """The memory of a direct solve: the Gram matrix, its factor, and work space."""
    return 3 * M.shape[1] ** 2 * M.dtype.itemsize


def gram_fits(M: Matrix) -> bool:
    """Whether the Gram matrix is there already, or can be made and has room."""
    cost = M.gram_cost()
    return not cost or (cost < math.inf and fits_easily(gram_bytes(M)))


def exact_cost(M: Matrix, n_vectors: int) -> float:
    return M.gram_cost() + _factor_cost(M, n_vectors)


def step_cost(M: Matrix, n_vectors: int) -> float:
    return M.pass_cost(n_vectors) + 20 * M.shape[1] * n_vectors**2


def _factor_cost(M: Matrix, n_vectors: int) -> float:
    n = M.shape[1]
    return n**3 / 2 + 4 * n**2 * n_vectors
