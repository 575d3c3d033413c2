"""Time to equal error beside SciPy's lsqr, as a Markdown table.

    python -m experiments.krylov

Each solver's tolerance is tightened by factors of ten until every solution is within 1e-6 of
the dense one, and it is then timed at that tolerance. A dash means that it did not get there; ours
are given 1500 steps. The paper's methods seldom get there, and are left out.
"""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr
from sklearn.exceptions import ConvergenceWarning

from experiments.timing import header, race, row, run_sections
from srda_kz import lstsq

ERROR = 1e-6
Solver = Callable[[Any, np.ndarray, float], np.ndarray]


def ours(solver: str, A: Any, B: np.ndarray, tol: float) -> np.ndarray:
    return lstsq(A, B, solver=solver, tol=tol, max_iter=1500, n_jobs=-1, random_state=0).x


def theirs(function: Any, limit: str, A: Any, B: np.ndarray, tol: float) -> np.ndarray:
    options = {"atol": tol, "btol": tol, "conlim": 0, limit: 100_000}
    return np.column_stack([function(A, b, **options)[0] for b in B.T])


SOLVERS: dict[str, Solver] = {
    **{name: partial(ours, name) for name in ("auto", "sweep")},
    "lsqr": partial(theirs, lsqr, "iter_lim"),
}


def matrices() -> Iterator[tuple[str, Any]]:
    rng = np.random.default_rng(1)
    yield "Gaussian 5000 × 1000", rng.normal(size=(5000, 1000))
    turn = np.linalg.qr(rng.normal(size=(200, 200)))[0]
    graded = rng.normal(size=(2000, 200)) * np.geomspace(1, 0.01, 200)
    yield "dense 2000 × 200, condition 100", graded @ turn
    yield (
        "sparse 20000 × 4000, 0.2%",
        sp.csr_array(sp.random(20_000, 4000, 0.002, random_state=rng)),
    )
    for file in ("abtaha1.mtx", "illc1033.mtx.gz"):
        path = Path(os.environ.get("SRDA_KZ_DATA", "."), "suitesparse", file)
        if path.exists():
            yield file.split(".")[0], sp.csr_array(scipy.io.mmread(path), dtype=float)
        else:
            row(file, "not run: get it from the SuiteSparse Matrix Collection")


def tolerance(solver: Solver, A: Any, B: np.ndarray, X: np.ndarray, loosest: float) -> float | None:
    """The first of `loosest`, a tenth of it, and so on, at which every column is accurate."""
    for tol in loosest / 10.0 ** np.arange(round(math.log10(loosest)) + 15):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            errors = np.linalg.norm(solver(A, B, tol) - X, axis=0) / np.linalg.norm(X, axis=0)
        if errors.max() <= ERROR:
            return tol
        if caught:  # It fell short of this tolerance, so a tighter one changes nothing.
            break
    return None


def table() -> None:
    warnings.simplefilter("ignore")
    header(f"Seconds to a relative error of {ERROR:g}", "A", "right-hand sides", *SOLVERS)
    for name, A in matrices():
        B = np.random.default_rng(2).normal(size=(A.shape[0], 32))
        X = scipy.linalg.lstsq(A.toarray() if sp.issparse(A) else A, B, cond=1e-12)[0]
        tols: dict[str, float] = dict.fromkeys(SOLVERS, 1e-5)
        for k in (1, 32):
            found = {s: tolerance(SOLVERS[s], A, B[:, :k], X[:, :k], tols[s]) for s in tols}
            tols = {s: tol for s, tol in found.items() if tol}
            results = race({s: partial(SOLVERS[s], A, B[:, :k], tol) for s, tol in tols.items()}, 2)
            row(name, k, *(results[s].seconds if s in results else "–" for s in SOLVERS))


if __name__ == "__main__":
    run_sections({"table": table}, [])
