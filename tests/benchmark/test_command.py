"""`srda-kz benchmark` and `srda-kz fetch`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file
from sklearn.utils import Bunch

from srda_kz import SRDAKaczmarz, datasets
from tests.cli.running import X, run, y

EXTRAS = ("matplotlib", "pandas", "pyarrow", "h5py", "PIL", "pyreadstat", "rdata", "polars")


@pytest.fixture
def fake_mnist(monkeypatch):
    """Stand in for the download, and record the data home of each call."""
    homes = []

    def fetch(*, subset="all", data_home=None):
        homes.append(str(data_home))
        rows = {"train": slice(0, None, 2), "test": slice(1, None, 6), "all": slice(None)}[subset]
        return Bunch(
            data=(30 * X[rows]).astype(np.uint8),
            target=y[rows],
            target_names=["x", "y", "z"],
            image_shape=(2, 2),
            citation="Fisher (1936)",
        )

    monkeypatch.setattr(datasets, "fetch_mnist", fetch)
    return homes


def accuracies(output):
    rows = output[output.index("\nmethod") + 1 :].split("\n\n")[0].splitlines()[1:]
    cells = [row.split("  ", 1) for row in rows]
    return {name.split(" (")[0]: float(rest.split()[0]) for name, rest in cells}


def test_no_argument_benchmarks_the_digits():
    status, output, errors = run("")
    assert (status, errors) == (0, "")
    assert "warned" not in output
    scores = accuracies(output)
    assert list(scores) == ["SRDA auto", "SRDA srak", "LDA", "RidgeClassifier", "SRDA alpha=auto"]
    assert min(scores.values()) > 0.9


def test_without_a_penalty_a_table_scores_as_lda_does(tmp_path):
    status, _, _ = run("benchmark iris.csv --target kind --alpha 0 --output new/out.json")
    ours, lda, _ = json.loads((tmp_path / "new/out.json").read_text())["results"]
    assert status == 0
    assert [fit["accuracy"] for fit in ours["fits"]] == [fit["accuracy"] for fit in lda["fits"]]


def test_alpha_auto_is_compared_with_a_tuned_ridge(tmp_path):
    status, output, _ = run(
        "benchmark iris.csv --target kind --alpha auto --solvers sweep --plot pictures"
    )
    assert status == 0
    output = output[: output.index("Wrote")]
    assert list(accuracies(output)) == ["SRDA sweep", "LDA", "RidgeClassifierCV"]
    assert accuracies(output)["SRDA sweep"] > 0.95


def test_a_kernel_beside_an_svc():
    status, output, _ = run("benchmark --solvers auto --kernel rbf --peers svc --repeats 1")
    scores = accuracies(output)
    assert status == 0
    assert min(scores["KernelSRDA rbf"], scores["SVC"]) > scores["SRDA auto"] + 0.02


def test_a_named_set_on_its_own_split(fake_mnist):
    status, output, _ = run("benchmark MNIST --split own --repeats 1 --peers none --data-home here")
    pixels = (30 * X).astype(np.uint8) / 255
    expected = SRDAKaczmarz(random_state=0).fit(pixels[::2], y[::2]).score(pixels[1::6], y[1::6])
    assert (status, fake_mnist) == (0, ["here", "here"])
    assert "75 rows to train, 25 to test" in output
    assert "Fisher (1936)" in output
    assert accuracies(output)["SRDA auto"] == round(expected, 4)


@pytest.mark.parametrize("name", ["mnist", "fashion_mnist", "usps", "isolet", "cifar10"])
def test_every_named_set_is_fetched_by_its_public_function(monkeypatch, name):
    monkeypatch.setattr(datasets, f"fetch_{name}", lambda data_home: Bunch(data=X, target=y))
    assert run(f"fetch {name}") == (0, f"{name} is ready: 150 rows, 4 features\n", "")


def test_fetch(fake_mnist):
    assert run("fetch mnist --data-home here") == (0, "mnist is ready: 150 rows, 4 features\n", "")
    assert fake_mnist == ["here"]


def test_a_folder_of_faces_is_split_by_video(tmp_path):
    image = pytest.importorskip("PIL.Image")
    rng = np.random.default_rng(0)
    for person, video in np.ndindex(2, 3):
        folder = tmp_path / "aligned_images_DB" / f"Person_{person}" / str(video)
        folder.mkdir(parents=True)
        for frame in range(4):
            pixels = rng.integers(0, 50, (32, 32, 3), dtype=np.uint8) + 150 * person
            image.fromarray(pixels).save(folder / f"aligned_detect_{video}.{frame}.jpg")
    status, output, _ = run("benchmark aligned_images_DB --data-home home --peers none --repeats 1")
    assert status == 0
    assert "Random split of 6 groups: 16 rows to train, 8 to test" in output
    assert accuracies(output) == {"SRDA auto": 1.0, "SRDA alpha=auto": 1.0}


@pytest.mark.parametrize(
    ("source", "extra"),
    [
        ("mnist --solvers auto,sweep", {"directions.png", "convergence.png"}),
        ("iris.csv --target kind", set()),
    ],
)
def test_pictures(fake_mnist, tmp_path, source, extra):
    pytest.importorskip("matplotlib")
    assert run(f"benchmark {source} --repeats 1 --plot pictures")[0] == 0
    pictures = {path.name: path.read_bytes()[:4] for path in (tmp_path / "pictures").iterdir()}
    assert pictures.keys() == {"time_accuracy.png", "embedding.png"} | extra
    assert set(pictures.values()) == {b"\x89PNG"}


def test_a_solver_that_stops_short_says_so():
    status, output, _ = run("benchmark --solvers sweep --max-iter 1 --repeats 1 --peers none")
    assert status == 0
    assert "SRDA sweep warned: " in output


def test_a_solver_that_fails_is_an_error_after_the_table(monkeypatch):
    def fit(self, X, y, groups=None):
        raise MemoryError("too large")

    monkeypatch.setattr(SRDAKaczmarz, "fit", fit)
    status, output, errors = run("benchmark iris.csv --target kind")
    assert (status, errors) == (1, "srda-kz: error: SRDA auto was not fitted: too large\n")
    assert "RidgeClassifier" in output


MISTAKES = {
    "bench": "invalid choice",
    "benchmark --rep 2": "unrecognized arguments",
    "benchmark minst": "neither a file nor one of digits, mnist",
    "benchmark --solvers auto,fast": "'fast' is not one of auto",
    "benchmark --peers svm": "'svm' is not one of lda",
    "benchmark --repeats 0": "--repeats: '0' is not a whole number above 0",
    "benchmark --alpha nan": "--alpha",
    "benchmark --alpha -1": "--alpha",
    "benchmark --sample-ratio 2": "--sample-ratio",
    "benchmark --seed -1": "--seed",
    "benchmark --n-jobs 0": "--n-jobs",
    "benchmark --split own": "no split of its own",
    "benchmark --target kind": "--target does not apply",
    "benchmark --output out.xlsx": "must be a .csv or .json file",
    "benchmark --output iris.csv/out.csv": "cannot make the folder",
    "benchmark iris.csv": "--target; the columns are 'a'",
    "benchmark iris.csv --target a": "labels must be classes",
    "benchmark iris.csv --target kind --output ./iris.csv": "would overwrite the data",
    "benchmark iris.csv --target kind --groups kind": "no rows are left for testing",
    "fetch": "required",
    "fetch imagenet": "invalid choice",
}


@pytest.mark.parametrize(("command", "cause"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_gets_one_line_and_a_failing_status(command, cause):
    status, output, errors = run(command)
    assert status != 0
    assert output == ""
    assert errors.startswith("srda-kz: error: ")
    assert errors.count("\n") == 1
    assert cause in errors


def test_ctrl_c_ends_without_a_traceback(monkeypatch):
    def interrupt(*args, **arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(SRDAKaczmarz, "fit", interrupt)
    status, _, errors = run("benchmark")
    assert (status, errors) == (130, "srda-kz: interrupted\n")


def test_the_core_dependencies_are_enough():
    savemat("iris.mat", {"fea": X, "gnd": y})
    dump_svmlight_file(X, y, "iris.svm")
    rows = "".join(f"{n % 7 + n % 2:.300f},{n % 2}\n" for n in range(2000))
    Path("large.csv").write_text("size,kind\n" + rows)  # Polars would read one of this size.
    script = f"""
import runpy, sys
from importlib.metadata import entry_points

class NoExtras:
    def find_spec(self, name, *_):
        if name in {EXTRAS}:
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoExtras())
main = entry_points(group="console_scripts")["srda-kz"].load()

tables = "iris.csv --target kind", "large.csv --target kind"
for source in ("digits", "iris.npz", "iris.mat", "iris.svm", *tables):
    assert main(f"benchmark {{source}} --solvers auto --repeats 1".split()) == 0
sys.argv[1:] = ["benchmark", "--plot", "pictures"]
runpy.run_module("srda_kz", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("RidgeClassifier") == 6
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "srda-kz[plot]" in done.stderr
