"""The pictures that `--plot` saves."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from srda_kz import SRDAKaczmarz, lstsq
from srda_kz._benchmark.protocol import Outcome
from srda_kz._benchmark.report import Report
from srda_kz._benchmark.splits import Split
from srda_kz.plotting import ConvergenceDisplay, DirectionsDisplay, EmbeddingDisplay
from srda_kz.plotting._axes import new_axes

_TIGHTEST_TOL = 1e-10
_LEAST_ACCURACY_SPAN = 0.1


def save_figures(report: Report, folder: Path) -> Iterator[Path]:
    """Save each picture that the data allows, and yield its path."""
    for name, ax in _draw(report):
        path = folder / f"{name}.png"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture shows as much
            ax.figure.savefig(path, dpi=150)
        yield path


def _draw(report: Report) -> Iterator[tuple[str, Any]]:
    fitted = [outcome for outcome in report.outcomes if outcome.fits]
    yield "time_accuracy", _time_against_accuracy(fitted)

    ours = [outcome for outcome in fitted if isinstance(outcome.first_model, SRDAKaczmarz)]
    if not ours:
        return
    data, model = report.data, ours[0].first_model
    split = report.protocol.make_split(data, 0)
    ax = new_axes(f"Test rows, embedded by {ours[0].method.name}")
    EmbeddingDisplay.from_estimator(model, split.X_test, data.class_names[split.y_test], ax=ax)
    yield "embedding", ax

    if data.image_shape is not None:
        ax = new_axes(f"Discriminant directions of {ours[0].method.name}")
        DirectionsDisplay.from_estimator(model, data.image_shape, ax=ax)
        yield "directions", ax

    if iterative := [outcome for outcome in ours if (outcome.fits[0].steps or 0) > 1]:
        yield "convergence", _convergence(report, iterative, split)


def _time_against_accuracy(outcomes: list[Outcome]) -> Any:
    ax = new_axes("Accuracy against fit time, with the range over the repeats")
    for outcome in outcomes:
        seconds = [fit.seconds for fit in outcome.fits]
        accuracies = [fit.accuracy for fit in outcome.fits]
        x, y = median(seconds), fmean(accuracies)
        marker = "s" if outcome.method.is_peer else "o"
        (point,) = ax.plot(x, y, marker, markersize=9, label=outcome.method.name)
        ax.hlines(y, min(seconds), max(seconds), color=point.get_color(), linewidth=1)
        ax.vlines(x, min(accuracies), max(accuracies), color=point.get_color(), linewidth=1)
    ax.set(xscale="log", xlabel="Fit time (s)", ylabel="Test accuracy")
    # At least a decade, so that the tick labels are few and small gaps look small.
    low, high = ax.dataLim.intervalx
    ax.set_xlim(low / 3.2, high * 3.2)
    # Likewise ten points of accuracy, so that a few test rows do not look like a gap.
    low, high = ax.dataLim.intervaly
    margin = max(_LEAST_ACCURACY_SPAN - (high - low), 0.01) / 2
    ax.set_ylim(low - margin - max(high + margin - 1.005, 0), min(high + margin, 1.005))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _convergence(report: Report, outcomes: list[Outcome], split: Split) -> Any:
    """Solve one response again with each solver, since a fitted model keeps no history."""
    A = split.X_train
    if not sparse.issparse(A):
        A -= A.mean(axis=0)
    indicator = split.y_train == np.bincount(split.y_train).argmax()
    b = indicator - indicator.mean()
    curves = {}
    for outcome in outcomes:
        fit, parameters = outcome.fits[0], dict(report.parameters)
        alpha, scaled = outcome.first_model.alpha_, A
        if np.ndim(alpha):  # One penalty a feature is one for all, on rescaled columns.
            alpha, scaled = 1.0, A @ sparse.diags_array(alpha**-0.5)
        parameters["alpha"] = alpha
        # lstsq's default is tighter than the estimator's, and could take far longer than the fit.
        if parameters["tol"] is None and parameters["stop"] == "residual":
            parameters["tol"] = max(fit.residual or 0, _TIGHTEST_TOL)
        # The picture itself shows where a solver stopped short.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = lstsq(
                scaled, b, solver=fit.solver or "auto", random_state=fit.seed, **parameters
            )
        # Every solver starts from zero, where the relative residual is one.
        curves[outcome.method.name] = np.r_[0, result.history_steps], np.r_[1, result.history]
    ax = new_axes("Convergence on one response: the largest class against the rest")
    return ConvergenceDisplay(curves).plot(ax=ax).ax_
