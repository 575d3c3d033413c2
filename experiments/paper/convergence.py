"""The residual against time, for the paper's six methods and for `srak` at this package's defaults.

The problem is that of `first_response` on USPS, as it is and with its features in another unit.
Each point is a whole call of `lstsq` with a limit on its steps, so the times include the set-up.
Run nothing else meanwhile.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.command import make_parser
from experiments.paper.first_response import make_system
from experiments.paper.systems import System
from experiments.paper.trials import Trial, run_trial
from srda_kz.datasets import fetch_usps

TOL, SECONDS = 1e-6, 3.0  # A curve ends when it has passed either.
SCALED = "srak, default scale and sample"
FACTORS = {"A": 1.0, "0.05 A": 0.05}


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


def draw(curves: Mapping[str, list[Trial]], ax: Axes) -> None:
    for label, trials in curves.items():
        style = {"color": "black", "linewidth": 2.5} if label == SCALED else {"linewidth": 1.2}
        seconds, residuals = [t.seconds for t in trials], [t.residual for t in trials]
        ax.loglog(seconds, residuals, ".-", label=label, **style)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = make_parser(__doc__).parse_args(argv)
    A, b, solution = make_system(*fetch_usps(download_if_missing=False, return_X_y=True), seed=0)
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots(1, len(FACTORS), sharex=True, sharey=True)
    for ax, (title, factor) in zip(axes, FACTORS.items(), strict=True):
        system = System(factor * A, b, solution / factor)
        curves = {m: trace(system, m, scale=1, sample_ratio=0.001) for m in arguments.methods}
        curves[SCALED] = trace(system, "srak", scale="auto", sample_ratio=None)
        for label, (*_, last) in curves.items():
            print(f"{title}, {label}: {last.residual:.1e} in {last.seconds:.2f} s")
        draw(curves, ax)
        ax.set(xlabel="seconds", title=f"The first response of USPS, {title}")
    axes[0].set(ylabel="relative residual")
    axes[0].legend(loc="lower left", frameon=False)
    arguments.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.output / "convergence.png", dpi=100)
    print(f"Wrote {arguments.output / 'convergence.png'}")


if __name__ == "__main__":
    main()
