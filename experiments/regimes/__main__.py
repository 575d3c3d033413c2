"""Print the map of regimes as Markdown tables.

    python -m experiments.regimes [auto | linear | kernel | selection] [--noise NOISE] [--every N]

A loss is the accuracy on new rows of the best rival, less that of the choice, both averaged
over a cell's draws. The best fixed setting is picked with hindsight, for each cell.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from experiments.regimes import choices
from experiments.regimes.choices import Score, Split
from experiments.regimes.problems import NOISES, Regime, regimes
from experiments.timing import header, row

Contest = Callable[[Split], dict[str, Score]]
CONTESTS: dict[str, Contest] = {
    contest.__name__: contest
    for contest in (choices.auto, choices.linear, choices.kernel, choices.selection)
}


def measure(contest: Contest, regime: Regime) -> dict[str, Score]:
    """Each contender's mean scores over the draws of one cell."""
    with warnings.catch_warnings(action="ignore"):
        draws = [contest(regime.draw(seed)) for seed in range(regime.n_seeds)]
    return {name: Score(*np.mean([draw[name] for draw in draws], axis=0)) for name in draws[0]}


def loss(scores: dict[str, Score], name: str, rivals: tuple[str, ...] = ("fixed", "peer")) -> float:
    best = max(score.accuracy for rival, score in scores.items() if rival.startswith(rivals))
    return best - scores[name].accuracy


def report(title: str, cells: dict[Regime, dict[str, Score]]) -> None:
    columns = "mean loss", "to the fixed alone", "cells over 0.05", "worst", "there", "log-loss"
    header(f"{title}, {len(cells)} cells", "choice", *columns)
    names = dict.fromkeys(name for scores in cells.values() for name in scores)
    for name in (name for name in names if not name.startswith("fixed")):
        own = {regime: scores for regime, scores in cells.items() if name in scores}
        losses = {regime: loss(scores, name) for regime, scores in own.items()}
        worst = max(losses, key=losses.__getitem__)
        row(
            name,
            f"{np.mean(list(losses.values())):+.3f}",
            f"{np.mean([loss(scores, name, ('fixed',)) for scores in own.values()]):+.3f}",
            sum(each > 0.05 for each in losses.values()),
            f"{losses[worst]:+.3f}",
            worst,
            f"{np.mean([scores[name].log_loss for scores in own.values()]):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contest", nargs="?", choices=CONTESTS, default="auto")
    parser.add_argument("--noise", choices=NOISES, action="append")
    parser.add_argument("--every", type=int, default=1, help="take a random one in N of the cells")
    arguments = parser.parse_args()
    contest = CONTESTS[arguments.contest]
    for noise in arguments.noise or NOISES:
        cells = regimes(noise)
        chosen = [cells[i] for i in np.random.default_rng(0).permutation(len(cells))]
        chosen = chosen[:: arguments.every]
        results = Parallel(n_jobs=-1)(delayed(measure)(contest, regime) for regime in chosen)
        report(f"{arguments.contest}, {noise}", dict(zip(chosen, results, strict=True)))


if __name__ == "__main__":
    main()
