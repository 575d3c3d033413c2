"""A 60 × 60 image from noisy projections, by 20000 steps of each method (section 5.2, example 2).

SNR is ‖x⋆‖² / ‖x − x⋆‖², a plain ratio. The figure shows the first run, and needs matplotlib.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.command import make_parser, parse
from experiments.paper.parallel_beam import phantom, projection_matrix
from experiments.paper.report import Table
from experiments.paper.systems import inconsistent
from experiments.paper.trials import Trial, run_trial, run_trials

SIZE, ANGLES, RAYS, STEPS = 60, range(179), 125, 20_000
_CASE = f"{SIZE}x{SIZE}"
_FORMATS = {
    "case": "<5",
    "method": "<6",
    "runs": ">4",
    "snr": ">7.2f",
    "lowest": ">7.2f",
    "highest": ">7.2f",
    "seconds": ">7.2f",
}


def snr(trial: Trial) -> float:
    return trial.rse**-2


def draw(exact: np.ndarray, trials: Mapping[str, Trial], path: Path) -> None:
    images = {"Exact": exact} | {
        f"{method.upper()}, SNR {snr(trial):.1f}": trial.x.reshape(exact.shape, order="F")
        for method, trial in trials.items()
    }
    figure = Figure(figsize=(1.7 * len(images), 2), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        ax.set_title(title, fontsize=11)
        ax.set_axis_off()
    figure.savefig(path, dpi=110)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(make_parser(__doc__), argv, quick_runs=3)
    A, image = projection_matrix(SIZE, ANGLES, RAYS), phantom(SIZE)
    print(f"A is {A.shape[0]} x {A.shape[1]} (paper: 22375 x 3600), with {A.nnz} nonzeros.")
    table = Table(arguments.output / "tomography.csv", _FORMATS)

    # The noise does not affect x, so one system serves all runs.
    system = inconsistent(A, image.ravel(order="F"), np.random.default_rng(0))
    fixed_steps = partial(run_trial, tol=0, max_iter=STEPS)
    trials = run_trials([system] * arguments.runs, arguments.methods, fixed_steps)
    for method, runs in trials.items():
        ratios = [snr(run) for run in runs]
        table.add(
            case=_CASE,
            method=method,
            runs=len(runs),
            snr=fmean(ratios),
            lowest=min(ratios),
            highest=max(ratios),
            seconds=fmean(run.seconds for run in runs),
        )
    table.note(_CASE, "paper: agrak and srak have the highest SNR; its text gives no values")
    path = arguments.output / "tomography.png"
    draw(image, {method: runs[0] for method, runs in trials.items()}, path)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
