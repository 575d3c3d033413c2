"""KernelSRDA beside support vector machines, as Markdown tables.

    python -m experiments.kernel [SECTION ...]

The SVC on MNIST is scikit-learn-intelex's, and is left out if that is not installed. The section
`mnist` also draws docs/images/kernel.png. Peaks of memory are those besides X.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.datasets import make_moons
from sklearn.metrics import log_loss
from sklearn.neighbors import NearestCentroid

from experiments.data import Split, load_split
from experiments.speed import intelex
from experiments.timing import header, peak_bytes, row, run_sections
from srda_kz import KernelSRDA

FIGURE = Path(__file__).parents[1] / "docs/images/kernel.png"
COLUMNS = "rows kept", "fit, s", "peak, GB", "predict, s", "accuracy", "log-loss", "by centroids"
_CENTROID_ROWS = 5000
_TEST_ROWS = 10_000
ours = partial(KernelSRDA, random_state=0)


class Point(NamedTuple):
    seconds: float
    accuracy: float


def measure(name: str, model: Any, split: Split, **fit_arguments: Any) -> Point:
    """Print a row. Its last cell is the accuracy of the nearest centroid in the embedding."""
    X, y, X_test, y_test = split
    start = time.perf_counter()
    peak = peak_bytes(partial(model.fit, X, y, **fit_arguments))
    fitted = time.perf_counter()
    accuracy = model.score(X_test, y_test)
    times = fitted - start, time.perf_counter() - fitted
    if isinstance(model, KernelSRDA):
        some = np.random.default_rng(0).permutation(len(y))[:_CENTROID_ROWS]
        centroids = NearestCentroid().fit(model.transform(X[some]), y[some])
        by_centroids = f"{centroids.score(model.transform(X_test), y_test):.4f}"
        loss, n_kept = log_loss(y_test, model.predict_proba(X_test)), len(model.basis_)
        row(name, n_kept, times[0], peak / 1e9, times[1], f"{accuracy:.4f}", loss, by_centroids)
    else:
        row(name, len(model.support_), times[0], "", times[1], f"{accuracy:.4f}", "", "")
    return Point(times[0], accuracy)


def _compile(split: Split) -> None:
    """Each fit is timed only once, so the compiler must have run before."""
    for model in ours(), ours(n_landmarks=1000):
        model.fit(split[0][:20_000], split[1][:20_000])


def mnist() -> None:
    split = load_split("mnist", np.float32)
    _compile(split)
    header("MNIST, float32", "model", *COLUMNS)
    curves = {}
    for name, values in {
        "margin": (0.1, 0.25, 0.4, 0.6),
        "n_landmarks": (1000, 2500, 5000),
    }.items():
        curves[name] = {v: measure(f"`{name}={v}`", ours(**{name: v}), split) for v in values}
    singles = {"all rows": measure("all rows", ours(), split)}
    if svc := intelex("svm", "SVC"):
        singles["intelex SVC"] = measure("intelex `SVC(C=10)`", svc(C=10), split)
    plot(curves, singles)


def plot(curves: dict[str, dict[float, Point]], singles: dict[str, Point]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name, points in curves.items():
        ax.plot(*np.transpose(list(points.values())), "o-", label=f"KernelSRDA({name}=…)")
        for value, point in points.items():
            ax.annotate(f"{value:g}", point, (5, -11), textcoords="offset points")
    for name, point in singles.items():
        ax.plot(*point, "s", label=name)
    ax.set(xlabel="fit time, seconds", ylabel="test accuracy", title="MNIST on two cores", xlim=0)
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    figure.savefig(FIGURE, dpi=100)


def others() -> None:
    header("Other sets", "model", *COLUMNS)
    for name, dtype in {
        "usps": np.float32,
        "isolet": np.float32,
        "fashion_mnist": np.uint8,
    }.items():
        split = load_split(name, dtype)
        _compile(split)
        measure(f"{name}: all rows", ours(), split)
        measure(f"{name}: `margin=0.6`", ours(margin=0.6), split)


def shifted() -> None:
    """Each image, and its four copies that are shifted by one pixel."""
    X, y, X_test, y_test = split = load_split("mnist", np.uint8)
    _compile(split)
    padded = np.pad(X.reshape(-1, 28, 28), [(0, 0), (1, 1), (1, 1)])
    corners = (1, 1), (0, 1), (2, 1), (1, 0), (1, 2)
    copies = np.vstack([padded[:, i : i + 28, j : j + 28].reshape(X.shape) for i, j in corners])
    header("MNIST with shifted copies", "model", *COLUMNS)
    split, groups = (copies, np.tile(y, 5), X_test, y_test), np.tile(np.arange(len(y)), 5)
    measure('`margin=0.4, gamma="tune"`', ours(margin=0.4, gamma="tune"), split, groups=groups)


def many_rows() -> None:
    header("A few columns, `margin=0.4`", "data", *COLUMNS)
    for n_samples in (10**5, 10**6):
        total = n_samples + _TEST_ROWS
        cube = np.random.default_rng(0).uniform(-1, 1, (total, 3))
        problems = {
            "two moons": make_moons(total, noise=0.08, random_state=0),
            "a ball in a cube": (cube, np.sum(cube**2, axis=1) < 0.9),
        }
        for name, (X, y) in problems.items():
            split = X[:n_samples], y[:n_samples], X[n_samples:], y[n_samples:]
            measure(f"{name}, {n_samples} rows", ours(margin=0.4), split)


def noise() -> None:
    header("20000 × 100 of overlapping classes, `cache_size=500`", "model", *COLUMNS)
    y = np.arange(20_000 + _TEST_ROWS) % 2
    X = np.random.default_rng(0).normal(size=(len(y), 100)) + 0.1 * y[:, None]
    split = X[:20_000], y[:20_000], X[20_000:], y[20_000:]
    _compile(split)
    measure("all rows", ours(cache_size=500), split)
    with warnings.catch_warnings(action="ignore"):
        measure("`margin=0.4`", ours(margin=0.4, cache_size=500), split)


if __name__ == "__main__":
    sections = mnist, others, shifted, many_rows, noise
    run_sections({section.__name__: section for section in sections}, sys.argv[1:])
