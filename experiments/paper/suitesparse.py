"""All six methods under LISE, on matrices of the SuiteSparse collection (section 5.2, example 1).

Matrices are read from the folder suitesparse/ of the data home (SRDA_KZ_DATA), as NAME.mtx,
NAME.mtx.gz, NAME.mat or NAME/NAME.mtx. Nothing is downloaded. Each run draws a new right-hand side.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from experiments.paper.command import make_parser, parse
from experiments.paper.published import SUITESPARSE
from experiments.paper.report import Comparison
from experiments.paper.systems import System, inconsistent, least_norm
from experiments.paper.trials import run_trials
from srda_kz.datasets._download import resolve_data_home

GROUPS = {
    "abtaha1": "JGD_Taha",
    "abtaha2": "JGD_Taha",
    "sls": "Bates",
    "California": "Pajek",
    "stat96v5": "Meszaros",
    "GL7d25": "JGD_GL7d",
}


def read_matrix(folder: Path, name: str) -> sp.csr_array:
    for pattern in ("{0}.mtx", "{0}.mtx.gz", "{0}.mat", "{0}/{0}.mtx"):
        path = folder / pattern.format(name)
        if not path.is_file():
            continue
        if path.suffix == ".mat":
            return sp.csr_array(scipy.io.loadmat(path)["Problem"]["A"][0, 0], dtype=float)
        return sp.csr_array(scipy.io.mmread(path), dtype=float)
    raise FileNotFoundError(
        f"unpack https://sparse.tamu.edu/MM/{GROUPS[name]}/{name}.tar.gz in {folder}"
    )


def make_system(name: str, A: sp.csr_array, seed: int) -> System:
    rng = np.random.default_rng([*A.shape, seed])
    if name == "sls":  # The paper's one exception: all of b is noise.
        b = rng.standard_normal(A.shape[0])
        return System(A, b, least_norm(A, b))
    return inconsistent(A, rng.standard_normal(A.shape[1]), rng)


def main(argv: Sequence[str] | None = None) -> None:
    quick = [name for name in GROUPS if name != "sls"]  # A run on sls takes hours.
    arguments = parse(make_parser(__doc__, list(GROUPS)), argv, quick_runs=3, quick_cases=quick)
    table = Comparison(arguments.output / "suitesparse.csv")
    for name in arguments.cases:
        try:
            A = read_matrix(resolve_data_home(None) / "suitesparse", name)
        except FileNotFoundError as missing:
            table.note(name, f"not run: {missing}")
            continue
        systems = (make_system(name, A, seed) for seed in range(arguments.runs))
        table.compare(name, run_trials(systems, arguments.methods), SUITESPARSE[name])


if __name__ == "__main__":
    main()
