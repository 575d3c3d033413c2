"""The benchmark's results as a table for the terminal, as CSV, as JSON and as pictures."""

import csv
import json
import os
import platform
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from srda_kz import SRDAKaczmarz, lstsq
from srda_kz._cli.benchmark.protocol import Outcome, Protocol, Split, has_pixels, working_dtype
from srda_kz._cli.file_data import LabelledData
from srda_kz._cli.writing import replacing, replacing_text
from srda_kz._presentation import as_text
from srda_kz.plotting import ConvergenceDisplay, DirectionsDisplay, EmbeddingDisplay
from srda_kz.plotting._axes import new_axes

_HEADINGS = ("method", "accuracy", "sd", "fit (s)", "peak (MB)", "steps", "residual")
_COLUMNS = (
    *("data", "split", "method", "seed", "accuracy", "seconds"),
    *("solver", "steps", "residual", "peak_bytes", "failure", "warnings"),
)

_TIGHTEST_TOL = 1e-10
_LEAST_ACCURACY_SPAN = 0.1


@dataclass(frozen=True)
class Report:
    source: str
    data: LabelledData
    protocol: Protocol
    parameters: dict[str, Any]
    outcomes: list[Outcome]


def introduce(source: str, data: LabelledData, protocol: Protocol) -> str:
    """Say what is about to be measured, so that a misread file shows before a long wait."""
    kind = "sparse " if sparse.issparse(data.X) else ""
    is_test = protocol.test_rows(data, 0)
    split = f"{protocol.split.capitalize()} split"
    if data.groups is not None:
        split += f" of {len(np.unique(data.groups))} groups"
    lines = [
        f"{source}: {len(data.y)} rows, {_count_features(data)} {kind}features, "
        f"{len(data.class_names)} classes",
        *data.notes,
        f"{split}: {np.sum(~is_test)} rows to train, {np.sum(is_test)} to test. "
        f"Repeats: {protocol.repeats}. Type: {working_dtype(data)}.",
    ]
    if has_pixels(data):
        lines.append("Pixels are scaled to [0, 1].")
    if unseen := np.sum(~np.isin(data.y[is_test], data.y[~is_test])):
        lines.append(f"Test rows whose class has no training row: {unseen}.")
    if kind and data.X.dtype.kind in "iu" and protocol.scale is None:
        lines.append("Raw counts can take many minutes to fit; for text, pass --scale tfidf.")
    return "\n".join(lines)


def _count_features(data: LabelledData) -> int:
    """A column of categories counts once."""
    columns = data.schema.columns if data.schema else []
    return data.X.shape[1] - sum(column.width - 1 for column in columns if column.levels)


def format_table(outcomes: list[Outcome]) -> str:
    """One row a method, then the warnings that its fits gave."""
    rows = [_HEADINGS, *(_summary(outcome) for outcome in outcomes)]
    widths = [max(len(row[column]) for row in rows) for column in range(len(_HEADINGS))]
    lines = []
    for row, failure in zip(rows, [None, *(o.failure for o in outcomes)], strict=True):
        cells = [f"not fitted: {failure}"] if failure else map(str.rjust, row[1:], widths[1:])
        lines.append("  ".join([row[0].ljust(widths[0]), *cells]).rstrip())
    warned = [f"{o.method.name} warned: {message}" for o in outcomes for message in o.warnings]
    return "\n".join([*lines, "", *warned]).rstrip()


def _summary(outcome: Outcome) -> tuple[str, ...]:
    name, fits = outcome.method.name, outcome.fits
    if not fits:
        return name, *[""] * (len(_HEADINGS) - 1)
    chosen = sorted({fit.solver for fit in fits if fit.solver and fit.solver not in name.split()})
    accuracies = [fit.accuracy for fit in fits]
    steps = [fit.steps for fit in fits if fit.steps is not None]
    residuals = [fit.residual for fit in fits if fit.residual is not None]
    return (
        f"{name} ({', '.join(chosen)})" if chosen else name,
        f"{fmean(accuracies):.4f}",
        f"{stdev(accuracies):.4f}" if len(fits) > 1 else "-",
        f"{median(fit.seconds for fit in fits):.3f}",
        f"{(outcome.peak_bytes or 0) / 1e6:.2f}",
        f"{median(steps):.0f}" if steps else "-",
        f"{max(residuals):.1e}" if residuals else "-",
    )


def _write_csv(report: Report, path: Path) -> None:
    """One row a timed fit, or one for a method that was not fitted."""
    # The byte-order mark is how a spreadsheet knows that the file is UTF-8.
    with replacing_text(path, "utf-8-sig") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        for outcome in report.outcomes:
            shared = {"data": report.source, "split": report.protocol.split, **_record(outcome)}
            shared["warnings"] = " ".join(outcome.warnings)
            for fit in shared.pop("fits") or [{}]:
                writer.writerow({key: as_text(value) for key, value in (shared | fit).items()})


def _write_json(report: Report, path: Path) -> None:
    """The fits, with all that is needed to repeat them."""
    data = report.data
    document = {
        "data": {
            "source": report.source,
            "n_samples": len(data.y),
            "n_features": _count_features(data),
            "classes": data.class_names.tolist(),
            "notes": data.notes,
        },
        "protocol": asdict(report.protocol),
        "parameters": report.parameters,
        "machine": {
            "platform": platform.platform(),
            "cpus": os.cpu_count(),
            "python": platform.python_version(),
            **{name: version(name) for name in ("srda-kz", "scikit-learn", "numpy", "numba")},
        },
        "results": [_record(outcome) for outcome in report.outcomes],
    }
    with replacing_text(path) as file:
        print(json.dumps(document, indent=2), file=file)


def _record(outcome: Outcome) -> dict[str, Any]:
    return {
        "method": outcome.method.name,
        "peak_bytes": outcome.peak_bytes,
        "failure": outcome.failure,
        "warnings": outcome.warnings,
        "fits": [asdict(fit) for fit in outcome.fits],
    }


WRITERS = {".csv": _write_csv, ".json": _write_json}


def save_figures(report: Report, folder: Path) -> Iterator[Path]:
    """Save each picture that the data allows, and yield its path."""
    for name, ax in _draw(report):
        path = folder / f"{name}.png"
        with replacing(path) as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture shows as much
            ax.figure.savefig(file, format="png", dpi=150)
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
