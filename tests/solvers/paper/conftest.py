import numpy as np
import pytest

from tests.solvers.paper.recording import Recording
from tests.solvers.paper.transcription import STEPS


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=list(STEPS))
def name(request):
    """Each method in turn, unless a test's own parameter of this name narrows them."""
    return request.param


@pytest.fixture
def recording(monkeypatch, name):
    return Recording(monkeypatch, name)
