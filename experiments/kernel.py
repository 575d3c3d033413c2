"""KernelSRDA beside support vector machines, as Markdown tables.

    python -m experiments.kernel [SECTION ...]

The SVC on MNIST is scikit-learn-intelex's, and is left out if that is not installed.
"""

import sys
import time
from functools import partial
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from experiments.data import Split, load_split
from experiments.speed import intelex
from experiments.timing import header, peak_bytes, race, row, run_sections
from srda_kz import KernelSRDA

COLUMNS = "fit, s", "predict, s", "accuracy", "log-loss", "sweeps"
ours = partial(KernelSRDA, random_state=0)


def measure(name: str, model: Any, split: Split) -> np.ndarray:
    X, y, X_test, y_test = split
    fitting = race({"fit": partial(model.fit, X, y)}, rounds=1)["fit"].seconds
    predicting, predicted = race({"": partial(model.predict, X_test)}, rounds=1)[""]
    loss = log_loss(y_test, model.predict_proba(X_test)) if hasattr(model, "predict_proba") else ""
    sweeps = model.n_iter_ if isinstance(model, KernelSRDA) else ""
    row(name, fitting, predicting, f"{np.mean(predicted == y_test):.4f}", loss, sweeps)
    return predicted


def mnist() -> None:
    double, single = load_split("mnist"), load_split("mnist", np.float32)
    ours().fit(double[0][:6000], double[1][:6000])  # Compile, as each fit is timed only once.
    header("mnist", "model", *COLUMNS)
    measure("`KernelSRDA`", ours(), double)
    measure("the same, float32", ours(), single)
    measure("`n_landmarks=5000`, float32", ours(n_landmarks=5000), single)
    if svc := intelex("svm", "SVC"):
        measure("intelex `SVC(C=10)`, float32", svc(C=10), single)
        measure("intelex `SVC(C=10)`, float64", svc(C=10), double)
    features = Nystroem(gamma=1 / 784 / single[0].var(), n_components=5000, random_state=0)
    measure(
        "`Nystroem(5000)`, Ridge, float32", make_pipeline(features, RidgeClassifier(0.01)), single
    )
    blocks, start = np.split(single[0], 30), time.perf_counter()
    tile = np.empty((2000, 2000), np.float32)
    for i, block in enumerate(blocks):
        for other in blocks[: i + 1]:
            np.matmul(block, other.T, out=tile)
    row("the float32 products of one triangle", time.perf_counter() - start, "", "", "", "")


def small_cache() -> None:
    X, y, X_test, y_test = load_split("mnist")
    model, start = ours(cache_size=1000), time.perf_counter()
    peak = peak_bytes(partial(model.fit, X, y))
    header("mnist with `cache_size=1000`", "fit, s", "peak above X, GB", "accuracy")
    row(time.perf_counter() - start, peak / 1e9, f"{model.score(X_test, y_test):.4f}")


def others() -> None:
    header("Other sets", "model", *COLUMNS)
    for name in ("usps", "isolet"):
        split = load_split(name)
        predicted = measure(f"{name}: `KernelSRDA`", ours(), split)
        exact = measure(f"{name}: the same, `tol=1e-5`", ours(tol=1e-5), split)
        row(f"{name}: the same class as that", "", "", f"{np.mean(predicted == exact):.4f}", "", "")
        measure(
            f"{name}: calibrated `SVC(C=10)`",
            CalibratedClassifierCV(SVC(C=10), ensemble=False, n_jobs=-1),
            split,
        )
    for name in ("fashion_mnist", "cifar10"):
        measure(f"{name}: `KernelSRDA`", ours(), load_split(name, np.uint8))


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (mnist, small_cache, others)}, sys.argv[1:])
