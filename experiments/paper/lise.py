"""All six methods under the LISE rule, on Gaussian systems (section 5.1, example 2).

A case is the number of columns; there are 5000 rows. Each run draws a new system.
"""

from collections.abc import Sequence

from experiments.paper.command import make_parser, parse
from experiments.paper.published import COLUMNS, LISE, ROWS
from experiments.paper.report import Comparison
from experiments.paper.systems import gaussian
from experiments.paper.trials import run_trials


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(make_parser(__doc__, COLUMNS), argv, quick_runs=3, quick_cases=COLUMNS[:3])
    table = Comparison(arguments.output / "lise.csv")
    for n in arguments.cases:
        systems = (gaussian(ROWS, n, seed) for seed in range(arguments.runs))
        table.compare(f"{ROWS}x{n}", run_trials(systems, arguments.methods), LISE[n])


if __name__ == "__main__":
    main()
