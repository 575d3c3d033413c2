"""A program written against release 0.1.0, which uses each of its public names and flags.

`program_0.1.0.json` holds what it printed there. Change neither.
"""

import contextlib
import io
import json
import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from PIL import Image
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV, datasets, lstsq
from srda_kz.plotting import ConvergenceDisplay, DirectionsDisplay, EmbeddingDisplay
from tests.datasets import files

X, y = load_wine(return_X_y=True)
X, WEIGHTS = scale(X)[:, :12], 1 + np.arange(178) % 3
SOLVING = {"stop": "residual", "tol": 1e-9, "window": 100, "max_iter": 10**6, "n_jobs": 2}
SOLVING |= {"sample_ratio": 0.5, "random_state": 0, "verbose": False}
ATTRIBUTES = ["classes", "priors", "means", "xbar", "scalings", "coef", "intercept"]
ATTRIBUTES += ["explained_variance_ratio"]
METHODS = "predict", "predict_proba", "predict_log_proba", "decision_function", "transform"


def estimators():
    shared = {"n_components": 1, "priors": [0.2, 0.3, 0.5]}
    weighted = {"class_weight": "balanced", **shared, **SOLVING}
    search = SRDAKaczmarzCV([300, 3], cv=3, scoring="neg_log_loss", calibrate=True, **weighted)
    models = {
        "default": SRDAKaczmarz().fit(X, y),
        "sparse": SRDAKaczmarz(2, solver="sweep", **weighted).fit(sp.csr_matrix(X), y, WEIGHTS),
        "wide": SRDAKaczmarz(5.0).fit(X[::18], y[::18]),
        "search": search.fit(X, y, sample_weight=WEIGHTS, groups=np.arange(178) % 7),
        "stream": IncrementalSRDA(3, **shared).fit(X, y).partial_fit(X, y, [0, 1, 2], WEIGHTS),
    }
    for name, model in models.items():
        yield from ((f"{name}.{a}", getattr(model, a + "_")) for a in ATTRIBUTES)
        yield from ((f"{name}.{method}", getattr(model, method)(X[::60])) for method in METHODS)
        yield f"{name}.names", [*model.get_feature_names_out(), model.solver_]
        yield f"{name}.score", [model.score(X, y), model.residual_ < 1e-8, model.n_iter_ > 0]
    yield (
        "search.results",
        [search.alpha_, search.best_score_, *search.cv_results_["std_test_score"]],
    )


def least_squares():
    for solver in ("auto", "block", "sweep", "srak", "agrak", "grak", "rgrak", "rek", "prek"):
        options = {"alpha": 0.5, "x0": np.ones(3), "callback": lambda n_iter, x, z: False}
        result = lstsq(X[:20, :3] / 3, X[:20, 4], solver=solver, **options, **SOLVING)
        assert (result.history[-1], result.history_steps[-1]) == (result.residual, result.n_iter)
        yield f"lstsq.{result.solver}", [*result.x, result.converged]
    yield "convergence", len(ConvergenceDisplay.from_results([result]).plot().lines_)


def pictures():
    model = SRDAKaczmarz().fit(X, y)
    embedding = EmbeddingDisplay.from_estimator(model, X, y, components=(1, 0), ax=None)
    yield "embedding", EmbeddingDisplay(embedding.embedding, y).plot().artists_[0].get_offsets()[0]
    directions = DirectionsDisplay.from_estimator(model, (3, 4), n_directions=1)
    yield "directions", directions.images_[0].get_array()


def loaders(home):
    files.write(home, files.good_files())
    labels = files.labels_with([1000] * 10).astype(np.uint8)
    fashion = {files.IMAGES: np.ones((10_000, 28, 28), np.uint8), files.LABELS: labels}
    files.write(
        home / "fashion_mnist", {name: files.gz(files.idx(a)) for name, a in fashion.items()}
    )
    options = {"subset": "test", "source": "original", "download_if_missing": False}
    for name in ("mnist", "fashion_mnist", "usps", "isolet", "cifar10"):
        data, target = getattr(datasets, f"fetch_{name}")(
            data_home=home, return_X_y=True, **options
        )
        yield name, [*data.shape, data.mean(), target.mean()]
    for person in "AB":
        (home / "faces" / person / "0").mkdir(parents=True)
        Image.new("L", (32, 32), ord(person)).save(
            home / "faces" / person / "0/aligned_detect_0.1.jpg"
        )
    faces = datasets.load_youtube_faces(home / "faces", data_home=home, n_jobs=1)
    yield "faces", [*faces.data.shape, *faces.target, *faces.groups]
    data, target = datasets.from_torchvision([(Image.new("L", (2, 2), 7), 3)])
    yield "adapters", [*data.ravel(), *target, callable(datasets.from_huggingface)]


def commands(home):
    rows = np.column_stack([X.round(2), np.arange(178) % 9, y])
    text = "\n".join(";".join(f"{cell:g}" for cell in row) for row in rows).replace(".", ",")
    (home / "wine.csv").write_text(text, "utf-16-le")
    reading = (
        "--no-header --target 14 --groups 13 --drop 1 --drop 2 --encoding utf-16-le --decimal ,"
    )
    solving = "--sample-ratio 0.5 --stop residual --tol 1e-8 --max-iter 999 --n-jobs 2"
    for name, flags in {
        "digits": "--solvers block --peers none --repeats 1",
        "file": f"{home}/wine.csv {reading} {solving} --solvers auto,sweep --peers lda,ridge "
        f"--alpha 2 --split random --repeats 2 --seed 5 --scale standard --plot {home}/pictures",
    }.items():
        run(f"benchmark {flags} --data-home {home} --output {home}/out.json")
        results = json.loads((home / "out.json").read_text())["results"]
        for result in results[: 1 if name == "digits" else None]:
            yield f"{name}: {result['method']}", [fit["accuracy"] for fit in result["fits"]]
    yield "pictures", sorted(path.name for path in (home / "pictures").iterdir())
    yield "fetch", [word for word in run("fetch --help").split() if word.startswith("--data")][:1]
    yield "version", run("--version").split()[0]


def run(command):
    before, sys.argv = sys.argv, ["srda-kz", *command.split()]
    try:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            runpy.run_module("srda_kz", run_name="__main__")
    except SystemExit as exit:
        if exit.code:
            raise
    finally:
        sys.argv = before
    return output.getvalue()


def results():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        parts = (
            estimators(),
            least_squares(),
            pictures(),
            loaders(Path(folder)),
            commands(Path(folder)),
        )
        return {name: np.asarray(value).tolist() for part in parts for name, value in part}


if __name__ == "__main__":
    print(json.dumps(results()))
