"""The second axis of the map: rows that are not independent, of equal weight and in full classes.

    python -m experiments.regimes.rows [--seeds N]

A loss is the accuracy on new rows of the better peer, less that of the estimator. The peers are
logistic regression on standardised columns and plain LDA. The signal lies in five features, so
`LassoSRDA` is held to the same standard. Each figure of a cell is a mean over its draws.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import has_fit_parameter

from experiments.regimes.choices import Score, from_scores
from experiments.timing import header, row
from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV

MODELS = {
    '`alpha="auto"`': SRDAKaczmarz("auto"),
    "`SRDAKaczmarzCV`": SRDAKaczmarzCV(),
    "`IncrementalSRDA`": IncrementalSRDA("auto", calibrate=True),
    "`KernelSRDA`": KernelSRDA(random_state=0),
    "`LassoSRDA`": LassoSRDA(),
}
WIDTHS, SIGNALS = (10, 100), {"none": 0.0, "weak": 0.7, "strong": 1.5}
_INFORMATIVE, _TEST_ROWS = 5, 2000
ACCURACY_SLACK = 0.05
LOG_LOSS_SLACK = 0.05  # By which a mean over a few draws may exceed that of the priors by chance.


@dataclass
class Draw:
    """Training rows, and new ones. With `class_weight`, those have classes of equal size."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    given: dict[str, np.ndarray] = field(default_factory=dict)  # The further arguments of `fit`.
    class_weight: str | None = None

    @property
    def weights(self) -> np.ndarray:
        return compute_sample_weight(self.class_weight, self.y) * self.given.get("sample_weight", 1)


class Source(NamedTuple):
    """Gaussian classes with unit noise."""

    rng: np.random.Generator
    n_features: int
    signal: float

    def draw(self, sizes: Any, means: Any = None, class_weight: str | None = None) -> Draw:
        rng, k = self.rng, len(sizes)
        means = self.signal * (rng.normal(size=(k, _INFORMATIVE)) if means is None else means)
        shares = np.ones(k) if class_weight else np.asarray(sizes)
        y = rng.permutation(np.repeat(np.arange(k), sizes))
        y_test = rng.choice(k, _TEST_ROWS, p=shares / shares.sum())
        X, X_test = (rng.normal(size=(len(each), self.n_features)) for each in (y, y_test))
        X[:, :_INFORMATIVE] += means[y]
        X_test[:, :_INFORMATIVE] += means[y_test]
        return Draw(X, y, X_test, y_test, class_weight=class_weight)


def sample_weights(source: Source) -> Draw:
    draw = source.draw([70, 50, 30])
    draw.given["sample_weight"] = source.rng.lognormal(0, 1, len(draw.y))
    return draw


def counts(source: Source) -> Draw:
    """A frequency table of yes-or-no answers. A wide one has few rows that repeat."""
    draw = source.draw([500, 300])
    draw.X_test = (draw.X_test > 1).astype(float)
    table, weights = np.unique(np.column_stack([draw.X > 1, draw.y]), axis=0, return_counts=True)
    draw.X, draw.y, draw.given = (
        table[:, :-1].astype(float),
        table[:, -1],
        {"sample_weight": weights},
    )
    return draw


def copies(source: Source) -> Draw:
    """A bootstrap of three times the size."""
    draw = source.draw([40, 30, 20])
    rows = source.rng.integers(len(draw.y), size=3 * len(draw.y))
    draw.X, draw.y = draw.X[rows], draw.y[rows]
    return draw


def common_row(source: Source) -> Draw:
    draw = source.draw([280, 120])
    for X in draw.X, draw.X_test:
        X[source.rng.random(len(X)) < 0.5] = 0
    return draw


def sites(n_sites: int) -> Callable[[Source], Draw]:
    """Each site shifts all its rows a little. The new rows come from many other sites."""

    def make(source: Source) -> Draw:
        draw = source.draw([200, 100])
        draw.given["groups"] = site = np.arange(len(draw.y)) % n_sites
        draw.X += 0.3 * source.rng.normal(size=(n_sites, source.n_features))[site]
        draw.X_test += 0.3 * source.rng.normal(size=draw.X_test.shape)
        return draw

    return make


def class_in_one_group(source: Source) -> Draw:
    draw = source.draw([60, 60, 40])
    draw.given["groups"] = np.where(draw.y == 2, 2, np.arange(len(draw.y)) % 2)
    return draw


KINDS: dict[str, Callable[[Source], Draw]] = {
    "classes of 1 to 3 rows": lambda source: source.draw([1, 2, 3] * 4),
    "forty pairs": lambda source: source.draw([2] * 40),
    "a long tail": lambda source: source.draw([60, 35, 20, 12, 7, 4, 3, 2, 1, 1]),
    "1 in 1000": lambda source: source.draw([3996, 4]),
    "class weights": lambda source: source.draw([180, 20], class_weight="balanced"),
    "sample weights": sample_weights,
    "counts": counts,
    "copies": copies,
    "a common row": common_row,
    **{f"{n_sites} groups": sites(n_sites) for n_sites in (2, 3, 5)},
    "a class in one group": class_in_one_group,
    "classes in a row": lambda source: source.draw(
        [120, 30, 30, 30, 90], means=np.outer(np.arange(5), np.ones(_INFORMATIVE))
    ),
}


class Cell(NamedTuple):
    kind: str
    n_features: int
    signal: str

    def __str__(self) -> str:
        return f"{self.kind}, {self.n_features} features, {self.signal}"

    def draw(self, seed: int) -> Draw:
        rng = np.random.default_rng([seed, zlib.crc32(str(self).encode())])
        return KINDS[self.kind](Source(rng, self.n_features, SIGNALS[self.signal]))


def fit(model: Any, draw: Draw) -> Any:
    """A stream takes no groups, and its class weights as sample weights."""
    model = clone(model)
    if not has_fit_parameter(model, "groups"):
        return model.fit(draw.X, draw.y, sample_weight=draw.weights)
    return model.set_params(class_weight=draw.class_weight).fit(draw.X, draw.y, **draw.given)


def contest(draw: Draw, models: dict[str, Any]) -> dict[str, Score]:
    scaler = StandardScaler().fit(draw.X)
    logistic = LogisticRegression(max_iter=1000).fit(scaler.transform(draw.X), draw.y, draw.weights)
    priors = np.bincount(draw.y, draw.weights)
    scores = {
        "priors": np.tile(np.log(priors), (_TEST_ROWS, 1)),
        "logistic": logistic.predict_log_proba(scaler.transform(draw.X_test)),
        # Scikit-learn's LDA takes no weights. This is the same model.
        "LDA": fit(SRDAKaczmarz(0), draw).predict_log_proba(draw.X_test),
    }
    scores |= {name: fit(m, draw).predict_log_proba(draw.X_test) for name, m in models.items()}
    return {name: from_scores(each, draw.y_test) for name, each in scores.items()}


def measure(cell: Cell, n_seeds: int, models: dict[str, Any] = MODELS) -> dict[str, Score]:
    with warnings.catch_warnings(action="ignore"):
        draws = [contest(cell.draw(seed), models) for seed in range(n_seeds)]
    return {name: Score(*np.mean([draw[name] for draw in draws], axis=0)) for name in draws[0]}


def loss(scores: dict[str, Score], name: str) -> float:
    return max(scores["logistic"].accuracy, scores["LDA"].accuracy) - scores[name].accuracy


def excess(scores: dict[str, Score], name: str) -> float:
    """By how much the log-loss is worse than that of guessing the priors."""
    return scores[name].log_loss - scores["priors"].log_loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    n_seeds = parser.parse_args().seeds
    cells = [Cell(*each) for each in product(KINDS, WIDTHS, SIGNALS)]
    results = Parallel(n_jobs=-1)(delayed(measure)(cell, n_seeds) for cell in cells)
    columns = "mean loss", "worst loss", "mean log-loss", "most over the priors"
    header(f"Rows, {len(cells)} cells", "model", *columns)
    for name in [*MODELS, "logistic", "LDA"]:
        losses = [loss(scores, name) for scores in results]
        row(
            name,
            f"{np.mean(losses):+.3f}",
            f"{max(losses):+.3f}",
            f"{np.mean([scores[name].log_loss for scores in results]):.3f}",
            f"{max(excess(scores, name) for scores in results):+.3f}",
        )
    header("The cells that miss", "model", "cell", "loss", "log-loss over the priors")
    for name, (cell, scores) in product(MODELS, zip(cells, results, strict=True)):
        if loss(scores, name) > ACCURACY_SLACK or excess(scores, name) > LOG_LOSS_SLACK:
            row(name, cell, f"{loss(scores, name):+.3f}", f"{excess(scores, name):+.3f}")


if __name__ == "__main__":
    main()
