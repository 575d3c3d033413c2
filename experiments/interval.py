"""How often the command's 95% interval of the accuracy holds the true one, as Markdown tables.

python -m experiments.interval [fixed_model | folds]
"""

import io
import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from experiments.timing import header, row, run_sections
from srda_kz import SRDAKaczmarz
from srda_kz._cli import main
from srda_kz._cli.analysis import interval_of_share

N_GROUPS, GROUP_SIZE = (3, 5, 10, 20), 30


def coverage(n_groups: int, accuracy: float, correlation: float, n_draws: int = 10_000) -> float:
    """Each group has an accuracy of its own, from the beta law with this `correlation`."""
    rng, size = np.random.default_rng(0), 1 / correlation - 1
    groups, n_covered = np.arange(n_groups).repeat(GROUP_SIZE), 0
    for own in rng.beta(size * accuracy, size * (1 - accuracy), (n_draws, n_groups)):
        low, high = interval_of_share(rng.random(len(groups)) < own[groups], groups)
        n_covered += low <= accuracy <= high
    return n_covered / n_draws


def fixed_model() -> None:
    header("A fixed model on test rows", "accuracy", "correlation", *map(str, N_GROUPS))
    for accuracy, correlation in [(0.6, 0.3), (0.8, 0.1), (0.8, 0.3), (0.95, 0.3)]:
        row(accuracy, correlation, *(coverage(n, accuracy, correlation) for n in N_GROUPS))


def subjects(n_groups: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Two classes in five features. Each subject has both, and its own shift and class gap."""
    groups = np.arange(n_groups).repeat(GROUP_SIZE)
    y = np.arange(len(groups)) % 2
    shifts, gaps = rng.normal([[[0]], [[1]]], 0.5, (2, n_groups, 5))[:, groups]
    X = shifts + (y[:, None] - 0.5) * gaps + rng.normal(size=shifts.shape)
    return {"X": X, "y": y, "groups": groups}


def folds(n_draws: int = 500) -> None:
    """The whole command. The truth is the accuracy of the model of all rows on new subjects."""
    header("Cross-validation", "groups", "coverage", "mean width")
    rng = np.random.default_rng(0)
    new = subjects(2000, rng)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "subjects.npz")
        for n_groups in N_GROUPS:
            covered, widths = [], []
            for _ in range(n_draws):
                np.savez(path, **(data := subjects(n_groups, rng)))
                with redirect_stdout(io.StringIO()) as output:
                    main(["fit", str(path), "--json"])
                low, high = json.loads(output.getvalue())["interval"]
                truth = SRDAKaczmarz("auto").fit(**data).score(new["X"], new["y"])
                covered.append(low <= truth <= high)
                widths.append(high - low)
            row(n_groups, np.mean(covered), np.mean(widths))


if __name__ == "__main__":
    run_sections({"fixed_model": fixed_model, "folds": folds}, sys.argv[1:])
