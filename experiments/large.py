"""Fits with thousands of rows and thousands of columns, and first fits, as Markdown tables.

python -m experiments.large [ridge | gram | rows | sampled | first | moons]

The features are random rectified projections of real images and sounds. `rows` writes 10 GB to a
temporary folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product, takewhile
from pathlib import Path

import numpy as np
from sklearn.datasets import make_moons
from sklearn.linear_model import RidgeClassifierCV

from experiments.data import Split, load_split
from experiments.speed import fits
from experiments.timing import header, peak_bytes, race, row, run_sections
from srda_kz import KernelSRDA, SRDAKaczmarz
from srda_kz._matrices import centre, norms
from srda_kz._matrices.machine import LIMITS, limit_blas
from srda_kz._solvers.subspace import conjugate_gradients

_BAND = 10_000  # The rows that are made at once.
_FIRST_FIT = """
import time
from sklearn.linear_model import RidgeClassifier
from experiments.data import load_split
from srda_kz import SRDAKaczmarz
X, y, _, _ = load_split({data!r})
for _ in range(3):
    start = time.perf_counter()
    {model}.fit(X, y)
    print(time.perf_counter() - start)
"""


def random_features(name: str, m: int, n: int, out: np.ndarray | None = None) -> Split:
    """Standardised float32 features of m rows. MNIST gets more rows by shifting its images."""
    X, y, X_test, y_test = load_split(name, np.float32)
    W = np.random.default_rng(0).standard_normal((X.shape[1], n), np.float32)
    first = np.maximum(X[: min(m, _BAND)] @ W, 0)
    mean, spread = first.mean(axis=0), np.maximum(first.std(axis=0), 1e-6)

    def features(rows: np.ndarray) -> np.ndarray:
        return (np.maximum(rows @ W, 0) - mean) / spread

    out, places = np.empty((m, n), np.float32) if out is None else out, np.arange(m) % len(X)
    for start in range(0, m, _BAND):
        shift, band = (0, 1, -1, 28)[start // len(X)], slice(start, start + _BAND)
        out[band] = features(np.roll(X[places[band]], shift, axis=1))
    return out, y[places], features(X_test), y_test


def ridge() -> None:
    columns = "classes", "type", "ours, s", "on raw columns, s", "theirs, s", "ratio", "accuracies"
    header('`RidgeClassifierCV` and `"auto"` on 4000 × 10000', *columns)
    for name, n_classes in ("mnist", 2), ("mnist", 10), ("isolet", 26):
        X, y, X_test, y_test = random_features(name, 4000, 10_000)
        y, y_test = (np.unique(each, return_inverse=True)[1] % n_classes for each in (y, y_test))
        for dtype in np.float32, np.float64:
            split = X.astype(dtype), y, X_test, y_test
            models = {
                "ours": SRDAKaczmarz("auto"),
                "theirs": RidgeClassifierCV(np.logspace(-2, 7, 10)),
            }
            runs, raw = fits(models, split), split[0] * np.linspace(1, 3, 10_000, dtype=dtype)
            runs["raw"] = partial(SRDAKaczmarz("auto").fit, raw, y)
            ours, theirs, on_raw = race(runs, rounds=2).values()
            scores = ", ".join(f"{each.result.score(*split[2:]):.4f}" for each in (ours, theirs))
            times = ours.seconds, on_raw.seconds, theirs.seconds, theirs.seconds / ours.seconds
            row(n_classes, dtype.__name__, *times, scores)


def gram() -> None:
    X, y, X_test, y_test = random_features("mnist", 20_000, 12_000)
    alpha = float(np.median(SRDAKaczmarz("auto").fit(X, y).alpha_))
    runs = {
        '`"auto"`': partial(SRDAKaczmarz("auto").fit, X, y),
        "its alpha, given": partial(SRDAKaczmarz(alpha).fit, X, y),
        "the same, solved directly": partial(SRDAKaczmarz(alpha, sample_ratio=1).fit, X, y),
    }
    times = race({"gram": lambda: len(X.T @ X), **runs}, rounds=2)
    product = times.pop("gram").seconds
    columns = "fit", "seconds", "over that", "peak over X", "last steps", "accuracy"
    header(f"20000 × 12000, where one float32 `X.T @ X` takes {product:.1f} s", *columns)
    for name, (seconds, model) in times.items():
        peak, score = peak_bytes(runs[name]) / X.nbytes, f"{model.score(X_test, y_test):.4f}"
        row(name, seconds, seconds / product, peak, model.n_iter_, score)


def rows() -> None:
    header('`"auto"` on a map of 12000 columns', "rows", "seconds", "peak, MB", "steps", "accuracy")
    for m in 20_000, 200_000:
        with tempfile.TemporaryDirectory() as folder:
            out = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.float32, (m, 12_000))
            X, y, X_test, y_test = random_features("mnist", m, 12_000, out)
            out.flush()
            fit = partial(SRDAKaczmarz("auto").fit, X, y, groups=np.arange(m) % 60_000)
            peak, (seconds, model) = peak_bytes(fit), race({"fit": fit}, rounds=2)["fit"]
            row(m, seconds, peak // 10**6, model.n_iter_, f"{model.score(X_test, y_test):.4f}")


def sampled() -> None:
    """The paper's idea in the subspace: project each residual on a simple random sample of rows.

    By Woodbury's identity, that projection is an inverse of the sample's own ridge problem.
    """
    header("Passes to 1e-4 on 20000 × 12000", "alpha", "sampled rows", "passes", "seconds")
    X, y = random_features("mnist", 20_000, 12_000)[:2]
    A, _, sums = centre(X, None, y, 10, threads=2)
    rhs = np.hstack([sums[1:].T, A.padding(9)])
    for alpha, size in product((3000.0, 100.0), (0, 2000)):
        start = time.perf_counter()
        S = X[np.random.default_rng(0).choice(len(X), size, replace=False)]
        # The sample knows only its strong directions, so it gets the penalty of its mean one.
        inverse = np.linalg.inv(S @ S.T + X.shape[1] * np.eye(size)).astype(np.float32)

        def project(R: np.ndarray, S: np.ndarray = S, inverse: np.ndarray = inverse) -> np.ndarray:
            return R - S.T @ (inverse @ (S @ R.astype(np.float32)))

        def multiply(V: np.ndarray, alpha: float = alpha) -> np.ndarray:
            return A.gram_times(V, rough=True) + alpha * V

        with limit_blas(1):
            steps = conjugate_gradients(multiply, project, rhs, 1e-6, room=600)
            left = (np.max(norms(residual)[:9] / norms(rhs)[:9]) for _, residual in steps)
            passes = 1 + len(list(takewhile(lambda residual: residual > 1e-4, left)))
        row(int(alpha), size, passes, time.perf_counter() - start)


def first() -> None:
    columns = "data", "model", "empty cache: three fits, s", "the next process: three fits, s"
    header("First fits", *columns)
    linear = ["RidgeClassifier()", "SRDAKaczmarz()", "SRDAKaczmarz('auto')"]
    for data, models in ("mnist", [*linear, "SRDAKaczmarz(solver='srak')"]), ("news", linear[:2]):
        for model in models:
            with tempfile.TemporaryDirectory() as cache:
                command = [sys.executable, "-c", _FIRST_FIT.format(data=data, model=model)]
                run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": cache})
                outputs = [run(command).split() for _ in range(2)]
            row(data, model, *(", ".join(f"{float(t):.2f}" for t in each) for each in outputs))


def moons() -> None:
    header("`KernelSRDA()` on two moons", "rows", "seconds", "steps", "accuracy")
    test = make_moons(5000, noise=0.15, random_state=1)
    for m in 4000, 8000, 12_000, 24_000:
        fit = partial(KernelSRDA(random_state=0).fit, *make_moons(m, noise=0.15, random_state=0))
        seconds, model = race({"fit": fit}, rounds=2)["fit"]
        row(m, seconds, model.n_iter_, f"{model.score(*test):.4f}")


if __name__ == "__main__":
    LIMITS.reads_to_expect_more = 0  # Compile in the first round, so that the second is warm.
    run_sections({f.__name__: f for f in (ridge, gram, rows, sampled, first, moons)}, sys.argv[1:])
