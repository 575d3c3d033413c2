"""The speed and memory of SRDAKaczmarz beside scikit-learn, as Markdown tables.

    python -m experiments.speed [SECTION ...]

All sections take some ten minutes, most of it in the peers. Run nothing else meanwhile.
Scikit-learn-intelex is among the peers if it is installed.
"""

import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.linear_model import RidgeClassifier
from threadpoolctl import threadpool_limits

from experiments.data import Split, generate_documents, generate_features, load_split
from experiments.timing import Timed, header, peak_bytes, race, row, run_sections
from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV

COLUMNS = ("fit", "seconds", "over ours", "accuracy", "residual")


def ours(**options: Any) -> SRDAKaczmarz:
    return SRDAKaczmarz(**{"n_jobs": -1, "random_state": 0} | options)


def fits(models: dict[str, Any], split: Split) -> dict[str, Callable[[], Any]]:
    return {name: partial(model.fit, *split[:2]) for name, model in models.items()}


def residual(model: Any, X: Any, y: np.ndarray) -> float | str:
    """The true relative residual of the worst response. LDA solves no such problem."""
    if not isinstance(model, RidgeClassifier):
        return getattr(model, "residual_", "")
    b = np.where(y[:, None] == model.classes_, 1.0, -1.0)[:, -len(np.atleast_2d(model.coef_)) :]
    misfit = b - model.decision_function(X).reshape(b.shape)
    gradient = X.T @ (misfit - misfit.mean(axis=0)) - model.alpha * np.atleast_2d(model.coef_).T
    sizes = np.linalg.norm(X.T @ (b - b.mean(axis=0)), axis=0)
    return float(np.max(np.linalg.norm(gradient, axis=0) / sizes))


def report(title: str, results: dict[str, Timed], split: Split) -> None:
    """One line a contender, with its time over that of the first."""
    X, y, X_test, y_test = split
    header(f"{title}, {X.shape[0]} × {X.shape[1]}", *COLUMNS)
    first = next(iter(results.values())).seconds
    for name, (seconds, model) in results.items():
        if not hasattr(model, "score"):
            row(name, seconds, seconds / first, "", "")
            continue
        if isinstance(model, SRDAKaczmarz):
            name += f" (`{model.solver_}`, steps: {model.n_iter_})"
        # A model of 8-bit pixels expects them on that scale.
        accuracy = model.score(X_test * (255 if "uint8" in name else 1), y_test)
        row(name, seconds, seconds / first, f"{accuracy:.4f}", residual(model, X, y))


def intelex(module: str, name: str) -> Any:
    """That class of scikit-learn-intelex, or None."""
    return getattr(import_module(f"sklearnex.{module}"), name) if find_spec("sklearnex") else None


def dense(name: str, types: tuple[str, ...] = ()) -> None:
    split = load_split(name)
    X, y = split[:2]
    contenders = fits({"ours": ours()}, split)
    for dtype in types:
        contenders |= fits({f"ours, {dtype}": ours()}, load_split(name, np.dtype(dtype)))
    if types:  # Values that lie on no grid.
        noisy = X + 0.1 * np.random.default_rng(0).standard_normal(X.shape, np.float32)
        contenders["ours, with noise"] = partial(ours().fit, noisy, y)
    if len(X) > X.shape[1]:
        contenders["`X.T @ X`"] = lambda: X.T @ X
    if types and (ridge := intelex("linear_model", "Ridge")):
        for dtype in ("float64", "float32"):
            arrays = X.astype(dtype, copy=False), np.eye(y.max() + 1, dtype=dtype)[y]
            contenders[f"intelex `Ridge`, {dtype}"] = lambda a=arrays: ridge().fit(*a).coef_
    peers = {"LDA svd": LDA(), "Ridge cholesky": RidgeClassifier(solver="cholesky")}
    if X.shape[1] < 1000:  # Beyond that, one of the slowest.
        peers["LDA lsqr"] = LDA("lsqr")
    report(name, race(contenders | fits(peers, split), rounds=2 if X.size > 1e8 else 3), split)


def text() -> None:
    split = load_split("news")
    for alpha in (1.0, 0.01):
        peers = {f"Ridge {s}": RidgeClassifier(alpha, solver=s) for s in ("lsqr", "sparse_cg")}
        results = race(fits({"ours": ours(alpha=alpha)} | peers, split))
        report(f"20 Newsgroups TF-IDF, α = {alpha:g}", results, split)


def search() -> None:
    split = load_split("news")
    models = {"ours": ours(), "`SRDAKaczmarzCV()`": SRDAKaczmarzCV(n_jobs=-1, random_state=0)}
    report("20 Newsgroups TF-IDF", race(fits(models, split), rounds=2), split)


def counts() -> None:
    split = load_split("news_counts")
    report("20 Newsgroups counts", race(fits({"ours": ours()}, split), rounds=1), split)


def workers() -> None:
    split = load_split("mnist")
    models = {f"n_jobs={n}": ours(solver="srak", n_jobs=n) for n in (2, 1)}
    report("`srak` on mnist", race(fits(models, split), rounds=2), split)

    split = load_split("news")
    for alpha in (1.0, 0.01):
        models = {"two workers": ours(alpha=alpha), "one worker": ours(alpha=alpha, n_jobs=1)}
        report(f"20 Newsgroups TF-IDF, α = {alpha:g}", race(fits(models, split)), split)

    M = np.ones((300, 300))

    def products(threads: int) -> None:
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: (M @ M).shape, range(400)))

    one, two = race({"one": partial(products, 1), "two": partial(products, 2)}).values()
    print(f"\nOn independent matrix products, two threads gain {one.seconds / two.seconds:.2f}.")


def predict() -> None:
    X, y, X_test, _ = load_split("mnist")
    models = {"ours": ours().fit(X, y), "LDA": LDA().fit(X, y)}
    header("`predict` on mnist", "rows", "ours, ms", "LDA, ms", "over ours")
    for rows in (X_test, X_test[:1]):
        a, b = race({name: partial(m.predict, rows) for name, m in models.items()}).values()
        row(len(rows), 1e3 * a.seconds, 1e3 * b.seconds, b.seconds / a.seconds)


def memory() -> None:
    header("Peak memory above X, MB", "data", "C order", "F order")
    for name in ("mnist", "cifar10"):
        for dtype in ("float64", "float32", "uint8"):
            X, y, _, _ = load_split(name, np.dtype(dtype))
            forms = X, np.asfortranarray(X)
            ours().fit(X[:3000], y[:3000])  # Load the kernels first.
            peaks = [peak_bytes(partial(ours().fit, form, y)) for form in forms]
            row(f"{name}, {dtype}", *(round(size / 1e6) for size in peaks))


def growth() -> None:
    header("Ten times the rows", "generated data", "rows", "steps", "seconds", "peak MB")
    for name, generate in {
        "500 dense features": partial(generate_features, n=500, k=10),
        "50000 terms": partial(generate_documents, n=50_000, k=10),
    }.items():
        splits = {m: generate(m) for m in (50_000, 500_000)}
        runs = {str(m): partial(ours().fit, *split[:2]) for m, split in splits.items()}
        for m, timed in race(runs).items():
            row(name, m, timed.result.n_iter_, timed.seconds, peak_bytes(runs[m]) / 1e6)


def start() -> None:
    def process(module: str, name: str) -> None:
        code = (
            f"from sklearn.datasets import load_iris; from {module} import {name}; "
            f"{name}().fit(*load_iris(return_X_y=True))"
        )
        subprocess.run([sys.executable, "-c", code], check=True)

    contenders = {
        "ours": partial(process, "srda_kz", "SRDAKaczmarz"),
        "LDA": partial(process, "sklearn.discriminant_analysis", LDA.__name__),
    }
    header("A new process fits iris", "fit", "seconds")
    for name, timed in race(contenders).items():
        row(name, timed.seconds)


def choices() -> None:
    """How `auto` does on data that its cost model was not shaped on."""
    header(
        "Choices on generated data",
        "data",
        "`auto`",
        "seconds",
        "exact",
        "sampled or sweep",
        "agreement",
    )
    for name, generate in {
        "100000 × 600, 2 classes": partial(generate_features, 100_000, 600, 2),
        "100000 × 600, 200 classes": partial(generate_features, 100_000, 600, 200),
        "100000 × 600, scales 1e-4 to 1e4": partial(generate_features, 100_000, 600, 10, 1e4),
        "1500 × 40000": partial(generate_features, 1500, 40_000, 10),
        "8000 documents, 2 classes": partial(generate_documents, 8000, 60_000, 2),
        "8000 documents, 200 classes": partial(generate_documents, 8000, 60_000, 200),
        "200000 documents, 3000 terms": partial(generate_documents, 200_000, 3000, 10),
    }.items():
        split = generate()
        other = ours(solver="sweep") if sp.issparse(split[0]) else ours(sample_ratio=0.25)
        models = {"auto": ours(), "exact": ours(solver="block", sample_ratio=1), "other": other}
        auto, exact, iterative = race(fits(models, split), rounds=2).values()
        same = np.mean(auto.result.predict(split[2]) == exact.result.predict(split[2]))
        chosen = f"`{auto.result.solver_}`, steps: {auto.result.n_iter_}"
        row(name, chosen, auto.seconds, exact.seconds, iterative.seconds, f"{same:.4f}")


if __name__ == "__main__":
    large = ("mnist", "fashion_mnist", "cifar10")
    sections = {name: partial(dense, name, ("float32", "uint8")) for name in large}
    sections |= {name: partial(dense, name) for name in ("usps", "isolet", "glioma")}
    others = text, search, counts, workers, predict, memory, growth, start, choices
    run_sections({**sections, **{section.__name__: section for section in others}}, sys.argv[1:])
