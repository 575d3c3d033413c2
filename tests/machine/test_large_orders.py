"""OpenBLAS's threaded `syrk` crashes at large orders, so these run in a child process."""

import psutil
import pytest

from tests.machine.process import python

pytestmark = pytest.mark.skipif(psutil.virtual_memory().total < 16e9, reason="needs 16 GB")


@pytest.mark.exhaustive
def test_a_stream_of_16384_features():
    code = """
import numpy as np
from srda_kz import IncrementalSRDA
X = np.random.default_rng(0).normal(size=(800, 16384))
scatter = IncrementalSRDA().partial_fit(X, np.arange(800) % 2)._summary["scatter"]
print(np.allclose(scatter[::500, ::700], np.cov(X[:, ::100].T)[::5, ::7] * 799))
"""
    assert python(code, OPENBLAS_NUM_THREADS="2") == "True\n"
