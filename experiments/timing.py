"""Measuring time and memory, and printing the results as Markdown tables."""

import math
import platform
import time
import tracemalloc
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import joblib

SLOW = 20.0  # A contender that takes more seconds, which compiling never does, is run only once.


class Timed(NamedTuple):
    seconds: float
    result: Any


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int = 3) -> dict[str, Timed]:
    """The best time of each contender, taking turns. Quick ones repeat within their turn."""
    best = dict.fromkeys(contenders, Timed(math.inf, None))
    for _ in range(rounds):
        for name, run in contenders.items():
            if SLOW < best[name].seconds < math.inf:
                continue
            time.sleep(0.2)  # Let the BLAS threads of the last contender stop spinning.
            deadline = time.perf_counter() + 0.2
            while True:
                start = time.perf_counter()
                result = run()
                end = time.perf_counter()
                if end - start < best[name].seconds:
                    best[name] = Timed(end - start, result)
                if end > deadline:
                    break
    return best


def peak_bytes(run: Callable[[], Any]) -> int:
    """The most that `run` allocates at once through Python and NumPy."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def run_sections(sections: Mapping[str, Callable[[], None]], chosen: list[str]) -> None:
    """Run the chosen sections, or all. One whose data are missing is listed as not run."""
    if set(chosen) - set(sections):
        raise SystemExit(f"The sections are: {' '.join(sections)}")
    libraries = ("numpy", "scipy", "scikit-learn", "numba")
    print(
        f"{joblib.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()},",
        ", ".join(f"{name} {version(name)}" for name in libraries),
    )
    for name in chosen or sections:
        try:
            sections[name]()
        except OSError as error:
            print(f"\nNot run: {name}. {error}")
