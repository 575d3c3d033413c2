"""The results as a table for the terminal, as CSV and as JSON."""

import csv
import json
import os
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any

import numpy as np
from scipy import sparse

from srda_kz._benchmark.protocol import Outcome, Protocol
from srda_kz._benchmark.splits import has_pixels, working_dtype
from srda_kz._files import LabelledData
from srda_kz._presentation import as_text

_HEADINGS = ("method", "accuracy", "sd", "fit (s)", "peak (MB)", "steps", "residual")
_COLUMNS = (
    *("data", "split", "method", "seed", "accuracy", "seconds"),
    *("solver", "steps", "residual", "peak_bytes", "failure", "warnings"),
)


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


def write_csv(report: Report, path: Path) -> None:
    """One row a timed fit, or one for a method that was not fitted."""
    # The byte-order mark is how a spreadsheet knows that the file is UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        for outcome in report.outcomes:
            shared = {"data": report.source, "split": report.protocol.split, **_record(outcome)}
            shared["warnings"] = " ".join(outcome.warnings)
            for fit in shared.pop("fits") or [{}]:
                writer.writerow({key: as_text(value) for key, value in (shared | fit).items()})


def write_json(report: Report, path: Path) -> None:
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
    path.write_text(json.dumps(document, indent=2) + "\n", encoding="ascii")


def _record(outcome: Outcome) -> dict[str, Any]:
    return {
        "method": outcome.method.name,
        "peak_bytes": outcome.peak_bytes,
        "failure": outcome.failure,
        "warnings": outcome.warnings,
        "fits": [asdict(fit) for fit in outcome.fits],
    }


WRITERS = {".csv": write_csv, ".json": write_json}
