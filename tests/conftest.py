import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The data home that holds the real data sets."""
    home = os.environ.get("SRDA_KZ_DATA")
    if not home:
        pytest.skip("SRDA_KZ_DATA is not set")
    return Path(home)
