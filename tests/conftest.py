import os
from pathlib import Path

import numpy as np
import pytest

from srda_kz._matrices.machine import LIMITS


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Make a case exhaustive if it has one of the values for each parameter that a mark names.

    Most of the tests' time is compilation, once for each solver and type of data. The quick tests
    have every solver and every type, and leave most products of them to `-m exhaustive`.
    """
    for item in items:
        for mark in item.iter_markers("exhaustive_when"):
            if all(item.callspec.params[name] in values for name, values in mark.kwargs.items()):
                item.add_marker("exhaustive")


@pytest.fixture(scope="session")
def real_data():
    """The data home that holds the real data sets."""
    home = os.environ.get("SRDA_KZ_DATA")
    if not home:
        pytest.skip("SRDA_KZ_DATA is not set")
    return Path(home)


# Otherwise, whether a test gets compiled passes would depend on the tests before it.
LIMITS.reads_to_expect_more = 0


@pytest.fixture
def limits(monkeypatch):
    """Set some size limits of the package, so that small input takes the path of large input."""

    def set_limits(**values):
        for name, value in values.items():
            monkeypatch.setattr(LIMITS, name, value)

    return set_limits


@pytest.fixture(autouse=True)
def repeatable_entropy(monkeypatch):
    """What a test leaves unseeded gets a new seed each time, but the same ones in every run."""
    default_rng, seeds = np.random.default_rng, np.random.SeedSequence(0)

    def seeded(seed=None):
        return default_rng(seeds.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded)
