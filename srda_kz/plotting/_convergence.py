"""Residuals against steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from srda_kz.plotting._axes import add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED_POINTS = 30  # More markers on a curve run together.


class SolverHistory(Protocol):
    """What the display needs of a `srda_kz.LstsqResult`."""

    @property
    def solver(self) -> str: ...
    @property
    def history(self) -> ArrayLike: ...
    @property
    def history_steps(self) -> ArrayLike: ...


class ConvergenceDisplay:
    """The relative residual of each solver against its steps.

    A step of one solver can cost thousands of times that of another, so the picture shows how
    each converges, not which is faster.

    Parameters
    ----------
    curves : mapping of str to (steps, residuals)
        For each name, two 1-D arrays of one length.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each curve.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from srda_kz import lstsq
    >>> from srda_kz.plotting import ConvergenceDisplay
    >>> rng = np.random.default_rng(0)
    >>> A, b = rng.normal(size=(200, 20)), rng.normal(size=200)
    >>> results = [lstsq(A, b, solver=name, random_state=0) for name in ("sweep", "srak")]
    >>> list(ConvergenceDisplay.from_results(results).curves)
    ['sweep', 'srak']
    """

    def __init__(self, curves: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
        self.curves = curves

    @classmethod
    def from_results(
        cls,
        results: Iterable[SolverHistory] | Mapping[str, SolverHistory],
        *,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the histories of results of `srda_kz.lstsq`.

        Parameters
        ----------
        results : iterable of results, or mapping of str to result
            Each is named by its key, or else by its solver.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        display : ConvergenceDisplay
        """
        named = results if isinstance(results, Mapping) else _by_solver(list(results))
        curves = {name: (result.history_steps, result.history) for name, result in named.items()}
        return cls(curves).plot(ax=ax, **kwargs)

    def plot(self, *, ax: Axes | None = None, **kwargs: Any) -> Self:
        """Draw the curves on logarithmic axes.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.
        **kwargs
            Passed to matplotlib's ``plot``.

        Returns
        -------
        self : ConvergenceDisplay
        """
        if not self.curves:
            raise ValueError("There are no curves to draw.")
        ax = axes_or_new(ax)
        self.lines_ = []
        for name, (steps, residuals) in self.curves.items():
            if np.size(steps) == 1 and np.any(steps):
                # One point makes no line, so add the start, x = 0, whose relative residual is 1.
                steps, residuals = np.append(0, steps), np.append(1, residuals)
            # An exact solve ends at zero, which a logarithmic axis cannot show.
            shown = np.maximum(residuals, np.finfo(float).eps)
            marker = "o" if len(shown) <= _MOST_MARKED_POINTS else ""
            style: dict[str, Any] = {"marker": marker, "label": name} | kwargs
            self.lines_ += ax.plot(steps, shown, **style)
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)  # logarithmic, but with a step 0
        ax.set(yscale="log", xlabel="Steps", ylabel="Relative residual")
        ax.set_xlim(-0.1, 1.5 * max(ax.dataLim.x1, 1))
        ax.grid(alpha=0.3)
        add_legend(ax, self.lines_, list(self.curves))
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _by_solver(results: list[SolverHistory]) -> dict[str, SolverHistory]:
    named = {result.solver: result for result in results}
    if len(named) < len(results):
        raise ValueError("Two results share a solver; name them by passing a dict.")
    return named
