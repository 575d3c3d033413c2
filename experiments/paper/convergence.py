"""The residual against time, for the paper's six methods and for `srak` at this package's defaults.

The problem is that of `first_response` on USPS. Each point is a whole call of `lstsq` with a limit
on its steps, so the times include the set-up. Run nothing else meanwhile.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments.paper.command import make_parser
from experiments.paper.first_response import make_system
from experiments.paper.systems import System
from experiments.paper.trials import Trial, run_trial
from srda_kz.datasets import fetch_usps

TOL, SECONDS = 1e-6, 3.0  # A curve ends when it has passed either.
SCALED = "srak, default scale and sample"


def trace(system: System, method: str, **options: Any) -> list[Trial]:
    """Runs of twice as many steps each. Each is timed twice, and the quicker time counts."""
    options |= {"stop": "residual", "tol": TOL}

    def run(max_iter: int) -> Trial:
        repeats = (run_trial(system, method, 0, max_iter=max_iter, **options) for _ in range(2))
        return min(repeats, key=lambda trial: trial.seconds)

    trials = [run(6400)]
    while trials[-1].residual > TOL and trials[-1].seconds < SECONDS:
        trials.append(run(2 * trials[-1].steps))
    return trials


def draw(curves: Mapping[str, list[Trial]], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for label, trials in curves.items():
        style = {"color": "black", "linewidth": 2.5} if label == SCALED else {"linewidth": 1.2}
        seconds, residuals = [t.seconds for t in trials], [t.residual for t in trials]
        ax.loglog(seconds, residuals, ".-", label=label, **style)
    ax.set(xlabel="seconds", ylabel="relative residual", title="The first response of USPS")
    ax.legend(loc="lower left", frameon=False)
    figure.savefig(path, dpi=110)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = make_parser(__doc__).parse_args(argv)
    system = make_system(*fetch_usps(download_if_missing=False, return_X_y=True), seed=0)
    curves = {name: trace(system, name, scale=1, sample_ratio=0.001) for name in arguments.methods}
    curves[SCALED] = trace(system, "srak", scale="auto", sample_ratio=None)
    for label, trials in curves.items():
        last = trials[-1]
        print(f"{label}: {last.residual:.1e} after {last.steps} steps, {last.seconds:.2f} s")
    arguments.output.mkdir(parents=True, exist_ok=True)
    draw(curves, arguments.output / "convergence.png")
    print(f"Wrote {arguments.output / 'convergence.png'}")


if __name__ == "__main__":
    main()
