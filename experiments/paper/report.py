"""Our figures beside the paper's, on the screen and in a CSV file."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from experiments.paper.published import Figures
from experiments.paper.trials import Trial

_COMPARISON = {
    "case": "<13",
    "method": "<6",
    "runs": ">4",
    "fewest": ">7",
    "most": ">7",
    "steps": ">8.0f",
    "paper_steps": ">11.0f",
    "ratio": ">5.2f",
    "rse": ">8.2e",
    "paper_rse": ">9.2e",
    "fit_error": ">9.2e",
    "residual": ">8.2e",
    "seconds": ">8.2f",
    "paper_seconds": ">13.1f",
}


class Table:
    """Rows are printed and saved as they come, so that a run cut short leaves what it had."""

    def __init__(self, path: Path, formats: Mapping[str, str]) -> None:
        self.path, self.formats = path, formats
        self.layouts = {name: spec.split(".")[0] for name, spec in formats.items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("")
        self._save({name: name for name in [*formats, "note"]})
        print(f"Writing {path}")
        print(*(format(name, layout) for name, layout in self.layouts.items()), sep="  ")

    def add(self, **row: Any) -> None:
        self._save(row)
        cells = (
            format("-", self.layouts[name]) if row[name] is None else format(row[name], spec)
            for name, spec in self.formats.items()
        )
        print(*cells, sep="  ", flush=True)

    def note(self, case: str, text: str) -> None:
        self._save({"case": case, "note": text})
        print(f"{case:{self.layouts['case']}}  {text}", flush=True)

    def _save(self, row: Mapping[str, Any]) -> None:
        with self.path.open("a", newline="", encoding="utf-8") as file:
            csv.DictWriter(file, [*self.formats, "note"]).writerow(row)


class Comparison(Table):
    """Means over the runs, and the range of their steps. A million steps is the limit."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, _COMPARISON)

    def compare(
        self, case: str, trials: Mapping[str, Sequence[Trial]], published: Mapping[str, Figures]
    ) -> None:
        for method, runs in trials.items():
            paper = published[method]
            means = {
                name: fmean(getattr(run, name) for run in runs)
                for name in ("steps", "rse", "fit_error", "residual", "seconds")
            }
            self.add(
                case=case,
                method=method,
                runs=len(runs),
                fewest=min(run.steps for run in runs),
                most=max(run.steps for run in runs),
                ratio=None if paper.steps is None else means["steps"] / paper.steps,
                **means,
                **{f"paper_{name}": value for name, value in paper._asdict().items()},
            )
