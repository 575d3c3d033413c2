"""What leave-one-out, permutations, feature selection and reading a file cost, as Markdown tables.

python -m experiments.inspection [costs | reading | picture]
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from sklearn.model_selection import permutation_test_score

from experiments.data import generate_features, load_split
from experiments.timing import header, race, row, run_sections
from srda_kz import LassoSRDA, SRDAKaczmarz
from srda_kz.datasets import fetch_mnist
from srda_kz.inspection import leave_one_out, permutation_test
from srda_kz.plotting import DirectionsDisplay, EmbeddingDisplay


def costs() -> None:
    header("Costs", "work", "seconds", "beside", "ratio")
    for name in ("mnist", "isolet", "glioma"):
        X, y = load_split(name)[:2]
        model = SRDAKaczmarz().fit(X, y)
        runs = {"fit": partial(model.fit, X, y), "": partial(leave_one_out, model, X, y)}
        fit, left_out = race(runs, rounds=2).values()
        row(f"`leave_one_out`, {name}", left_out.seconds, "one fit", left_out.seconds / fit.seconds)

    X, y = generate_features(300, 1400, 2)[:2]
    for alpha in (100.0, "auto"):
        model = SRDAKaczmarz(alpha).fit(X, y)
        runs = {
            "ours": partial(permutation_test, model, X, y),
            # Its time is in proportion to the labellings, of which this is a fiftieth.
            "theirs": partial(permutation_test_score, model, X, y, cv=5, n_permutations=19),
        }
        a, b = race(runs, rounds=1).values()
        work = f"1000 permutations, 300 × 1400, `alpha={alpha}`"
        row(work, a.seconds, "`permutation_test_score`", 50 * b.seconds / a.seconds)

    X, y = generate_features(100, 20_000, 4)[:2]
    runs = {str(count): partial(LassoSRDA(count).fit, X, y) for count in (50, "auto")}
    for count, timed in race(runs, rounds=2).items():
        row(f"`LassoSRDA({count})`, 100 × 20000", timed.seconds, "", "")


OURS = "from srda_kz._cli.reading import *|read_file(path, ReadOptions('label'))"
READERS = {
    "ours": f"import polars; {OURS}",
    # None in `sys.modules` makes the import fail, as it does in a plain install.
    "ours without Polars": f"sys.modules['polars'] = None; {OURS}",
    "pandas": "import pandas|pandas.read_csv(path).to_numpy(float)",
    "polars": "import polars|polars.read_csv(path).to_numpy()",
    "pyarrow": "import numpy, pyarrow.csv as c|numpy.stack(c.read_csv(path).columns)",
}
TIMER = """
import pathlib, sys, time
{}
path, start = pathlib.Path(sys.argv[1]), time.perf_counter()
{}
seconds, status = time.perf_counter() - start, pathlib.Path("/proc/self/status").read_text()
print(seconds, int(status.split("VmHWM:")[1].split()[0]) // 1000)
"""


def reading() -> None:
    """Each reader has a process of its own, for its peak memory, which is read as on Linux.

    Imports are not timed.
    """
    X, y = fetch_mnist(return_X_y=True, download_if_missing=False)
    frame = pl.DataFrame(X).with_columns(label=y)
    header("Reading MNIST as CSV", "reader", "rows", "seconds", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for size in (7000, 70_000):
            frame[:size].write_csv(path := Path(folder, "mnist.csv"))
            for name, code in READERS.items():
                command = [sys.executable, "-c", TIMER.format(*code.split("|")), path]
                runs = [subprocess.check_output(command, text=True).split() for _ in range(3)]
                seconds, peak = np.array(runs, float).min(axis=0)
                row(name, size, float(seconds), int(peak))


def picture() -> None:
    """Draw the manual's picture of MNIST's embedding and directions."""
    train, test = (fetch_mnist(subset=s, download_if_missing=False) for s in ("train", "test"))
    model = SRDAKaczmarz(alpha=1000).fit(train.data / 255, train.target)
    figure = Figure(figsize=(9.5, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    EmbeddingDisplay.from_estimator(model, test.data / 255, test.target, ax=left)
    DirectionsDisplay.from_estimator(model, train.image_shape, ax=right)
    left.set_title("MNIST test images, embedded")
    right.set_title("Discriminant directions")
    figure.savefig(Path(__file__).parents[1] / "docs/images/embedding.png", dpi=100)


if __name__ == "__main__":
    run_sections(
        {f.__name__: f for f in (costs, reading, picture)}, sys.argv[1:] or ["costs", "reading"]
    )
