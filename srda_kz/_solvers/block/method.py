"""The solver `block`, which follows a `costs.Plan` through the forms in `forms`.

A run has up to two stages: the steps of one inexact form, and then the exact projection. Either
may be absent. The stopping rule usually ends the run in the first stage that it has.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from srda_kz._common import Array, draw_seed
from srda_kz._matrices import norms
from srda_kz._matrices.limits import require_memory
from srda_kz._solvers import costs
from srda_kz._solvers.block import forms
from srda_kz._solvers.block.family import family_of
from srda_kz._solvers.costs import Form, Plan
from srda_kz._solvers.linalg.conjugate import DOUBLE_PRECISION
from srda_kz._solvers.problem import Iterate, Problem, numbered
from srda_kz._solvers.request import Request

_LEAST_TRIAL = 3  # The first steps of conjugate gradients say little of the rate of later ones.


class Block:
    """The form that `sample_ratio` names, or that the cost model expects to be the quickest.

    Attributes
    ----------
    M : Matrix
        A or Aᴴ, whichever has the smaller Gram matrix.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self.M = problem.A.short_side()
        self.seed, self.tol = draw_seed(request.random_state), request.tolerance
        if request.sample_ratio is None:
            self.plan = costs.plan_block(problem, self.M, self.tol)
        else:
            self.plan = Plan.of_ratio(request.sample_ratio)
            require_memory(
                costs.gram_bytes(self.M),
                f"Solver 'block' with a sample_ratio, on a matrix of shape {problem.A.shape},",
                "Leave sample_ratio at None, and it works without a Gram matrix.",
            )

    def iterates(self, problem: Problem, settled: Array) -> Iterator[Iterate]:
        """An iterate after each pass over the equations; see `problem.Method`."""
        steps: Iterator[Iterate] = islice(self._inexact_steps(problem), self.plan.max_steps)
        if self.plan.is_trial:
            steps = self._while_promising(steps, norms(problem.rhs))
        if self.plan.ends_exactly:
            steps = chain(steps, forms.exact_projection(problem, self.M))
        return numbered(steps)

    def _inexact_steps(self, problem: Problem) -> Iterator[Iterate]:
        if problem.projections:  # A nearly equal problem has left its preconditioner.
            yield from forms.repeat_projection(family_of(problem, self.M), problem.projections[0])
            return
        if self.plan.tries_rounded:
            was_fine_enough = yield from forms.rounded_projections(problem, self.M)
            if was_fine_enough:
                return
        if self.plan.form is Form.DIAGONAL:
            yield from forms.diagonal_projections(problem, self.M)
        elif self.plan.form is Form.SAMPLED:
            yield from forms.sampled_projections(problem, self.M, self.plan.sample_ratio, self.seed)

    def _while_promising(self, steps: Iterator[Iterate], rhs_norms: Array) -> Iterator[Iterate]:
        """Go on while the rate of the later half of the steps would reach `tol` in time."""
        needed_digits = -math.log10(max(self.tol, DOUBLE_PRECISION))
        digits = [0.0]  # Those that the worst response had gained after each step.
        for n_done, iterate in enumerate(steps, start=1):
            yield iterate
            assert iterate.estimate is not None
            digits.append(-math.log10(np.max(iterate.estimate / rhs_norms) + 1e-300))
            halfway, n_left = n_done // 2, self.plan.max_steps - n_done
            digits_per_step = (digits[-1] - digits[halfway]) / (n_done - halfway)
            if n_done >= _LEAST_TRIAL and digits_per_step * n_left < needed_digits - digits[-1]:
                return
