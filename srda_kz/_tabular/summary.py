"""What `srda-kz fit` found, for the terminal and as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from srda_kz._files import LabelledData
from srda_kz._files.labelled import listing
from srda_kz._tables import Grid, as_plain
from srda_kz._tabular.assessment import Assessment
from srda_kz._tabular.model import FileModel

_MOST_CLASSES = 30  # In a confusion matrix.
_MOST_CONFUSIONS = 10


@dataclass(frozen=True)
class Summary:
    source: str
    data: LabelledData
    model: FileModel
    held_out: Assessment
    weights: dict[str, float]
    notes: list[str]

    @property
    def features(self) -> list[str]:
        schema = self.data.schema
        return [column.name for column in schema.columns] if schema else self.model.feature_names

    @property
    def selected(self) -> list[str] | None:
        support = getattr(self.model.estimator, "support_", None)
        return None if support is None else np.array(self.model.feature_names)[support].tolist()

    @property
    def headline(self) -> str:
        sizes = len(self.data.y), len(self.features), len(self.model.classes)
        return "{}: {} rows, {} features, {} classes".format(self.source, *sizes)

    def tables(self) -> dict[str, Grid]:
        held_out, recalls = self.held_out, self.held_out.recalls
        tables = {
            f"Held out: {held_out.method}": [
                ["", "model", "commonest class"],
                ["accuracy", f"{held_out.accuracy:.4f}", f"{held_out.baseline:.4f}"],
                ["balanced accuracy", f"{recalls.mean():.4f}", f"{1 / len(recalls):.4f}"],
            ],
            **self._confusions(),
        }
        if self.weights:
            rows = ([name, f"{weight:.2f}"] for name, weight in self.weights.items())
            tables["Features that weigh most"] = [["feature", "relative weight"], *rows]
        return tables

    def as_text(self) -> str:
        chosen = (
            []
            if self.selected is None
            else [f"Selected: {listing(map(repr, self.selected), 100)}."]
        )
        tables = ("\n" + as_plain(title, grid) for title, grid in self.tables().items())
        return "\n".join([self.headline, *self.notes, *chosen, *tables])

    def as_json(self) -> dict[str, Any]:
        held_out = self.held_out
        return {
            "n_samples": len(self.data.y),
            "features": self.features,
            "selected": self.selected,
            "classes": self.model.classes,
            "held_out": held_out.method,
            "accuracy": held_out.accuracy,
            "balanced_accuracy": float(held_out.recalls.mean()),
            "baseline": float(held_out.baseline),
            "confusion": {"classes": held_out.classes, "counts": held_out.confusion.tolist()},
            "weights": self.weights,
            "notes": self.notes,
        }

    def _confusions(self) -> dict[str, Grid]:
        names, counts = [name[:30] for name in self.held_out.classes], self.held_out.confusion
        if len(names) <= _MOST_CLASSES:
            rows = ([name, *map(str, row)] for name, row in zip(names, counts, strict=True))
            return {"Confusion: true class by row, predicted by column": [["", *names], *rows]}
        np.fill_diagonal(counts, 0)
        worst = np.argsort(-counts, axis=None, kind="stable")[:_MOST_CONFUSIONS]
        pairs = zip(*np.unravel_index(worst, counts.shape), strict=True)
        rows = ([names[i], names[j], str(counts[i, j])] for i, j in pairs if counts[i, j])
        return {"Commonest confusions": [["true", "predicted", "rows"], *rows]}
