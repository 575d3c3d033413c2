"""What choosing the penalty costs, as Markdown tables.

python -m experiments.penalty [large | small | shrinkage]
"""

import sys
import warnings

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA

from experiments.data import load_split
from experiments.panel import small_sets
from experiments.speed import fits, ours
from experiments.timing import header, race, row, run_sections
from srda_kz import SRDAKaczmarzCV


def large() -> None:
    columns = "seconds", "over `alpha=1`", "`alpha_`", "accuracy", "at `alpha=1`"
    header('`alpha="auto"`', "data", *columns)
    for name in ("mnist", "usps", "isolet", "cifar10", "news"):
        split = load_split(name)
        auto, plain = race(fits({"auto": ours(alpha="auto"), "plain": ours()}, split)).values()
        alpha = "one a feature" if np.ndim(auto.result.alpha_) else auto.result.alpha_
        scores = (f"{timed.result.score(*split[2:]):.4f}" for timed in (auto, plain))
        row(name, auto.seconds, auto.seconds / plain.seconds, alpha, *scores)


def small() -> None:
    header("On the panel", "data", '`alpha="auto"`, ms', "`SRDAKaczmarzCV` over that")
    for name, X, y in small_sets():
        models = {"auto": ours(alpha="auto"), "search": SRDAKaczmarzCV(n_jobs=-1)}
        with warnings.catch_warnings(action="ignore"):
            auto, search = race(fits(models, (X, y, X, y)), rounds=1).values()
        row(name, 1e3 * auto.seconds, search.seconds / auto.seconds)


def shrinkage() -> None:
    columns = "`shrinkage`", "seconds", "scikit-learn's over ours", "largest gap in probability"
    header("Shrinkage", "data", *columns)
    for name in ("mnist", "glioma"):
        split = load_split(name)
        for value in (0.1, "auto"):
            models = {"ours": ours(shrinkage=value), "theirs": LDA("lsqr", shrinkage=value)}
            a, b = race(fits(models, split)).values()
            gap = abs(a.result.predict_proba(split[2]) - b.result.predict_proba(split[2])).max()
            row(name, value, a.seconds, b.seconds / a.seconds, gap)


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (large, small, shrinkage)}, sys.argv[1:])
