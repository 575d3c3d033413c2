"""What `srda-kz fit` found, for the terminal and as JSON."""

import numpy as np

from srda_kz._files.messages import listing
from srda_kz._presentation import Grid, as_plain
from srda_kz._tabular.analysis import Analysis
from srda_kz._tabular.assessment import CONFIDENCE_LEVEL, Assessment

MOST_CLASSES_IN_A_MATRIX = 30  # A wider confusion matrix fits neither a terminal nor a page.
_MOST_CONFUSIONS = 10  # Listed in its place.
_MOST_SELECTED = 100  # Names on one line.
_LONGEST_HEADING = 30  # Characters of a class's name above a column. Longer ones are numbered.


def as_text(analysis: Analysis) -> str:
    held_out, recalls = analysis.held_out, analysis.held_out.recalls
    lines = [analysis.headline, *analysis.notes]
    if analysis.selected is not None:
        lines.append(f"Selected: {listing(map(repr, analysis.selected), _MOST_SELECTED)}.")
    scores = [
        ["", "model", "commonest class"],
        ["accuracy", f"{held_out.accuracy:.4f}", f"{held_out.baseline:.4f}"],
        ["balanced accuracy", f"{recalls.mean():.4f}", f"{1 / len(recalls):.4f}"],
    ]
    low, high = held_out.interval
    lines += ["", as_plain(f"Held out: {held_out.method}", scores)]
    lines.append(f"{CONFIDENCE_LEVEL:.0%} interval of the accuracy: {low:.2f} to {high:.2f}")
    if len(held_out.classes) <= MOST_CLASSES_IN_A_MATRIX:
        title = "Confusion: true class by row, predicted by column"
        lines += ["", as_plain(title, _confusion_matrix(held_out))]
    else:
        lines += ["", as_plain("Commonest confusions", commonest_confusions(held_out))]
    if weights := _heaviest(analysis):
        rows = ([name, f"{weight:.2f}"] for name, weight in weights.items())
        lines += ["", as_plain("Features that weigh most", [["feature", "relative weight"], *rows])]
    return "\n".join(lines)


def as_json(analysis: Analysis) -> dict[str, object]:
    held_out, replicates = analysis.held_out, analysis.replicates
    return {
        "n_samples": len(analysis.data.y),
        "features": analysis.features,
        "selected": analysis.selected,
        "classes": analysis.model.classes,
        "held_out": held_out.method,
        "accuracy": held_out.accuracy,
        "interval": held_out.interval,
        "balanced_accuracy": float(held_out.recalls.mean()),
        "baseline": held_out.baseline,
        "replicates": replicates
        and {
            "flag": replicates.flag,
            "n_groups": replicates.n_groups,
            "accuracy": replicates.grouped and replicates.grouped.accuracy,
        },
        "confusion": {"classes": held_out.classes, "counts": held_out.confusion.tolist()},
        "weights": _heaviest(analysis),
        "notes": analysis.notes,
    }


def commonest_confusions(held_out: Assessment) -> Grid:
    names, counts = held_out.classes, held_out.confusion
    np.fill_diagonal(counts, 0)
    worst = np.argsort(-counts, axis=None, kind="stable")[:_MOST_CONFUSIONS]
    pairs = zip(*np.unravel_index(worst, counts.shape), strict=True)
    rows = ([names[i], names[j], str(counts[i, j])] for i, j in pairs if counts[i, j])
    return [["true", "predicted", "rows"], *rows]


def _confusion_matrix(held_out: Assessment) -> Grid:
    names, counts = held_out.classes, held_out.confusion
    headings = names
    if max(map(len, names)) > _LONGEST_HEADING:
        headings = [str(number) for number in range(1, len(names) + 1)]
        names = [f"{number}. {name}" for number, name in zip(headings, names, strict=True)]
    rows = ([name, *map(str, row)] for name, row in zip(names, counts, strict=True))
    return [["", *headings], *rows]


def _heaviest(analysis: Analysis) -> dict[str, float]:
    names, weights = analysis.model.feature_names, analysis.weights
    return {} if weights is None else {names[j]: float(weights[j]) for j in analysis.heaviest}
