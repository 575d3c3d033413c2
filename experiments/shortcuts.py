"""What each path that exists for speed alone earns: the time without it, over the time with it.

    python -m experiments.shortcuts [SECTION ...]

Each path is timed on work that it is meant for. One that earns less than 1.3 on all work that users
bring should be deleted. Run nothing else meanwhile.
"""

import math
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from experiments.data import generate_documents, generate_features, load_split
from experiments.speed import ours
from experiments.timing import header, row, run_sections
from srda_kz import KernelSRDA, SRDAKaczmarzCV, lstsq
from srda_kz._kernel import tuning
from srda_kz._kernel.basis import Basis
from srda_kz._matrices import DenseMatrix, Matrix, dense, levels
from srda_kz._matrices.cluster import ClusterMatrix
from srda_kz._matrices.machine import LIMITS
from srda_kz._solvers import costs, dispatch, sweep
from srda_kz._solvers.paper import greedy, method
from srda_kz._solvers.paper.srak import Srak

ROUNDS = 5
Switch = AbstractContextManager[object]  # Within it, one path is turned off.

# With an alpha other than the default, a fit spends no time on checking that choice.
model = partial(ours, alpha=2.0)


def compare(work: str, run: Callable[[], object], switches: Mapping[str, Switch]) -> None:
    """Print a line for each switch, from the medians of rounds in which they take turns."""

    def seconds(switch: Switch) -> float:
        time.sleep(0.1)  # Let the BLAS threads of the last turn stop spinning.
        with switch:
            start = time.perf_counter()
            run()
            return time.perf_counter() - start

    turns = [nullcontext(), *switches.values()]
    rounds = [[seconds(switch) for switch in turns] for _ in range(1 + ROUNDS)]
    with_all, *without = map(statistics.median, zip(*rounds[1:], strict=True))  # One compiles.
    for name, taken in zip(switches, without, strict=True):
        row(name, work, with_all, taken / with_all)


def returning(owner: object, name: str, value: object) -> Switch:
    return patch.object(owner, name, lambda *args, **kwargs: value)


def wrapping(owner: object, name: str, wrapper: Callable[..., object]) -> Switch:
    """Call `wrapper` in place of a function, with that function before its arguments."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *args: wrapper(original, *args))


def table(title: str) -> None:
    header(title, "shortcut", "work", "seconds with it", "without it, over that")


def pixels() -> None:
    def unfused(class_sums: Callable[..., object], *args: object) -> object:
        with patch.object(dense, "_FUSED_VECTORS", 0):
            return class_sums(*args)

    table("Pixels")
    X, y = load_split("mnist")[:2]
    no_levels = returning(DenseMatrix, "_has_levels", False)
    switches = {
        "products of bytes": no_levels,
        "fused class sums": wrapping(DenseMatrix, "class_sums", unfused),
    }
    compare("MNIST", partial(model().fit, X, y), switches)

    run = partial(model().fit, *load_split("mnist", np.uint8)[:2])
    with (
        returning(levels, "byte_product_cost", math.inf),
        returning(dense, "byte_product_cost", math.inf),
    ):
        work = "MNIST as uint8, without instructions for bytes"
        compare(work, run, {"bytes multiplied as float32": no_levels})


def iteration() -> None:
    table("Iteration on dense data")
    rng = np.random.default_rng(0)
    X, y = load_split("mnist", np.float32)[:2]
    switches = {
        "iteration at all": returning(costs, "plan_block", costs.Plan(costs.EXACT)),
        "rounded form": returning(DenseMatrix, "rounded_gram_cost", math.inf),
    }
    compare("MNIST as float32", partial(model().fit, X, y), switches)

    switches = {
        "single precision": returning(DenseMatrix, "_precision", np.dtype(float)),
        "sampled form": patch.object(costs, "_SAMPLE_RATIOS", ()),
    }
    run = partial(model().fit, X, y, rng.uniform(0.5, 2, len(y)))
    compare("MNIST as float32, weighted", run, switches)

    X = X + 0.1 * rng.standard_normal(X.shape)
    switches = {"fused products": patch.object(dense, "_FUSED_VECTORS", 1)}
    compare("MNIST with noise", partial(model().fit, X, y), switches)
    switches = {"a Gram matrix for each thread": patch.object(LIMITS, "small_gram", 0)}
    run = partial(model(sample_ratio=1).fit, *generate_features(1_000_000, 50, 10)[:2])
    compare("generated 1000000 × 50, solved directly", run, switches)


def least_squares() -> None:
    table("`lstsq`")
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(5000, 1000)), rng.normal(size=5000)
    switches = {
        "trial steps": patch.object(costs, "_TRIAL_STEPS", math.inf),
        "BLAS for one vector": returning(DenseMatrix, "_suits_blas", False),
    }
    compare("Gaussian 5000 × 1000", partial(lstsq, A, b, random_state=0), switches)


def paper() -> None:
    def without_bound(make_workspace: Callable[..., Any], *args: object) -> object:
        search = make_workspace(*args)
        search.largest_e[:] = math.inf
        return search

    table("The paper's methods")
    switches = {
        "a copy of X as bytes": returning(DenseMatrix, "_as_levels", None),
        "rows left unread": wrapping(Srak, "make_workspace", without_bound),
    }
    run = partial(model(solver="srak").fit, *load_split("mnist")[:2])
    compare("MNIST, by `srak`", run, switches)
    run = partial(model(solver="srak").fit, *load_split("usps")[:2])
    compare("USPS, by `srak`", run, {"cached AᵀA": returning(method, "_gram_pays", False)})

    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(2000, 200)), rng.normal(size=2000)
    run = partial(lstsq, A, b, solver="agrak", random_state=0)
    switches = {"cached AAᵀ": returning(greedy, "fits_easily", False)}
    compare("Gaussian 2000 × 200, by `agrak`", run, switches)


def sweeps() -> None:
    def zeroing(attribute: str) -> Switch:
        def changed(kind: Callable[[float], object], stiffness: float) -> object:
            schedule = kind(stiffness)
            setattr(schedule, attribute, 0)
            return schedule

        return wrapping(sweep, "_Schedule", changed)

    table("Sweeps")
    X, y = load_split("news")[:2]
    switches = {
        "returns": zeroing("returns"),
        "momentum": zeroing("momentum"),
        "shuffled sweeps": patch.object(costs, "STIFF", 0),
    }
    compare("TF-IDF, α = 0.01", partial(ours(alpha=0.01, solver="sweep").fit, X, y), switches)


def paths() -> None:
    table("Paths over alpha")
    search = SRDAKaczmarzCV(n_jobs=-1, random_state=0)
    switches = {
        "tridiagonal form": patch.object(dispatch, "_FACTORS_PER_TRIDIAGONAL", math.inf),
        "one Gram matrix for all alphas": returning(dispatch, "is_direct", False),
    }
    run = partial(search.fit, *generate_features(6000, 2000, 10)[:2])
    compare("`SRDAKaczmarzCV`, generated 6000 × 2000", run, switches)


def kernel() -> None:
    table("Kernel values")
    X, y = load_split("mnist")[:2]
    run = partial(KernelSRDA(n_jobs=-1, random_state=0).fit, X[:15_000], y[:15_000])
    switches = {"kernel values in float32": patch.object(tuning, "_MIN_SINGLE_ALPHA", math.inf)}
    compare("15000 rows of MNIST", run, switches)
    run = partial(KernelSRDA(margin=0.4, n_jobs=-1, random_state=0).fit, X[:30_000], y[:30_000])
    switches = {"kernel values from bytes": returning(Basis, "_as_bytes", None)}
    compare("30000 rows of MNIST, `margin=0.4`", run, switches)


def cluster() -> None:
    import dask.array as da

    table("Dask arrays")
    X, y = generate_documents(20_000, 2**20, 5)[:2]
    run = partial(model().fit, da.from_array(X, (5000, -1), asarray=False), y)
    keep_all = patch.object(ClusterMatrix, "without_empty_columns", Matrix.without_empty_columns)
    compare("20000 generated documents, 2²⁰ terms", run, {"empty columns left out": keep_all})


if __name__ == "__main__":
    sections = pixels, iteration, least_squares, paper, sweeps, paths, kernel, cluster
    run_sections({section.__name__: section for section in sections}, sys.argv[1:])
