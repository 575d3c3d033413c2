"""Following a solver's iterates until a stopping rule, a limit or the user ends the run."""

import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices import norms
from srda_kz._solvers.linalg import EPSILON
from srda_kz._solvers.problem import Iterate, Method, Problem, Request, Solution

# Without an estimate to go by, the residual is taken whenever the steps have grown by this factor.
# A run then overshoots by a twentieth on average, and makes 24 checks as its steps grow tenfold.
_CHECK_GROWTH = 1.1
# The most by which estimates are corrected, since one that was far too low may be right again
# after a restart.
_MAX_CORRECTION = 10
# LISE measures progress, not error, so a stop counts as convergence only below a residual. That is
# generous where x is well above the movement that LISE allows, and strict where it is not.
_GENEROUS_RESIDUAL, _STRICT_RESIDUAL, _WELL_ABOVE = 0.25, 1e-6, 10


def follow(method: Method, problem: Problem, request: Request, progress: "Progress") -> Solution:
    """Run `method` on `problem`, until the stopping rule, `max_iter` or the callback ends it."""
    rule = (_Lise if request.stop == "lise" else _Residual)(problem, request)
    last, called_off = Iterate(problem.start), False
    for iterate in method.iterates(problem, rule.settled):
        if progress.cancelled:
            raise InterruptedError("The solve was cancelled.")
        if iterate is None:
            continue
        last = iterate
        progress.report(problem.columns, last.step, rule.observe(last))
        called_off = _call_back(request, problem, last)
        if called_off or rule.settled.all() or last.step >= request.step_limit:
            break
    rule.measure(last)
    complaint = last.doubt or rule.judge(last, called_off)
    return Solution(
        request.solver,
        problem.alpha,
        last.x(),
        rule.residuals,
        rule.history,
        converged=complaint is None,
        complaint=None if called_off else complaint,
        freedom=last.freedom,
    )


def _call_back(request: Request, problem: Problem, iterate: Iterate) -> bool:
    """Show the iterate to the user's callback, if any, and return whether that ends the run."""
    if request.callback is None:
        return False
    x = iterate.x().copy()
    z = problem.misfit(x) if iterate.z is None else iterate.z()
    return bool(request.callback(iterate.step, x, z))


class _Rule(ABC):
    """A stopping rule.

    Attributes
    ----------
    settled : array of shape (k,)
        Which responses meet the rule.
    residuals, relative : arrays of shapes (n, k) and (k,)
        The true residuals when last measured, and their norms over those of the right-hand sides.
    history : dict
        The worst relative residual, by step.
    measured_at : int
        The step of the last true residuals.
    """

    residuals: Array
    relative: Array

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request = problem, request
        self.rhs_norms = norms(problem.rhs)
        self.settled = np.zeros(len(self.rhs_norms), bool)
        self.history: dict[int, float] = {}
        self.measured_at = -1

    @abstractmethod
    def observe(self, iterate: Iterate) -> float:
        """Take note of an iterate, and return the measure that has to fall to `tol`."""

    @abstractmethod
    def judge(self, last: Iterate, called_off: bool) -> str | None:
        """Why the run has not converged, if it has not."""

    def measure(self, iterate: Iterate) -> None:
        """Take the true residuals, which may cost a pass over A."""
        if self.measured_at != iterate.step:
            if iterate.residual is None:
                self.residuals = self.problem.residual(iterate.x())
            else:
                self.residuals = iterate.residual()
            self.relative = norms(self.residuals) / self.rhs_norms
            self.history[iterate.step] = float(self.relative.max())
            self.measured_at = iterate.step

    def is_due(self, iterate: Iterate) -> bool:
        """Whether it is time to take the true residuals of a solver that gives no estimate."""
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
        request, worst = self.request, self.relative.max()
        if last.step < request.step_limit:
            return (
                f"Solver '{request.solver}' can make no more progress at a relative residual of "
                f"{worst:.2e}, {goal}. Raise tol or alpha, or standardise the columns."
            )
        other = "" if request.solver == "block" else ", or use solver='block'"
        return (
            f"Solver '{request.solver}' reached max_iter={request.step_limit} at a relative "
            f"residual of {worst:.2e}, {goal}. Raise max_iter or alpha, standardise the "
            f"columns{other}."
        )


class _Residual(_Rule):
    """Stop when ``‖Aᴴ(b − A x) − alpha x‖ ≤ tol ‖Aᴴ b‖``, and no sign of error is above √tol.

    Those signs are the imbalance, a part outside the row space, and what a probe finds.
    """

    # The true residual over its estimate, when both were last known.
    correction: Array | float = 1.0

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        # What each response's last probe found, and at which step.
        self.errors, self.probed_at = np.zeros((2, len(self.settled)))

    def observe(self, iterate: Iterate) -> float:
        if iterate.estimate is None:
            if self.is_due(iterate):
                self._test(iterate)
            return self.history[self.measured_at]
        estimate = np.maximum(iterate.estimate / self.rhs_norms, EPSILON)
        self.history[iterate.step] = float(np.max(self.correction * estimate))
        if self.history[iterate.step] <= self.request.tolerance and not iterate.provisional:
            self._test(iterate)
            self.correction = np.minimum(self.relative / estimate, _MAX_CORRECTION)
        return self.history[iterate.step]

    def judge(self, last: Iterate, called_off: bool) -> str | None:
        if not self.settled.all():
            self.probed_at[:] = 0
            self._test(last)
        if self.settled.all():
            return None
        if last.provisional:
            return self.shortfall(last, "before it found the solution of least norm")
        if not self.relative.max() <= self.request.tolerance:
            return self.shortfall(last, f"short of tol={self.request.tolerance:g}")
        if not self._in_row_space(last).all():
            return self.shortfall(last, "but alpha is too small for that to fix all of x")
        if self.imbalance().max() > np.sqrt(self.request.tolerance):
            return self.shortfall(last, "but columns of small scale are not yet fitted")
        error = f"an error of {self.errors.max():.0e} or more"
        return self.shortfall(last, f"but a few long rows or strong directions hide {error}")

    def _test(self, iterate: Iterate) -> None:
        """Update `settled` from the true residuals."""
        self.measure(iterate)
        tol = self.request.tolerance
        passes = (self.relative <= tol) & (not iterate.provisional)
        if passes.any():
            passes &= (self.imbalance() <= np.sqrt(tol)) & self._in_row_space(iterate)
        if iterate.probe is not None:
            is_due = iterate.step >= _CHECK_GROWTH * self.probed_at
            if (due := np.flatnonzero(passes & ~self.settled & is_due)).size:
                at = self.problem.select(due), iterate.x()[:, due], self.residuals[:, due]
                self.errors[due] = iterate.probe(*at, np.sqrt(tol))
                self.probed_at[due] = iterate.step
            passes &= self.errors <= np.sqrt(tol)
        self.settled[:] = passes

    def _in_row_space(self, iterate: Iterate) -> Array:
        if not iterate.strays:
            return np.ones_like(self.settled)
        bound = stray_bound(iterate.x(), self.problem.alpha, self.request.tolerance)
        return norms(self.residuals) <= bound


class _Lise(_Rule):
    """The paper's rule: stop when the iterate moves at most `tol` a step, over a window."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self.previous = problem.start()

    def observe(self, iterate: Iterate) -> float:
        if iterate.estimate is not None:
            self.history[iterate.step] = float(np.max(iterate.estimate / self.rhs_norms))
        elif self.is_due(iterate):
            self.measure(iterate)
        movement = self._movement(iterate)
        self.settled[:] = (movement <= self.request.tolerance) & (not iterate.provisional)
        return float(movement.max())

    def judge(self, last: Iterate, called_off: bool) -> str | None:
        # A solver that ended by itself has stopped moving.
        if not self.settled.all() and (called_off or last.step >= self.request.step_limit):
            return self.shortfall(last, f"before LISE fell to tol={self.request.tolerance:g}")
        if np.all(np.maximum(self.relative, self.imbalance()) <= self._trusted_residual(last)):
            return None
        return (
            f"LISE stopped solver '{self.request.solver}' after {last.step} steps, but the "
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
        allowed = self.request.tolerance * (1 if last.movement is None else self.request.window)
        is_tiny = self.problem.least_norm & (norms(last.x()) < _WELL_ABOVE * allowed)
        return np.where(is_tiny, _STRICT_RESIDUAL, _GENEROUS_RESIDUAL)


class Restarts:
    """Decides whether to start again from a true residual, or to accept the level of rounding."""

    def __init__(self) -> None:
        self._least_norms: Array | float = np.inf
        self._is_first = True

    def is_worthwhile(self, residual: Array) -> bool:
        """Whether this is the first start, or some column has halved its least norm so far."""
        current = norms(residual)
        has_gained = self._is_first or bool(np.any(current < self._least_norms / 2))
        self._least_norms, self._is_first = np.minimum(self._least_norms, current), False
        return has_gained


def stray_bound(x: Array, alpha: float, tol: float) -> Array:
    """The residual norms below which x lies in the row space of A, as the solution does, to √tol.

    A part of x outside that space changes no fitted value, and adds only alpha times itself to
    the residual.
    """
    return np.sqrt(tol) * alpha * norms(x)


class Progress:
    """A context for one solve. Leaving it, by Ctrl-C too, tells the workers to stop.

    The bar shows how many of the digits between the first value of the stopping measure and `tol`
    have been gained, summed over `size` responses.
    """

    def __init__(
        self, solver: str = "", tol: float = 0, size: int = 0, shown: bool = False
    ) -> None:
        self.cancelled, self._solver = False, solver
        self._tol = max(tol, EPSILON)
        # Both are by worker, which is known by its first column.
        self._first: dict[int, float] = {}
        self._done: dict[int, float] = {}
        self._bar = None
        if shown:
            from tqdm.auto import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=solver, total=size, bar_format=layout, miniters=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancelled = True
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[type["Progress"], tuple[()]]:
        return Progress, ()  # A worker in another process has no bar to draw on.

    def note(self, text: str) -> None:
        """Say where a long step has got to."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._solver}, {text}", refresh=False)
            self._bar.update(0)

    def report(self, columns: Array, step: int, measure: float) -> None:
        """Record that the worker with these columns has brought its measure this far."""
        if self._bar is None or not math.isfinite(measure):
            return
        with self._bar.get_lock():
            first = self._first.setdefault(columns[0], max(measure, 10 * self._tol))
            share = math.log(max(measure, self._tol) / first) / math.log(self._tol / first)
            self._done[columns[0]] = max(share, 0) * len(columns)
            self._bar.set_postfix_str(f"step {step}, {measure:.1e} of {self._tol:.0e}", False)
            self._bar.n = min(sum(self._done.values()), self._bar.total)
            self._bar.update(0)
