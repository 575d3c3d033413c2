"""Rows of no known class, and classes that the model never saw, as Markdown tables.

python -m experiments.unknown [calibration | detection | new_classes | brute_force | costs]
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import stats
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.pipeline import make_pipeline

from experiments.data import generate_documents, generate_features, load_split
from experiments.regimes.problems import regimes
from experiments.timing import header, peak_bytes, race, row, run_sections
from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz.inspection import typicality, verification

_CELL_STEP = 7  # Every seventh cell of the map, which meets all values of its five factors.


def own_p_values(X, y, X_test, y_test):
    model = SRDAKaczmarz("auto").fit(X, y)
    columns = np.searchsorted(model.classes_, y_test)
    return typicality(model, X, y, X_test)[np.arange(len(columns)), columns]


def calibration() -> None:
    header("New rows under p = 0.05 for their own class", "data", "under 0.05", "under 0.001")
    X, y = load_split("glioma")[:2]
    folds = StratifiedKFold(7, shuffle=True, random_state=0).split(X, y)
    found = {"glioma": np.hstack([own_p_values(X[a], y[a], X[b], y[b]) for a, b in folds])}
    found |= {name: own_p_values(*load_split(name)) for name in ("usps", "isolet")}
    for name, p in found.items():
        row(name, np.mean(p < 0.05), np.mean(p < 0.001))
    shares = []
    for cell in regimes()[::_CELL_STEP]:
        p = np.hstack([own_p_values(*cell.draw(seed)) for seed in range(cell.n_seeds)])
        shares.append(np.mean(p < 0.05))
        if not 0.02 <= shares[-1] <= 0.1:
            row(cell, shares[-1], np.mean(p < 0.001))
    summary = "{:.3f} to {:.3f}, median {:.3f}".format(*np.quantile(shares, [0, 1, 0.5]))
    row(f"{len(shares)} Gaussian cells", summary, "")


def plain_squares(X, y, alpha, X_new):
    """By the inverse of S_w + α: the parts inside the embedding and outside, for each class."""
    means = np.array([X[y == label].mean(axis=0) for label in np.unique(y)])
    residuals = X - means[np.unique(y, return_inverse=True)[1]]
    inverse = np.linalg.inv(residuals.T @ residuals + np.diag(np.broadcast_to(alpha, X.shape[1])))
    whitening = np.linalg.cholesky(inverse)
    rows, centres = X_new @ whitening, means @ whitening
    basis = np.linalg.qr((centres[1:] - centres[0]).T).Q
    inside = cdist(rows @ basis, centres @ basis, "sqeuclidean")
    return np.array([inside, cdist(rows, centres, "sqeuclidean") - inside])


def simca_scores(X, y, alpha, X_new):
    """Data-driven SIMCA as published: each part over its scale, by the moments of five folds."""
    codes = np.unique(y, return_inverse=True)[1]
    parts = np.hstack(
        [
            plain_squares(X[a], y[a], alpha, X[b])[:, np.arange(len(b)), codes[b]]
            for a, b in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y)
        ]
    )
    weights = parts.mean(axis=1) / parts.var(axis=1)
    return -np.tensordot(weights, plain_squares(X, y, alpha, X_new), 1).min(axis=1)


def mean_and_error(values):
    return f"{np.mean(values):.3f} ± {stats.sem(values):.3f}"


def detection() -> None:
    header("AUC with a quarter of the classes unknown", "data", "typicality", "SIMCA", "posterior")
    sets = {"wine": load_wine(return_X_y=True), "digits": load_digits(return_X_y=True)}
    for name, (rows, labels) in (sets | {"isolet": load_split("isolet")[:2]}).items():
        areas, classes = [], np.unique(labels)
        for seed in range(12):
            X, X_new, y, y_new = train_test_split(rows, labels, stratify=labels, random_state=seed)
            known = np.random.default_rng(seed).permutation(classes)[round(len(classes) / 4) :]
            X, y = X[np.isin(y, known)], y[np.isin(y, known)]
            model = SRDAKaczmarz("auto").fit(X, y)
            scores = (
                typicality(model, X, y, X_new).max(axis=1),
                simca_scores(X, y, model.alpha_, X_new),
                model.predict_log_proba(X_new).max(axis=1),
            )
            areas.append([roc_auc_score(np.isin(y_new, known), each) for each in scores])
        row(name, *map(mean_and_error, np.transpose(areas)))


def generate_faces(seed, n_people=60, n_images=10, n_pixels=1024):
    """People differ along 40 directions, and their images along 10 strong ones of lighting."""
    rng, y = np.random.default_rng(seed), np.repeat(np.arange(n_people), n_images)

    def factors(n_rows, spreads):
        directions = rng.normal(size=(len(spreads), n_pixels)) / np.sqrt(n_pixels)
        return rng.normal(size=(n_rows, len(spreads))) * spreads @ directions

    identity = factors(n_people, 6 / np.sqrt(np.arange(1, 41)))[y]
    lighting = factors(len(y), 30 / np.arange(1, 11))
    expression = factors(len(y), 4 / np.sqrt(np.arange(1, 201)))
    return identity + lighting + expression + 0.5 * rng.normal(size=identity.shape), y


def new_classes() -> None:
    models = {
        "verification": SRDAKaczmarzCV(scoring="verification", calibrate=False),
        "auto": SRDAKaczmarz("auto"),
        "PCA to 100, then LDA": make_pipeline(
            PCA(100, random_state=0), LinearDiscriminantAnalysis()
        ),
    }
    header("Equal error rate on a third of the classes", "data", *models)
    isolet = load_split("isolet")[:2]
    for name, draw in {"faces": generate_faces, "isolet": lambda _: isolet}.items():
        rates = []
        for seed in range(8):
            X, y = draw(seed)
            classes = np.random.default_rng(seed).permutation(np.unique(y))
            new = np.isin(y, classes[: len(classes) // 3])
            fitted = (model.fit(X[~new], y[~new]) for model in models.values())
            rates.append([verification(each, X[new], y[new]).equal_error_rate for each in fitted])
        row(name, *map(mean_and_error, np.transpose(rates)))


def brute_force() -> None:
    header("Against brute force", "result", "rows", "largest difference")
    for n_rows in (300, 3000):
        rng, y = np.random.default_rng(0), np.arange(n_rows + 1000) % 3
        X = (rng.normal(size=(len(y), 6)) + rng.normal(size=(3, 6))[y]) @ rng.normal(size=(6, 6))
        X, y, X_new, freedom = X[:n_rows], y[:n_rows], X[n_rows:], n_rows - 3 - 6 + 1
        squares = plain_squares(X, y, 0, X_new).sum(axis=0) / (1 + 3 / n_rows)
        exact = stats.f.sf(squares * freedom / 6, 6, freedom)
        found = typicality(SRDAKaczmarz(0).fit(X, y), X, y, X_new)
        row("p-values, against Hotelling's", n_rows, np.abs(found - exact).max())
    X, y, *_ = load_split("usps")
    model = SRDAKaczmarz().fit(X[-2000:], y[-2000:])
    for n_rows in (1500, 5000):
        is_same = pdist(y[:n_rows, None]) == 0
        false, true, _ = roc_curve(is_same, -pdist(model.transform(X[:n_rows]), "cosine"))
        exact = brentq(lambda rate, curve: 1 - rate - curve(rate), 0, 1, (interp1d(false, true),))
        found = verification(model, X[:n_rows], y[:n_rows]).equal_error_rate
        row("equal error rate, against all pairs", n_rows, abs(found - exact))


def costs() -> None:
    """The usual size of each kind of data, and ten times that. There are 2000 new rows."""
    header("Costs", "function", "rows × features", "seconds", "peak MB")
    for generate, n_rows, n_features in [
        (generate_features, 6000, 600),
        (generate_features, 60_000, 600),
        (generate_features, 200, 2000),
        (generate_features, 200, 20_000),
        (generate_documents, 10_000, 50_000),
        (generate_documents, 100_000, 50_000),
    ]:
        X, y, X_new, _ = generate(n_rows, n_features, 20)
        model = SRDAKaczmarz().fit(X, y)
        runs = {
            "typicality": partial(typicality, model, X, y, X_new),
            "verification": partial(verification, model, X, y),
        }
        for name, timed in race(runs, rounds=1).items():
            row(name, f"{n_rows} × {n_features}", timed.seconds, peak_bytes(runs[name]) // 10**6)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    sections = (calibration, detection, new_classes, brute_force, costs)
    run_sections({f.__name__: f for f in sections}, sys.argv[1:])
