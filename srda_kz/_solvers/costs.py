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

DIAGONAL, EXACT = 0.0, 1.0  # The ends of `Plan.sample_ratio`.

# The exact solve is also the most accurate, so an iteration has to cost less than this share of it.
_CLEAR_WIN = 0.9
# An iteration that has come to cost this many exact solves gives way to one.
_MAX_OVERRUN = 2
_TRIAL_STEPS = 30  # A direct solve must cost this many steps for a trial to be worth its own.
_SAMPLE_RATIOS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# A sample that would leave more than this share of the error at each step is too small to trust.
_MAX_CONTRACTION = 0.7
_EXTRA_STEPS = 2  # The true residuals at a restart and at the end each cost about a step.
_DIGITS_PER_ROUNDED_STEP = 2  # Entries that are rounded to 8 bits are right to about 1 / 256.

# Without a Gram matrix a digit takes this many steps on typical data. On wide data it takes the
# second number times the root of the stiffness, if that is more.
_DIAGONAL_STEPS, _DIAGONAL_STEPS_PER_ROOT = 50, 5
# Above this stiffness, shuffled row sweeps are slower than conjugate gradients over sweeps.
STIFF = 200
# The passes over A that `sweep` takes, over the root of the stiffness. Shuffled sweeps run in
# single precision, while an accelerated step is three passes in double.
_SHUFFLED_PASSES, _ACCELERATED_PASSES = 3, 20
_MAX_STIFFNESS = 2500  # Beyond this, the data rather than alpha set the number of steps.


class Plan(NamedTuple):
    """How `block` projects: by the steps of one inexact form, by the exact form, or by both.

    Attributes
    ----------
    sample_ratio : float
        The share of the rows whose Gram matrix it takes. At 0 that leaves only the diagonal, and
        at 1 it is the exact form.
    tries_rounded : bool
        Whether to try the Gram matrix of all rows, rounded to 8 bits, in place of that sample.
    max_steps : int
        The most inexact steps.
    is_trial : bool
        Whether to end those as soon as the steps so far foretell more than `max_steps`.
    ends_exactly : bool
        Whether the exact projection follows inexact steps that fall short.
    """

    sample_ratio: float
    tries_rounded: bool = False
    max_steps: int = sys.maxsize
    is_trial: bool = False
    ends_exactly: bool = True

    @classmethod
    def of_ratio(cls, sample_ratio: float) -> "Plan":
        """The plan that keeps to one form, however slow that is."""
        return cls(sample_ratio, ends_exactly=sample_ratio == EXACT)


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
    """The cheapest way to project on the family of equations that M stands for."""
    if not gram_fits(M):
        return Plan.of_ratio(DIAGONAL)
    k = len(problem.columns)
    exact, step = exact_cost(M, k), step_cost(M, k)
    if exact <= LIMITS.negligible_cost or not M.gram_cost():
        return _direct_plan(problem, exact, step)

    digits = -math.log10(min(max(tol, 1e-16), 0.1))
    costs = {EXACT: _CLEAR_WIN * exact, DIAGONAL: _diagonal_steps(problem) * digits * step}
    if M.has_rows and not problem.may_be_singular:
        for ratio in _SAMPLE_RATIOS:
            set_up = ratio * M.gram_cost(rough=True) + _factor_cost(M, 0)
            costs[ratio] = set_up + _sampled_steps(M, ratio, digits) * step
    best = min(costs, key=costs.__getitem__)

    rounded_steps = digits / _DIGITS_PER_ROUNDED_STEP + _EXTRA_STEPS
    rounded = M.rounded_gram_cost() + _factor_cost(M, 0) + rounded_steps * step
    tries_rounded = not problem.may_be_singular and rounded < costs[best]
    if best == EXACT and not tries_rounded:
        return _direct_plan(problem, exact, step)
    return Plan(best, tries_rounded, max_steps=int(_MAX_OVERRUN * exact / step))


def _direct_plan(problem: Problem, exact: float, step: float) -> Plan:
    """The exact projection, after a trial of the diagonal form where that may well be quicker.

    Nothing tells a well-conditioned matrix from the outside. Data sets rarely are, but the matrices
    that `lstsq` gets often are, and a few steps show it.
    """
    if problem.least_norm and exact > max(LIMITS.negligible_cost / 5, _TRIAL_STEPS * step):
        return Plan(DIAGONAL, max_steps=int(exact / step), is_trial=True)
    return Plan(EXACT)


def _diagonal_steps(problem: Problem) -> float:
    """The steps that the diagonal form takes for each digit."""
    m, n = problem.A.shape
    # Wide data tend to have rows that nearly repeat, and only alpha tells those apart.
    stiffness = min(problem.stiffness, _MAX_STIFFNESS) if m < n and problem.alpha else 0
    return max(_DIAGONAL_STEPS, _DIAGONAL_STEPS_PER_ROOT * math.sqrt(stiffness))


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


def step_cost(M: Matrix, n_vectors: int) -> float:
    """A pass over M, and the ten or so products of conjugate gradients with the directions."""
    return M.pass_cost(n_vectors) + 20 * M.shape[1] * n_vectors**2


def _factor_cost(M: Matrix, n_vectors: int) -> float:
    """Cholesky's n³/3 operations at two thirds of a product's speed, and a solve and its check."""
    n = M.shape[1]
    return n**3 / 2 + 4 * n**2 * n_vectors
