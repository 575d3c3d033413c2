"""The cost model behind ``solver="auto"`` and the default form of `block`.

It reads the shape, the density, the scale of A beside alpha, and the installed memory. Its unit is
one operation of a float64 matrix product. A wrong guess costs time, never accuracy.

M is the matrix whose Gram matrix is the smaller one, A or Aᴴ. Counts of steps that are not derived
are rough readings from the benchmarks. `python -m experiments.speed choices` checks the outcome on
other data.
"""

import math
import sys
from typing import NamedTuple

from srda_kz._matrices import Matrix, SparseMatrix
from srda_kz._matrices.machine import LIMITS, fits_easily
from srda_kz._solvers.problem import Problem

EXACT = 1.0  # The `Plan.sample_ratio` of a direct solve.

# The exact solve is also the most accurate, so an iteration has to cost less than this share of it.
_CLEAR_WIN = 0.9
# An iteration that has come to cost this many exact solves gives way to one.
_MAX_OVERRUN = 2
# A Gram matrix must cost this many steps for a trial without one to be worth its own. At the alpha
# that predicts best, random features of real data take 13 to 30.
_TRIAL_STEPS = 30
_SAMPLE_RATIOS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# A sample that would leave more than this share of the error at each step is too small to trust.
_MAX_CONTRACTION = 0.7
_EXTRA_STEPS = 2  # The true residuals at a restart and at the end each cost about a step.
_DIGITS_PER_ROUNDED_STEP = 2  # Entries that are rounded to 8 bits are right to about 1 / 256.

# Each remembered number takes 16 bytes with its image, and is read once a step. The second bound
# keeps the memory from growing with the rows.
_ENTRIES_PER_REMEMBERED, _MOST_REMEMBERED = 8, 600

# Above this stiffness, shuffled row sweeps are slower than conjugate gradients over sweeps.
STIFF = 200
# The passes over A that `sweep` takes, over the root of the stiffness. Shuffled sweeps run in
# single precision, while an accelerated step is three passes in double.
_SHUFFLED_PASSES, _ACCELERATED_PASSES = 3, 20
_MAX_STIFFNESS = 2500  # Beyond this, the data rather than alpha set the number of steps.


class Plan(NamedTuple):
    """The stages of `block`, in their order.

    Attributes
    ----------
    trial_steps : float
        The most steps without a Gram matrix. They end as soon as their rate foretells more.
    sample_ratio : float
        The share of the rows whose Gram matrix it takes next. At 1 there is no such stage.
    tries_rounded : bool
        Whether to try the Gram matrix of all rows, rounded to 8 bits, in place of that sample.
    max_steps : int
        The most steps with either.
    ends_exactly : bool
        Whether the exact projection follows steps that fall short.
    """

    trial_steps: float = 0
    sample_ratio: float = EXACT
    tries_rounded: bool = False
    max_steps: int = sys.maxsize
    ends_exactly: bool = True


def choose_solver(problem: Problem) -> str:
    """`block` for dense data, and for sparse data wherever its direct solve is the cheaper."""
    if not isinstance(problem.A, SparseMatrix):
        return "block"
    M, k, stiffness = problem.A.short_side(), len(problem.columns), problem.stiffness
    passes_per_root = _SHUFFLED_PASSES if stiffness <= STIFF else _ACCELERATED_PASSES
    passes = passes_per_root * math.sqrt(1 + min(stiffness, _MAX_STIFFNESS))
    budget = max(LIMITS.negligible_cost, passes * M.pass_cost(k))
    # The first test often spares the pass over the indices that the other two need.
    is_cheap = _factor_cost(M, k) <= budget and gram_fits(M) and exact_cost(M, k) <= budget
    return "block" if is_cheap else "sweep"


def plan_block(problem: Problem, M: Matrix, tol: float) -> Plan:
    """The cheapest way with a Gram matrix of M, after a trial without one if that may well win.

    Nothing tells a well-conditioned problem from the outside, but a few steps show it.
    """
    if not gram_fits(M):
        return Plan(trial_steps=math.inf, ends_exactly=False)
    plan, cost = _plan_with_gram(problem, M, tol)
    step = step_cost(problem.A, max(len(problem.columns), problem.A.free_vectors))
    # Data sets are rarely well conditioned at any alpha, but the matrices of `lstsq` often are.
    negligible = LIMITS.negligible_cost / (5 if problem.least_norm else 1)
    if cost <= max(negligible, _TRIAL_STEPS * step):
        return plan
    patience = _MAX_OVERRUN if gram_bytes(M) > 1e9 else 1  # Gigabytes are worth some time too.
    return plan._replace(trial_steps=patience * cost // step)


def _plan_with_gram(problem: Problem, M: Matrix, tol: float) -> tuple[Plan, float]:
    """The plan, and its cost."""
    k = len(problem.columns)
    exact, step = exact_cost(M, k), step_cost(M, k)
    if exact <= LIMITS.negligible_cost or not M.has_rows or problem.may_be_singular:
        return Plan(), exact

    digits = -math.log10(min(max(tol, 1e-16), 0.1))
    costs = {EXACT: _CLEAR_WIN * exact}
    for ratio in _SAMPLE_RATIOS:
        set_up = ratio * M.gram_cost(rough=True) + _factor_cost(M, 0)
        costs[ratio] = set_up + _sampled_steps(M, ratio, digits) * step
    best = min(costs, key=costs.__getitem__)
    rounded_steps = digits / _DIGITS_PER_ROUNDED_STEP + _EXTRA_STEPS
    rounded = M.rounded_gram_cost() + _factor_cost(M, 0) + rounded_steps * step
    plan = Plan(0, best, rounded < costs[best], max_steps=int(_MAX_OVERRUN * exact / step))
    return plan, min(rounded, costs[best])


def _sampled_steps(M: Matrix, ratio: float, digits: float) -> float:
    """The steps that the sampled form takes for all the digits."""
    # By the Marchenko–Pastur law a step leaves the share √(n / sample) of the error on Gaussian
    # data. The 2 allows for heavier tails, and ``1 − ratio`` for drawing without replacement.
    m, n = M.shape
    contraction = math.sqrt(2 * n * (1 - ratio) / (ratio * m))
    if contraction >= _MAX_CONTRACTION:
        return math.inf
    return digits / -math.log10(contraction) + _EXTRA_STEPS


def gram_bytes(M: Matrix) -> int:
    """The memory of a direct solve: the Gram matrix, its factor, and work space."""
    return 3 * M.shape[1] ** 2 * M.dtype.itemsize


def gram_fits(M: Matrix) -> bool:
    """Whether the Gram matrix is there already, or can be made and has room."""
    cost = M.gram_cost()
    return not cost or (cost < math.inf and fits_easily(gram_bytes(M)))


def exact_cost(M: Matrix, n_vectors: int) -> float:
    """The cost of a direct solve."""
    return M.gram_cost() + _factor_cost(M, n_vectors)


def decomposition_cost(M: Matrix) -> float:
    """The cost of the Gram matrix and its eigenpairs, for which Golub and Van Loan count 9 n³."""
    return M.gram_cost() + 10.0 * M.shape[1] ** 3


def step_cost(M: Matrix, n_vectors: int) -> float:
    """A pass over M, and the ten or so products of conjugate gradients with the directions."""
    return M.pass_cost(n_vectors) + 20 * M.shape[1] * n_vectors**2


def room(M: Matrix) -> int:
    """The vectors that a `Subspace` may remember, so that they cost a small part of a pass."""
    return min(M.n_stored // (_ENTRIES_PER_REMEMBERED * M.shape[1]), _MOST_REMEMBERED)


def _factor_cost(M: Matrix, n_vectors: int) -> float:
    """Cholesky's n³/3 operations at two thirds of a product's speed, and a solve and its check."""
    n = M.shape[1]
    return n**3 / 2 + 4 * n**2 * n_vectors
