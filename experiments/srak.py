"""Algorithm 4 at its defaults: beside scikit-learn, and beside other scales and sample sizes.

    python -m experiments.srak [SECTION ...]

All sections take some ten minutes, most of it on CIFAR-10. Run nothing else meanwhile.
"""

import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeClassifier

from experiments.data import generate_documents, generate_features, load_split
from experiments.paper.published import FIRST_RESPONSE
from experiments.speed import fits, ours, report
from experiments.timing import header, race, row, run_sections
from srda_kz import lstsq
from srda_kz._solvers.paper.srak import default_sample_size

srak = partial(ours, solver="srak")


def peers(name: str) -> None:
    """One data set's rows of the table in the README."""
    split = load_split(name)
    srak(max_iter=1).fit(*split[:2])  # Compile, as a slow fit is timed only once.
    models = {"α = 1, `srak`": srak(), "α = 1": ours()}
    models |= {'"auto", `srak`': srak(alpha="auto"), '"auto"': ours(alpha="auto")}
    if sp.issparse(split[0]):
        models |= {f"Ridge {s}": RidgeClassifier(solver=s) for s in ("lsqr", "sparse_cg")}
    else:
        models |= {"Ridge cholesky": RidgeClassifier(solver="cholesky"), "LDA": LDA()}
    report(name, race(fits(models, split), rounds=1 if name == "cifar10" else 3), split)


def units() -> None:
    factors = (1, 0.05, 255)
    header("Steps for f·X, with α = f²", "data", "scale", *(f"f = {f}" for f in factors))
    for name in ("usps", "isolet", "mnist", "news"):
        X, y = load_split(name)[:2]
        for scale in ("auto", 1) if name == "usps" else ("auto",):
            models = (srak(alpha=f**2, scale=scale).fit(f * X, y) for f in factors)
            row(name, scale, *(model.n_iter_ for model in models))


def scales() -> None:
    """Where the floor lies: the steps to a tolerance, by the norm of the scaled rows."""
    rng, norms = np.random.default_rng(0), (1, 1e2, 1e4, 1e6, 1e8)
    orthonormal = [np.linalg.qr(rng.normal(size=(m, 50)))[0] for m in (1000, 50)]
    matrices = {
        "tiny": rng.normal(size=(60, 10)),
        "tall": rng.normal(size=(2000, 100)),
        "wide": rng.normal(size=(100, 600)),
        "complex": rng.normal(size=(500, 50)) + 1j * rng.normal(size=(500, 50)),
        "sparse": sp.csr_array(rng.normal(size=(3000, 300)) * (rng.random((3000, 300)) < 0.02)),
        "condition 30": orthonormal[0] * np.geomspace(1, 30, 50) @ orthonormal[1],
    }
    header("Steps by s‖Aᵢ‖", "A", "tol", *(f"{norm:g}" for norm in norms), "auto")
    for name, A in matrices.items():
        b = rng.normal(size=A.shape[0])
        row_norm = np.sqrt((abs(A) ** 2).sum() / A.shape[0])
        for tol in (5e-3, 1e-6, 1e-10):
            solve = partial(lstsq, A, b, solver="srak", tol=tol, window=100, max_iter=500_000)
            choices: list[Any] = [*(norm / row_norm for norm in norms), "auto"]
            results = (solve(scale=scale, random_state=0) for scale in choices)
            row(name, tol, *(result.n_iter if result.converged else "–" for result in results))


def samples() -> None:
    """The time of a fit with smaller and larger samples than the default."""
    factors = (0.25, 0.5, 1, 2)
    header("Seconds by multiple of the default sample", "data", "default", *map(str, factors))
    for name, load in {
        **{name: partial(load_split, name) for name in ("usps", "isolet", "mnist", "news")},
        "fashion_mnist": partial(load_split, "fashion_mnist"),
        "generated, 40000 × 300": partial(generate_features, 40_000, 300, 4),
        "generated, 20000 documents": partial(generate_documents, 20_000, 1000, 6),
    }.items():
        X, y = load()[:2]
        srak(max_iter=1).fit(X, y)  # Compile.
        n_equations = X.shape[0] + 2 * X.shape[1]  # The rows, the ridge rows and the columns.
        default = default_sample_size(n_equations, X.shape[1])
        ratios = {str(f): (f * default + 0.5) / n_equations for f in factors}
        runs = {f: partial(srak(sample_ratio=ratio).fit, X, y) for f, ratio in ratios.items()}
        row(name, default, *(timed.seconds for timed in race(runs, rounds=1).values()))


def generate_faces(n_frames: int, n_people: int) -> tuple[np.ndarray, np.ndarray]:
    """Bytes of 64 × 64 images with the spectrum of photographs: amplitudes of 1 / frequency.

    A frame is its person's image plus two others, which stand for the pose and the light.
    """
    rng, side, n_variations = np.random.default_rng(1), 64, 8192
    amplitudes = 1 / (1 + np.hypot(*np.indices((side, side))))

    def images(count: int) -> np.ndarray:
        pixels = scipy.fft.idctn(amplitudes * rng.normal(size=(count, side, side)), axes=(1, 2))
        return np.rint(20 * pixels / pixels.std()).astype(np.int16).reshape(count, -1)

    people, poses, lights = images(n_people), images(n_variations), images(n_variations)
    y = rng.integers(n_people, size=n_frames)
    X = np.empty((n_frames, side * side), np.uint8)
    for start in range(0, n_frames, n_variations):
        who = y[start : start + n_variations]
        pose, light = rng.integers(n_variations, size=(2, len(who)))
        X[start : start + len(who)] = np.clip(
            128 + people[who] + poses[pose] + lights[light], 0, 255
        )
    return X, y


def faces() -> None:
    """A stand-in of the size of the paper's run on YouTube Faces, at α = 0."""
    X, people = generate_faces(259_223, 1595)
    srak(alpha=0, max_iter=1).fit(X[:8000, :200].copy(), people[:8000] % 2)  # Compile.
    columns = "run", "responses", "steps", "seconds", "seconds a response", "residual"
    header(f"Generated faces, {X.shape[0]} × {X.shape[1]}", *columns)
    for n_responses in (1, 8):
        start = time.perf_counter()
        model = srak(alpha=0).fit(X, np.minimum(people, n_responses))  # Some people, and the rest.
        seconds = time.perf_counter() - start
        row("`srak`", n_responses, model.n_iter_, seconds, seconds / n_responses, model.residual_)
    paper = FIRST_RESPONSE["youtube_faces"]["srak"]
    row("the paper's own", 1, paper.steps, paper.seconds, paper.seconds, "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)  # The tables show what fell short.
    sets = ("mnist", "usps", "isolet", "cifar10", "news")
    sections: dict[str, Any] = {name: partial(peers, name) for name in sets}
    sections |= {section.__name__: section for section in (units, scales, samples, faces)}
    run_sections(sections, sys.argv[1:])
