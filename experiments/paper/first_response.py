"""The first SRDA response on five data sets, under LISE at 1e-6 (section 5.2, example 3).

Each run takes a new random 70% of the rows, with a column of ones. Pixels are scaled to [0, 1]; the
paper states no scale, so its step counts are a guide only. Data sets are read from the data home
(SRDA_KZ_DATA). Nothing is downloaded.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg as la

from experiments.paper.command import make_parser, parse
from experiments.paper.published import FIRST_RESPONSE
from experiments.paper.report import Comparison
from experiments.paper.systems import System
from experiments.paper.trials import run_trial, run_trials
from srda_kz import datasets

_FETCHERS = {
    "mnist": datasets.fetch_mnist,
    "isolet": datasets.fetch_isolet,
    "usps": datasets.fetch_usps,
    "cifar10": partial(datasets.fetch_cifar10, subset="train"),
}
_PAPER_ROWS = {
    "mnist": 70000,
    "isolet": 7797,
    "usps": 9598,
    "cifar10": 50000,
    "youtube_faces": 370319,
}


def load(name: str, faces: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rows and labels. If they are missing, an OSError says where to get them."""
    if name == "youtube_faces":
        return datasets.load_youtube_faces(faces, return_X_y=True)
    return _FETCHERS[name](download_if_missing=False, return_X_y=True)


def make_system(X: np.ndarray, y: np.ndarray, seed: int, most_rows: int | None = None) -> System:
    """``[X 1] a = ȳ`` on the training rows; ȳ is the first centred class indicator, of length 1."""
    rows = np.random.default_rng(seed).permutation(len(X))[:most_rows]
    rows = np.sort(rows[: round(0.7 * len(rows))])
    A = np.ones((len(rows), X.shape[1] + 1))
    np.divide(X[rows], 255 if X.dtype == np.uint8 else 1, out=A[:, :-1])
    indicator = y[rows] == y[rows].min()
    b = indicator - indicator.mean()
    b /= la.norm(b)
    return System(A, b, la.lstsq(A, b, cond=max(A.shape) * np.finfo(float).eps)[0])


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser(__doc__, list(_PAPER_ROWS))
    parser.add_argument(
        "--faces",
        type=Path,
        default=Path("aligned_images_DB.tar.gz"),
        help="the YouTube Faces archive, or the folder that it unpacks to",
    )
    arguments = parse(parser, argv, quick_runs=1, quick_cases=["isolet", "usps"])
    table = Comparison(arguments.output / "first_response.csv")
    trial = partial(run_trial, tol=1e-6, sample_ratio=0.001)
    for name in arguments.cases:
        try:
            X, y = load(name, arguments.faces)
        except OSError as missing:
            table.note(name, f"not run: {missing}")
            continue
        paper_rows = _PAPER_ROWS[name]
        if len(X) != paper_rows:
            table.note(name, f"this copy has {len(X)} rows; the paper gives {paper_rows}")
        systems = (make_system(X, y, seed, paper_rows) for seed in range(arguments.runs))
        table.compare(name, run_trials(systems, arguments.methods, trial), FIRST_RESPONSE[name])


if __name__ == "__main__":
    main()
