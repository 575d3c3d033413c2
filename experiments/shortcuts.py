"""What each path that exists for speed alone earns: the time with it, and with it switched off.

    python -m experiments.shortcuts [SECTION ...]

A path that stops earning more than the noise, which is about a tenth, should be deleted.
"""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from unittest.mock import patch

import numpy as np

from experiments.data import generate_features, load_split
from experiments.speed import ours
from experiments.timing import header, race, row, run_sections
from srda_kz import SRDAKaczmarzCV, lstsq
from srda_kz._matrices import DenseMatrix, dense, levels
from srda_kz._solvers import costs, path
from srda_kz._solvers.block import forms
from srda_kz._solvers.sweep import method as sweep

Switch = AbstractContextManager[object]


def compare(work: str, run: Callable[[], object], switches: Mapping[str, Switch]) -> None:
    """Print a line for each switch, which turns the shortcut of its name off."""

    def run_under(switch: Switch) -> None:
        with switch:
            run()

    without = {name: partial(run_under, switch) for name, switch in switches.items()}
    times = race({"all on": run} | without, rounds=4)
    for name in switches:
        row(name, work, times["all on"].seconds, times[name].seconds / times["all on"].seconds)


def returning(owner: object, name: str, value: object) -> Switch:
    return patch.object(owner, name, lambda *args, **kwargs: value)


def table(title: str) -> None:
    header(title, "shortcut", "work", "seconds with it", "without it, over that")


def dense_fits() -> None:
    table("Dense fits")
    X, y = load_split("mnist")[:2]
    no_bytes = {"products of bytes": returning(DenseMatrix, "_has_levels", False)}
    compare("MNIST", partial(ours().fit, X, y), no_bytes)
    with returning(levels, "byte_product_cost", math.inf):
        run = partial(ours().fit, load_split("mnist", np.uint8)[0], y)
        compare("MNIST as uint8, multiplied as float32", run, no_bytes)
    no_copy = {"rows as bytes": returning(DenseMatrix, "_as_levels", None)}
    compare("MNIST, by `srak`", partial(ours(solver="srak").fit, X, y), no_copy)

    X += 0.1 * np.random.default_rng(0).standard_normal(X.shape, np.float32)
    switches = {
        "fused products": patch.object(dense, "_FUSED_VECTORS", 1),
        "single precision": returning(DenseMatrix, "_precision", np.dtype(float)),
        "any iteration": returning(costs, "plan_block", costs.Plan(costs.Form.EXACT)),
    }
    compare("MNIST with noise", partial(ours().fit, X, y), switches)


def rounding() -> None:
    table("The rounded form")
    no_rounding = {"rounded form": returning(DenseMatrix, "rounded_gram_cost", math.inf)}
    no_move = {"its first plain move": patch.object(forms, "_NEGLIGIBLE_ROUNDING", -1)}
    for name in ("mnist", "cifar10"):
        X, y = load_split(name, np.float32)[:2]
        compare(f"{name} as float32", partial(ours().fit, X, y), no_rounding | no_move)
        X += 0.1 * np.random.default_rng(0).standard_normal(X.shape, np.float32)
        compare(f"{name} with noise", partial(ours().fit, X, y), no_rounding)


def least_squares() -> None:
    table("`lstsq`")
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(5000, 1000)), rng.normal(size=5000)
    switches = {
        "trial steps": patch.object(costs, "_TRIAL_STEPS", math.inf),
        "BLAS for one vector": returning(DenseMatrix, "_suits_blas", False),
    }
    compare("Gaussian 5000 × 1000", partial(lstsq, A, b), switches)


def sweeps() -> None:
    table("Sweeps")
    X, y = load_split("news")[:2]
    schedule = sweep._Schedule

    def zeroing(attribute: str) -> Switch:
        def changed(stiffness: float) -> object:
            made = schedule(stiffness)
            setattr(made, attribute, 0)
            return made

        return patch.object(sweep, "_Schedule", changed)

    switches = {name: zeroing(name) for name in ("returns", "momentum")}
    switches["shuffled sweeps"] = patch.object(costs, "STIFF", 0)
    for alpha in (1, 0.01):
        run = partial(ours(alpha=alpha, solver="sweep").fit, X, y)
        compare(f"TF-IDF, α = {alpha}", run, switches)


def paths() -> None:
    table("Paths over alpha")
    model = SRDAKaczmarzCV(n_jobs=-1, random_state=0)
    run = partial(model.fit, *generate_features(6000, 2000, 10)[:2])
    switch = patch.object(path, "_FACTORS_PER_TRIDIAGONAL", math.inf)
    compare("`SRDAKaczmarzCV`, generated 6000 × 2000", run, {"tridiagonal form": switch})


if __name__ == "__main__":
    sections = dense_fits, rounding, least_squares, sweeps, paths
    run_sections({section.__name__: section for section in sections}, sys.argv[1:])
