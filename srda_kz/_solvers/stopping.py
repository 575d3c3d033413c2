"""Following a solver's iterates until a stopping rule, a limit or the user ends the run."""

from abc import ABC, abstractmethod

import numpy as np

from srda_kz._matrices import norms
from srda_kz._solvers.options import Options
from srda_kz._solvers.problem import Iterate, Method, Problem
from srda_kz._solvers.progress import Progress
from srda_kz._solvers.solution import Solution
from srda_kz._typing import Array

# Without an estimate to go by, the residual is taken whenever the steps have grown by this factor.
_CHECK_GROWTH = 1.1
# An estimate that was once far too low may be right again after a restart.
_MOST_BIAS = 10
# LISE measures progress, not error. Above this residual a stop is not taken for convergence.
_LISE_TRUST = 0.25
_RESIDUAL_ALONE = 1e-6  # The residual that speaks for itself, where LISE says nothing.


def stray_bound(x: Array, alpha: float, tol: float) -> Array:
    """The residual norms below which x lies in the row space of A, as the solution does, to √tol.

    A part of x outside that space changes no fitted value, and adds only alpha times itself to
    the residual.
    """
    return np.sqrt(tol) * alpha * norms(x)


def follow(method: Method, problem: Problem, options: Options, progress: Progress) -> Solution:
    """Run `method` on `problem`."""
    rule = (_Lise if options.stop == "lise" else _Residual)(problem, options)
    last, called_off = Iterate(problem.start), False
    for iterate in method.iterates(problem, rule.settled):
        if progress.cancelled:
            raise InterruptedError("The solve was cancelled.")
        if iterate is None:
            continue
        last = iterate
        progress.report(problem.columns, last.step, rule.observe(last))
        called_off = _call_back(options, problem, last)
        if called_off or rule.settled.all() or last.step >= options.max_iter:
            break
    rule.measure(last)
    complaint = last.doubt or rule.judge(last, called_off)
    return Solution(
        options.solver,
        problem.alpha,
        last.x(),
        rule.residuals,
        rule.history,
        converged=complaint is None,
        complaint=None if called_off else complaint,
        freedom=last.freedom,
    )


def _call_back(options: Options, problem: Problem, iterate: Iterate) -> bool:
    """Show the iterate to the user's callback, if any, and return whether that ends the run."""
    if options.callback is None:
        return False
    x = iterate.x().copy()
    z = problem.misfit(x) if iterate.z is None else iterate.z()
    return bool(options.callback(iterate.step, x, z))


class _Rule(ABC):
    """A stopping rule.

    Attributes
    ----------
    settled : array of shape (k,)
        Which responses meet the rule.
    residuals, relative : arrays of shapes (n, k) and (k,)
        The true residuals when last measured, and their norms over those of the right-hand sides.
    """

    residuals: Array
    relative: Array

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.sizes = norms(problem.rhs)
        self.settled = np.zeros(len(self.sizes), bool)
        self.history: dict[int, float] = {}
        self.measured_at = -1

    @abstractmethod
    def observe(self, iterate: Iterate) -> float:
        """Take note of an iterate, and return the figure that has to fall to `tol`."""

    @abstractmethod
    def judge(self, last: Iterate, called_off: bool) -> str | None:
        """Why the run has not converged, if it has not."""

    def measure(self, iterate: Iterate) -> None:
        """Take the true residuals, which may cost a pass over A."""
        if self.measured_at != iterate.step:
            own = iterate.residual
            self.residuals = self.problem.residual(iterate.x()) if own is None else own()
            self.relative = norms(self.residuals) / self.sizes
            self.history[iterate.step] = float(self.relative.max())
            self.measured_at = iterate.step

    def is_due(self, iterate: Iterate) -> bool:
        return iterate.step >= _CHECK_GROWTH * self.measured_at

    def imbalance(self) -> Array:
        """The relative residuals with every column of A scaled to length 1.

        The plain residual sees only the longest columns, and can be tiny while the coefficients
        of short ones are entirely wrong.
        """
        lengths = np.sqrt(self.problem.A.column_squares + self.problem.alpha)[:, None]
        lengths[lengths == 0] = np.inf
        return norms(self.residuals / lengths) / norms(self.problem.rhs / lengths)

    def shortfall(self, last: Iterate, goal: str) -> str:
        """The words of a warning: where the run ended, what it missed, and the remedy."""
        options, worst = self.options, self.relative.max()
        if last.step < options.max_iter:
            return (
                f"Solver '{options.solver}' can make no more progress at a relative residual of "
                f"{worst:.2e}, {goal}. Raise tol or alpha, or standardise the columns."
            )
        other = "" if options.solver == "block" else ", or use solver='block'"
        return (
            f"Solver '{options.solver}' reached max_iter={options.max_iter} at a relative residual "
            f"of {worst:.2e}, {goal}. Raise max_iter or alpha, standardise the columns{other}."
        )


class _Residual(_Rule):
    """Stop when ``‖Aᴴ(b − A x) − alpha x‖ ≤ tol ‖Aᴴ b‖``, and the imbalance is at most √tol."""

    bias: Array | float = 1.0  # The true residual over its estimate, when both were last known.

    def observe(self, iterate: Iterate) -> float:
        if iterate.estimate is None:
            if self.is_due(iterate):
                self._test(iterate)
            return self.history[self.measured_at]
        estimate = np.maximum(iterate.estimate / self.sizes, np.finfo(float).eps)
        self.history[iterate.step] = float(np.max(self.bias * estimate))
        if self.history[iterate.step] <= self.options.tol and not iterate.provisional:
            self._test(iterate)
            self.bias = np.minimum(self.relative / estimate, _MOST_BIAS)
        return self.history[iterate.step]

    def judge(self, last: Iterate, called_off: bool) -> str | None:
        if not self.settled.all():
            self._test(last)
        if self.settled.all():
            return None
        if last.provisional:
            return self.shortfall(last, "before it found the solution of least norm")
        if not self.relative.max() <= self.options.tol:
            return self.shortfall(last, f"short of tol={self.options.tol:g}")
        if not self._in_row_space(last).all():
            return self.shortfall(last, "but alpha is too small for that to fix all of x")
        return self.shortfall(last, "but columns of small scale are not yet fitted")

    def _test(self, iterate: Iterate) -> None:
        self.measure(iterate)
        self.settled[:] = (self.relative <= self.options.tol) & (not iterate.provisional)
        if self.settled.any():
            self.settled &= self.imbalance() <= np.sqrt(self.options.tol)
            self.settled &= self._in_row_space(iterate)

    def _in_row_space(self, iterate: Iterate) -> Array:
        if not iterate.strays:
            return np.ones_like(self.settled)
        bound = stray_bound(iterate.x(), self.problem.alpha, self.options.tol)
        return norms(self.residuals) <= bound


class _Lise(_Rule):
    """The paper's rule: stop when the iterate moves at most `tol` a step, over a window."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.previous = problem.start()

    def observe(self, iterate: Iterate) -> float:
        if iterate.estimate is not None:
            self.history[iterate.step] = float(np.max(iterate.estimate / self.sizes))
        elif self.is_due(iterate):
            self.measure(iterate)
        movement = self._movement(iterate)
        self.settled[:] = (movement <= self.options.tol) & (not iterate.provisional)
        return float(movement.max())

    def judge(self, last: Iterate, called_off: bool) -> str | None:
        # A solver that ended by itself has stopped moving.
        if not self.settled.all() and (called_off or last.step >= self.options.max_iter):
            return self.shortfall(last, f"before LISE fell to tol={self.options.tol:g}")
        if np.all(np.maximum(self.relative, self.imbalance()) <= self._trusted_residual(last)):
            return None
        return (
            f"LISE stopped solver '{self.options.solver}' after {last.step} steps, but the "
            f"relative residual is {self.relative.max():.2e} ({self.imbalance().max():.2e} with "
            "the columns at equal scale). LISE is an absolute measure of progress: lower tol, "
            "rescale the data, or use stop='residual'."
        )

    def _movement(self, iterate: Iterate) -> Array:
        if iterate.movement is not None:
            return iterate.movement()
        before, self.previous = self.previous, iterate.x().copy()
        return norms(self.previous - before)

    def _trusted_residual(self, last: Iterate) -> Array:
        """LISE says nothing of an x that is hardly larger than the movement that it allows."""
        allowed = self.options.tol * (1 if last.movement is None else self.options.window)
        unseen = self.problem.least_norm & (norms(last.x()) < 10 * allowed)
        return np.where(unseen, _RESIDUAL_ALONE, _LISE_TRUST)
